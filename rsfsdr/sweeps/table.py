"""Sweeps in CSV, as instruments, scripts and spreadsheets save it."""

import csv
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.sweeps.headings import DECIBELS, UNITS, Heading, headings_of, is_unit
from rsfsdr.sweeps.sweep import Sweep

log = logging.getLogger(__name__)

Column = NDArray[np.float64]
_DELIMITERS = ";\t,| "
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?\s*")
_PAIRS = (("real", "imag"), ("magnitude", "phase"))
#: Signs and separators of thousands that cannot be mistaken.
_PLAIN = str.maketrans({"−": "-"} | dict.fromkeys(" \xa0\u202f'’"))


class Header(NamedTuple):
    line: int
    delimiter: str
    cells: list[str]


def header_of(lines: list[str]) -> Header | None:
    """The line that names the columns of a sweep. I/Q samples have no column of frequencies."""
    found, most = None, 1
    for number, line in enumerate(lines):
        if not re.search(r"(?i)freq|\bf(\b|_)", line):
            continue
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip("#%! "), delimiter)
            # A title may use the same words, but has no row of as many numbers under it.
            below = next((row for row in lines[number + 1 :] if row.strip()), "")
            numbers = sum(map(bool, map(_NUMBER.fullmatch, _cells(below, delimiter))))
            heads = numbers == sum(map(bool, cells)) > 1
            named = {
                heading.quantity
                for heading in headings_of(cells)
                if not heading.unit or is_unit(heading.unit) or (heads and heading.unit.isalpha())
            }
            if "frequency" not in named or any(map(_NUMBER.fullmatch, cells)):
                continue
            if (heads or delimiter != " ") and len(named) + heads > most:
                found, most = Header(number, delimiter, cells), len(named) + heads
    return found


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r"\S+(?: [(\[]\S*)?", line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def read_table(path: Path, lines: list[str], header: Header, parameter: str | None) -> list[Sweep]:
    """One sweep for each value of the column ``sweep``, in the order in which they first appear."""
    rows, names = list(_rows(path, lines, header)), header.cells
    if rows and not any(re.search(r"\d", cell) for cell in rows[0][1]):
        units = rows.pop(0)[1]
        names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]
    chosen = _chosen(path, headings_of(names), names, parameter)
    pair = [chosen[quantity].column for quantity in chosen if quantity in _PAIRS[0] + _PAIRS[1]]
    # A frequency without a value is a hole.
    rows = [row for row in rows if any(row[1][column] for column in pair)]
    if not rows:
        raise InputError(f"{path} has a header, but no rows of values under it.")
    labels = chosen.pop("sweep", None)
    columns = _numbers(path, rows, chosen)
    frequencies = columns["frequency"] * _unit(path, chosen["frequency"])
    times = columns["time"] * _unit(path, chosen["time"]) if "time" in chosen else None
    if "real" in chosen:
        values = np.stack([columns["real"], columns["imag"]], axis=1).view(np.complex128)[:, 0]
    else:
        values = _from_polar(path, columns, chosen)
    members: dict[str, list[int]] = {}
    label = ""
    for n, (_, cells) in enumerate(rows):
        # A spreadsheet may name a sweep on its first row only.
        label = (labels and cells[labels.column]) or label
        members.setdefault(label, []).append(n)
    return [
        Sweep(frequencies[own], values[own], None if times is None else times[own])
        for own in members.values()
    ]


