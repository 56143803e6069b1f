"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rsfsdr
from rsfsdr.cli.main import run_cli

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("hardware/**/README.md")),
]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, text) for kind, text in found if kind in ("console", "python", "toml")]


def name(page):
    return str(page.relative_to(ROOT))


def command(line):
    words = shlex.split(line, comments=True)
    if not {">", "|", "<"} & set(words):
        return run_cli(words[1:])
    line = re.sub(r"(^|\| )rsfsdr ", rf"\1{shlex.quote(sys.executable)} -m rsfsdr ", line)
    return subprocess.run(line, shell=True, timeout=120).returncode


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(text, names)
        elif kind == "toml":
            assert tomllib.loads(text)
        else:
            for line in re.findall(r"^\$ (rsfsdr .*)", text.replace("\\\n", ""), re.MULTILINE):
                assert command(line) == 0, line


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^):]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_index_lists_every_page_once():
    _, index = PAGES[0].read_text(encoding="utf-8").split("## The manual")
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", index)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_pages_that_code_and_configs_name_exist():
    files = [
        path
        for folder in ("rsfsdr", "benchmarks", "hardware", "flowgraphs")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".toml", ".grc", ".js", ".html")
    ]
    pattern = re.compile(r"\b(?:docs|hardware)/[\w/-]+\.md")
    named = {page for path in files for page in pattern.findall(path.read_text(encoding="utf-8"))}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_every_public_name_exists_and_is_documented():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for public in rsfsdr.__all__:
        assert getattr(rsfsdr, public).__name__ == public
        assert f"`{public}" in text
