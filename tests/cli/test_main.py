"""The command as a whole: help, init, exit statuses, and what it imports."""

import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from rsfsdr.config import load_config
from rsfsdr.config.loading import preset_names

COMMANDS = "run replay predict init generate simulate calibrate study design report"


def imported_by(*arguments):
    program = "import sys; from rsfsdr.cli.main import run_cli; status = run_cli(sys.argv[1:]);"
    program += "print(*sys.modules); sys.exit(status)"
    command = [sys.executable, "-c", program, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(result.stdout.splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "pydantic", "rich", "numba", "zmq"}


def test_the_first_estimate_waits_for_no_library_that_it_does_not_use(rsfsdr):
    assert rsfsdr("simulate paper --cpis 1 --out take").status == 0
    modules = imported_by("replay", "take", "--out", "-")
    assert "numba" in modules
    unused = {"matplotlib", "bokeh", "zmq", "h5py", "soundfile", "distributed", "rich"}
    assert not modules & (unused | {"scipy.signal", "scipy.stats", "scipy.optimize", "scipy.io"})


@pytest.mark.parametrize("command", COMMANDS.split())
def test_every_command_is_listed_and_has_help(command, rsfsdr):
    assert f"\n  {command} " in rsfsdr("--help").out
    result = rsfsdr(f"{command} --help")
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith(f"Usage: rsfsdr {command} ")


@pytest.mark.parametrize("command", ["run", "replay"])
def test_the_manual_has_every_flag(command, rsfsdr):
    manual = (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")
    lines = rsfsdr(f"{command} --help").out.splitlines()
    flags = [line.split()[0] for line in lines if line.startswith("  --")]
    assert "--cpis" in flags
    assert [flag for flag in flags if f"`{flag} " not in manual and f"`{flag}`" not in manual] == []


def test_version(rsfsdr):
    assert rsfsdr("--version") == (0, f"rsfsdr {version('rsfsdr')}\n", "")


@pytest.mark.parametrize("preset", ["", *preset_names()])
def test_init_prints_a_commented_config_that_loads(preset, rsfsdr):
    result = rsfsdr(f"init {preset}")
    assert (result.status, result.err) == (0, "")
    assert result.out.startswith("# ")
    # Plain ASCII comes through any shell's redirection unharmed.
    Path("mine.toml").write_text(result.out, encoding="ascii")
    assert load_config("mine.toml") == load_config(preset or "sdr")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Usage:"),
        ("rnu", "No such command"),
        ("run --cpi 3", "--cpis"),
        ("run --cpis 0", "--cpis"),
        ("replay", "FILE"),
        ("init sonr", "did you mean sonar?"),
    ],
)
def test_a_bad_command_line_has_status_2(line, message, rsfsdr):
    result = rsfsdr(line)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize("command", ["", "run", "predict"])
def test_help_has_a_short_flag(rsfsdr, command):
    assert rsfsdr(f"{command} -h") == rsfsdr(f"{command} --help")


@pytest.mark.parametrize(
    "line",
    [
        "run sonar --out {}.jsonl",
        "generate sonar --out {}.wav",
        "calibrate --out {}.toml",
        "predict sonar --plot {}.png",
        "report results.jsonl --out {}.html",
    ],
)
def test_every_command_refuses_a_bad_destination_before_its_work(rsfsdr, tmp_path, line):
    (tmp_path / line.format("folder").split()[-1]).mkdir()
    for name, cause in (("folder", "is a folder"), ("no/x", "no folder"), ("x" * 300, "too long")):
        result = rsfsdr(line.format(name), "--force")
        assert (result.status, result.out) == (2, "")
        assert cause in result.err