def _rows(path: Path, lines: list[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """With their line numbers. Comments, remarks and repeats of the header are passed over."""
    width = len(header.cells)
    for number, line in enumerate(lines[header.line + 1 :], header.line + 2):
        cells = _cells(line, header.delimiter)
        filled = [cell for cell in cells if cell]
        if not filled or line.lstrip().startswith(("#", "!", "%")) or cells == header.cells:
            continue
        if len(filled) == 1 and filled[0][0].isalpha() and not is_unit(filled[0]):
            continue
        if any(cells[width:]):
            raise InputError(
                f"Line {number} of {path} has {len(cells)} fields, but the header has {width}; "
                "with decimal commas, separate the fields by semicolons."
            )
        yield number, cells + [""] * (width - len(cells))


def _chosen(
    path: Path, headings: list[Heading], names: list[str], parameter: str | None
) -> dict[str, Heading]:
    """The one column of each quantity that is needed."""
    offered = list(dict.fromkeys(heading.parameter for heading in headings if heading.parameter))
    wanted = "s21" if "s21" in offered or not offered else offered[0]
    if parameter is not None and (wanted := f"s{parameter.lower().lstrip('s')}") not in offered:
        raise InputError(
            f"{path} has no column of {parameter}; leave out --parameter, or name one."
        )
    headings = [heading for heading in headings if heading.parameter in ("", wanted)]
    named = {heading.quantity for heading in headings}
    pair = next((pair for pair in _PAIRS if named.issuperset(pair)), None)
    if pair is None:
        raise InputError(
            f"{path} has the columns {', '.join(filter(None, names))[:200]}; beside frequency, a "
            "sweep needs real and imag, or magnitude and phase."
        )
    chosen: dict[str, Heading] = {}
    for quantity in ("frequency", *pair, "time", "sweep"):
        own = [heading for heading in headings if heading.quantity == quantity]
        own = [heading for heading in own if not (quantity == "sweep" and heading.unit)]
        own = [heading for heading in own if not heading.abbreviated] or own
        if len(own) > 1:
            raise InputError(
                f"{path} has two columns of {quantity}, {own[0].text!r} and {own[1].text!r}; "
                "remove or rename one."
            )
        if own:
            chosen[quantity] = own[0]
    known = {heading.column for heading in headings_of(names) if heading.quantity != "sweep"}
    known |= {heading.column for heading in chosen.values()}
    if unknown := [name for n, name in enumerate(names) if name and n not in known]:
        log.warning("These columns of %s are not used: %s.", path, ", ".join(unknown)[:200])
    return chosen


def _numbers(
    path: Path, rows: list[tuple[int, list[str]]], chosen: dict[str, Heading]
) -> dict[str, Column]:
    """A file has one decimal mark. Where both appear, one of them may separate thousands."""
    texts = {name: [cells[h.column] for _, cells in rows] for name, h in chosen.items()}
    points = any("." in text for column in texts.values() for text in column)
    plain, columns = _PLAIN if points else _PLAIN | {ord(","): "."}, {}
    for name, column in texts.items():
        numbers = columns[name] = np.empty(len(rows))
        for n, text in enumerate(column):
            try:
                numbers[n] = float(text.translate(plain))
                if name in ("frequency", "time") and not math.isfinite(numbers[n]):
                    raise ValueError
            except ValueError:
                mend = "a plain number" + " of seconds" * (name == "time")
                if _NUMBER.fullmatch(text):
                    mend = "one decimal mark throughout, and no separators of thousands"
                raise InputError(
                    f"Line {rows[n][0]} of {path} has {repr(text[:40]) if text else 'nothing'} "
                    f"under {chosen[name].text!r}; write {mend}."
                ) from None
    return columns


def _unit(path: Path, heading: Heading) -> float:
    units = UNITS[heading.quantity]
    if heading.unit and heading.unit not in units:
        example = {"frequency": "GHz", "time": "ms", "phase": "deg"}[heading.quantity]
        raise InputError(
            f"The column {heading.text!r} of {path} has an unknown unit; write it as in "
            f"'{heading.quantity} ({example})'."
        )
    return units.get(heading.unit, 1.0)


def _from_polar(
    path: Path, columns: dict[str, Column], chosen: dict[str, Heading]
) -> NDArray[np.complex128]:
    """Where a unit is not named, the numbers must leave no doubt of it."""
    magnitudes, phases = columns["magnitude"], columns["phase"] * _unit(path, chosen["phase"])
    decibels = chosen["magnitude"].unit.startswith(DECIBELS)
    if not decibels and (magnitudes < 0).any():
        raise InputError(f"{path} has negative magnitudes; name the column 'magnitude (dB)'.")
    finite = phases[np.isfinite(phases)]
    if not chosen["phase"].unit and (largest := np.abs(finite).max(initial=0)) > 1.001 * math.tau:
        # Unwrapped radians grow as large, but never jump by half a turn of degrees.
        if largest > 360 or np.abs(np.diff(finite)).max(initial=0) < 180:
            raise InputError(
                f"The phases of {path} may be degrees or unwrapped radians; name the column "
                "'phase (deg)' or 'phase (rad)'."
            )
        log.warning("%s names no unit of phase; its values are taken as degrees.", path)
        phases = np.radians(phases)
    with np.errstate(all="ignore"):
        return np.asarray(
            (10 ** (magnitudes / 20) if decibels else magnitudes) * np.exp(1j * phases)
        )
