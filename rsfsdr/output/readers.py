"""Reading a JSON Lines results file back, however it has been saved since."""

import io
import json
import logging
import math
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

from pydantic import TypeAdapter, ValidationError

from rsfsdr.config.text import encoding_of
from rsfsdr.errors import InputError
from rsfsdr.results.reports import FORMAT_VERSION, Report

log = logging.getLogger(__name__)

#: Thirty times the line of a CPI with the most targets allowed.
LONGEST_LINE = 1 << 20
_REPORT = TypeAdapter(Report)
_USUAL_STARTS = (f'{{"version":{FORMAT_VERSION},', f'{{"version": {FORMAT_VERSION},')
#: Left by editors, by joining files, by DOS and by a crash.
_PADDING = " \t\n\xa0\ufeff\x1a\0"
_ALWAYS_NUMBERS = ("delay_s", "range_m", "snr_db", "p_wrong_peak", "crlb_correlation")


def read_reports(path: str | os.PathLike[str]) -> Iterator[Report]:
    """The reports in a file, in constant memory. Fields of later releases are ignored."""
    try:
        with open(path, "rb") as file:
            text = io.TextIOWrapper(file, encoding_of(file.peek(4)[:4]), errors="replace")
            yield from _reports(iter(partial(text.readline, LONGEST_LINE), ""), os.fspath(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _reports(lines: Iterator[str], name: str) -> Iterator[Report]:
    for number, line in enumerate(lines, start=1):
        if report := _as_written(line):
            yield report
            continue
        if len(line) == LONGEST_LINE:
            raise InputError(_not_results(name, number, line))
        if not (line := line.strip(_PADDING)):
            continue
        try:
            fields = json.loads(line, object_hook=_null_to_nan)
        except (ValueError, RecursionError):
            unclosed = line.startswith("{") and line.count("{") > line.count("}")
            if not unclosed or any(rest.strip(_PADDING) for rest in lines):
                raise InputError(_not_results(name, number, line)) from None
            log.warning("The last line of %s (line %d) is cut off, and is left out.", name, number)
            return
        if not isinstance(fields, dict) or "version" not in fields:
            raise InputError(_not_results(name, number, line))
        yield _checked(fields, f"{name}, line {number}")


def _as_written(line: str) -> Report | None:
    """The quick way, for a line that needs no mending and no message."""
    try:
        report = _REPORT.validate_json(line) if line.startswith(_USUAL_STARTS) else None
    except ValidationError:
        return None
    return report if report and math.isfinite(report.time_s) else None


def _null_to_nan(fields: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so such a value was written as null."""
    return fields | {key: math.nan for key in _ALWAYS_NUMBERS if fields.get(key, 0) is None}


def _checked(fields: dict[str, Any], place: str) -> Report:
    if fields["version"] not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(
            f"{place} holds results of version {fields['version']!r:.20}, and this rsfsdr reads "
            f"version {FORMAT_VERSION}; upgrade rsfsdr."
        )
    try:
        report = _REPORT.validate_python(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        text = "is missing" if problem["type"] == "missing" else problem["msg"]
        raise InputError(f"{place}: {key} {text.removeprefix('Input ')}.") from None
    if not math.isfinite(report.time_s):
        raise InputError(f"{place}: time_s should be a finite number.")
    return report


def _not_results(name: str, number: int, line: str) -> str:
    if line.lstrip('"').startswith("cpi"):
        return f"{name} is CSV; give the JSON Lines that --out results.jsonl writes."
    return (
        f"{name}, line {number} is not a result; each line should be one whole JSON object, "
        "as --out results.jsonl writes them."
    )
