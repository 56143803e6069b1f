"""Numbers in columns of text, as ``bladeRF-cli``, oscilloscopes and spreadsheets write them.

The text is parsed once, a block at a time, into a temporary file.
"""

import math
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import encoding_of
from rsfsdr.recordings.recording import Read, Recording, Segment, Stated
from rsfsdr.recordings.rows import NUMBER, Table, blocks, layout

_SECONDS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}


def read_columns(path: Path, head: bytes) -> Recording:
    table, header = layout(path, head)
    timeline, spool, count = None, tempfile.TemporaryFile(), 0  # noqa: SIM115
    with spool:
        for lines, rows in blocks(path, head, table, len(header)):
            axes = timeline.axes if timeline else _axes(rows)
            if not (finite := np.isfinite(rows[:, :axes]).all(axis=1)).all():
                bad = lines[int(finite.argmin())].strip()
                raise InputError(f"The row {bad[:40]!r} of {path} has no time; mend it.")
            timeline = timeline or _Timeline(table, header, lines, rows)
            timeline.extend(lines, rows)
            with np.errstate(over="ignore"):
                spool.write(rows[:, timeline.axes :].astype(np.float32).tobytes())
            count += len(rows)
        assert timeline is not None
        channels = len(table.columns) - timeline.axes
        spool.flush()
        numbers = np.memmap(spool, np.float32, "r", shape=(count, channels))

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        yield lambda offset, first, count: np.array(numbers[offset + first :][:count])

    segments = timeline.segments()
    return Recording(
        str(path),
        encoding_of("f4", False),
        channels,
        reader,
        lambda: segments,
        sample_rate=timeline.rate,
        may_pair=True,
    )


class _Timeline:
    """What leading columns of times or row numbers say: the rate, and where rows are missing."""

    def __init__(
        self, table: Table, header: list[str], lines: list[str], rows: NDArray[np.float64]
    ) -> None:
        self._table, self.axes, self._rows, self._lost = table, _axes(rows), 0, 0
        self._segments, self._last = [Segment(0, None)], math.nan
        self.rate = _rate_in_header(header)
        if not self.axes:
            return
        times = rows[:, self.axes - 1]
        steps = np.diff(times)
        self._usual = float(np.median(steps[steps > 0]))
        self._period = float(steps[(steps >= 0) & (steps < 2.5 * self._usual)].mean())
        # Rounding can double a step, and so can a lost row, but that is rare.
        regular = steps[np.abs(steps / self._usual - 1) < 0.5]
        if regular.size > 0.998 * steps.size:
            self._period = float(regular.mean())
        if self._period != 1:
            unit = re.search(r"[(\[_ ](ms|[uµμ]s|ns)\b", " ".join(header[-3:]))
            rate = 1 / (self._period * (_SECONDS[unit[1]] if unit else 1))
            error = max(2 * self._digit(lines, len(lines) - 1) / np.ptp(times), 1e-6)
            digits = max(math.ceil(-math.log10(error)), 3)
            self.rate = Stated(float(f"{rate:.{digits}g}"), rate * (error + 5 * 10.0**-digits))
        if times[0] < -self._period:
            notice = "has times before zero, but ranges count from its first row"
            self._segments = [Segment(0, None, notice=notice)]

    def extend(self, lines: list[str], rows: NDArray[np.float64]) -> None:
        if self.axes:
            steps = np.diff(rows[:, self.axes - 1], prepend=self._last)
            self._last = rows[-1, self.axes - 1]
            for row in np.flatnonzero((steps > 1.5 * self._usual) | (steps < 0)):
                self._jump(int(row), steps[row] / self._period - 1, self._digit(lines, int(row)))
        self._rows += len(rows)

    def _jump(self, row: int, lag: float, digit: float) -> None:
        resolution, at = digit / self._period, self._rows + row
        if abs(lag) < 0.999 * resolution and lag >= -1:
            return
        known = resolution <= 1.001 and 0 < lag < 2**40 and abs(lag - round(lag)) < 0.25
        self._lost += round(lag) if known else 0
        notice = "has a jump in its column of times"
        self._segments.append(Segment(at, None, at + self._lost, not known, notice=notice))

    def _digit(self, lines: list[str], row: int) -> float:
        """The unit of the last digit of the times near a row. Some may have lost final zeros."""
        column = self._table.columns[self.axes - 1]
        near = (self._table.fields(line)[column] for line in lines[max(row - 12, 0) : row + 12])
        exponents = (Decimal(field.strip()).as_tuple().exponent for field in near)
        return 10.0 ** min(min((e for e in exponents if isinstance(e, int)), default=0), 30)

    def segments(self) -> list[Segment]:
        """Their offsets count rows."""
        ends = [segment.offset for segment in self._segments[1:]] + [self._rows]
        return [replace(s, count=e - s.offset) for s, e in zip(self._segments, ends, strict=True)]


def _axes(rows: NDArray[np.float64]) -> int:
    """How many leading columns are times or row numbers."""
    last = rows.shape[1] - 1
    return next((n for n in range(last) if not _rises(rows[:, n])), last)


def _rises(column: NDArray[np.float64]) -> bool:
    """Times and row numbers go back only where a new sweep begins; samples do so all the time."""
    steps = np.diff(column[np.isfinite(column)])
    return bool(np.count_nonzero(steps > 0) > 7 + 20 * np.count_nonzero(steps < 0))


def _rate_in_header(header: list[str]) -> Stated | None:
    """Rigol puts the period under "Increment", and others after "Sample Interval"."""
    text = "\n".join(header)
    found = re.search(rf"Increment,?\n.*,({NUMBER}),?$|Sample Interval\W+?({NUMBER})", text, re.M)
    period = float(found[1] or found[2]) if found else 0.0
    return Stated(float(f"{1 / period:.7g}"), 1e-6 / period) if 1e-15 < period < 1e15 else None
