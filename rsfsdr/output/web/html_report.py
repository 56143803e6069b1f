"""A results file as one HTML file that needs nothing else."""

import base64
import hashlib
import html
import json
from pathlib import Path
from string import Template
from typing import Any

from rsfsdr.errors import InputError
from rsfsdr.output.destinations import check_destination, write_whole
from rsfsdr.output.readers import read_reports
from rsfsdr.output.web import verdict
from rsfsdr.output.web.accuracy import REACH
from rsfsdr.output.web.assets import STATIC, scripts
from rsfsdr.output.web.digest import OUTCOMES, Digest
from rsfsdr.output.web.estimates import packed, packed_rows
from rsfsdr.output.web.motion import stored_spectrograms, watch_panel


def write_report(
    results: Path, out: Path, force: bool = False, maps: Path | None = None
) -> list[str]:
    """Write ``out`` whole or not at all. Returns its findings, in sentences."""
    sources = [path.read_text(encoding="utf-8") for path in scripts("report.js")]
    check_destination(out, force, (".html", ".htm"), [results, maps])
    digest = Digest(read_reports(results))
    if not digest.summary.cpis:
        raise InputError(f"{results} holds no results; run and replay write them with --out.")
    headline, tone = verdict.headline(digest)
    data, tracks = _data(digest), [series.track for series, _ in digest.targets() if series.track]
    data["spectrograms"] = [] if maps is None else stored_spectrograms(maps, tracks)
    data["watched"] = [watch_panel(course) for course in digest.summary.courses.values()]
    paragraphs, cautions = verdict.paragraphs(digest), verdict.cautions(digest)
    page = Template((STATIC / "report.html").read_text(encoding="utf-8")).substitute(
        # Only the name: the report is for sharing, and the folders are nobody's business.
        name=html.escape(results.name),
        headline=html.escape(headline),
        tone=tone,
        paragraphs="\n".join(f"<p>{html.escape(text)}</p>" for text in paragraphs),
        flagged=f"{verdict.counted(len(cautions), 'caution')}, explained below" * bool(cautions),
        cautions="\n".join(
            f"<li><strong>{html.escape(what)}</strong> {html.escape(meaning)}</li>"
            for what, meaning in cautions
        ),
        style="".join((STATIC / name).read_text("utf-8") for name in ("page.css", "report.css")),
        data=json.dumps(data).replace("<", "\\u003c"),
        hashes=" ".join(map(_hash, sources)),
        scripts="\n".join(f"<script>{source}</script>" for source in sources),
    )
    write_whole(out, page.encode(errors="replace"), force)
    rates = [one["words"] for one in data["watched"]]
    return [headline, *rates, *paragraphs, *map(" ".join, cautions)]


def _data(digest: Digest) -> dict[str, Any]:
    truth = digest.truth
    return {
        "truth": truth,
        "cpis": digest.summary.cpis,
        "detections": digest.summary.detections,
        "rows": packed_rows(digest.rows()),
        "targets": [
            {
                "number": series.number,
                "track": series.track,
                "count": series.count,
                "ratios": {name: each.rms for name, each in accuracy.measured(truth).items()},
            }
            for series, accuracy in digest.targets()
        ],
        "uncalibrated": "uncalibrated" in digest.summary.warnings,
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
