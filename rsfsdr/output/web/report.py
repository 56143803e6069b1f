"""A results file as one HTML file that needs nothing else."""

import base64
import hashlib
import html
import json
import os
from contextlib import suppress
from pathlib import Path
from string import Template
from typing import Any

from rsfsdr.errors import InputError, RunError
from rsfsdr.output.results import read_reports
from rsfsdr.output.web import verdict
from rsfsdr.output.web.accuracy import REACH
from rsfsdr.output.web.assets import STATIC, scripts
from rsfsdr.output.web.digest import OUTCOMES, Digest
from rsfsdr.output.web.estimates import packed, packed_rows


def write_report(results: Path, out: Path, force: bool = False) -> list[str]:
    """Write ``out`` whole or not at all. Returns the sentences that it opens with."""
    sources = [path.read_text(encoding="utf-8") for path in scripts("report.js")]
    _check_destination(results, out, force)
    digest = Digest(read_reports(results))
    if not digest.summary.cpis:
        raise InputError(f"{results} holds no results; write some with rsfsdr run --out {results}.")
    headline, tone = verdict.headline(digest)
    paragraphs = verdict.paragraphs(digest)
    page = Template((STATIC / "report.html").read_text(encoding="utf-8")).substitute(
        # Only the name: the report is for sharing, and the folders are nobody's business.
        name=html.escape(results.name),
        headline=html.escape(headline),
        tone=tone,
        paragraphs="\n".join(f"<p>{html.escape(text)}</p>" for text in paragraphs),
        style=(STATIC / "page.css").read_text(encoding="utf-8"),
        data=json.dumps(_data(digest)).replace("<", "\\u003c"),
        hashes=" ".join(map(_hash, sources)),
        scripts="\n".join(f"<script>{source}</script>" for source in sources),
    )
    _replace(out, page.encode(errors="replace"))
    return [headline, *paragraphs]


def _data(digest: Digest) -> dict[str, Any]:
    truth = digest.truth
    return {
        "truth": truth,
        "cpis": digest.summary.cpis,
        "detections": digest.summary.detections,
        "rows": packed_rows(digest.rows()),
        "targets": [
            {
                "number": number,
                "count": track.count,
                "ratios": {name: each.rms for name, each in accuracy.measured(truth).items()},
            }
            for number, track, accuracy in digest.targets()
        ],
        "reach": REACH,
        "histograms": {
            name: {"counts": each.histogram, "total": each.count}
            for name, each in digest.accuracy.measured(truth).items()
        },
        "spanSize": digest.span_size,
        "outcomes": dict(zip(OUTCOMES, map(packed, digest.outcomes().T), strict=True)),
    }


def _hash(source: str) -> str:
    """How a Content Security Policy names the one script that it lets run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _check_destination(results: Path, out: Path, force: bool) -> None:
    """Before the results are read, which can take a minute."""
    if os.path.isdir(out):
        raise InputError(f"--out {out} is a folder; name a file, such as {out / 'report.html'}.")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out} should end in .html.")
    if os.path.exists(out) and os.path.exists(results) and out.samefile(results):
        raise InputError(f"--out {out} is also the input; name another file.")
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} exists; add --force to overwrite it.")
    if not os.path.isdir(out.parent):
        raise InputError(f"Cannot write {out}: there is no folder {out.parent}.")
    if not os.access(out.parent, os.W_OK):
        raise InputError(f"Cannot write {out}: Permission denied.")


def _replace(out: Path, content: bytes) -> None:
    draft = out.with_name(f".rsfsdr-{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(out)
    except OSError as error:
        raise RunError(f"Cannot write {out}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
