"""Estimates as text that fits 80 columns."""

import math
import textwrap
from collections import Counter
from dataclasses import dataclass

from rsfsdr.config import Config
from rsfsdr.results.reports import DOUBT, Detection, Report

_UNITS = {
    "range_m": ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm")),
    "velocity_mps": ((1e3, "km/s"), (1.0, "m/s"), (1e-3, "mm/s"), (1e-6, "µm/s")),
    "delay_s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps")),
}


@dataclass
class Column:
    field: str
    size: float
    unit: str
    places: int | None = None

    @property
    def width(self) -> int:
        """Of the value. A stretch at RF differs from 1 only after the sixth place."""
        return 13 if self.field == "stretch" else 10

    @property
    def title(self) -> str:
        """Centred over the ± sign."""
        title = name_of(self.field) + (f" ({self.unit})" if self.unit else "")
        return f"{title:^17}".rjust(self.width + 11)

    def cell(self, detection: Detection) -> str:
        value, bound = getattr(detection, self.field), getattr(detection.crlb_std, self.field)
        if value is None or bound is None:
            return f" {'-':>{self.width}}{'':10}"
        value, bound = value / self.size, bound / self.size
        # About two digits of the bound, and the value to the same place. The places stay while
        # they will do, or a bound near a power of ten would shake the column.
        places = self.places
        if not 0 < bound < math.inf:
            places = 3
        elif places is None or not 5 <= bound * 10**places < 200:
            places = self.places = min(max(1 - math.floor(math.log10(bound)), 0), 15)
        error = f"{bound:.{places}f}" if places <= 5 else f"{bound:.1e}"
        return f" {value:{self.width}.{places}f} ± {error:7}"


class Table:
    """Rows of estimates ± √CRLB, in the quantities in which the config gives its search."""

    def __init__(self, config: Config) -> None:
        window, speed = config.window, config.medium.speed
        longest = max(map(abs, window.delay))
        fastest = speed * max(abs(1 - stretch) for stretch in window.stretch) / 2
        if config.search.delay is not None:
            first = Column("delay_s", *unit_of("delay_s", longest))
        else:
            first = Column("range_m", *unit_of("range_m", 1e3 if speed * longest > 2e6 else 1.0))
        if config.search.stretch is not None:
            second = Column("stretch", 1.0, "")
        else:
            second = Column("velocity_mps", *unit_of("velocity_mps", 1e3 if fastest > 1e5 else 1.0))
        self._first, self._second = first, second
        self._time_places = min(max(1 - math.floor(math.log10(config.cpi_seconds)), 0), 7)
        self.quantities = (first.field, second.field)
        self.header = f"  CPI time (s){first.title}{second.title}SNR (dB)  notes\n"

    def rows(self, report: Report) -> str:
        head = f"{report.cpi:5d} {report.time_s:8.{self._time_places}f}"
        if not report.detections:
            state = "no detection" if report.status == "ok" else report.status
            return f"{head}    {', '.join((state, *report.warnings))}\n"
        rows = []
        for detection in report.detections:
            notes = list(dict.fromkeys(report.warnings + detection.warnings))
            if detection.p_wrong_peak >= DOUBT:
                notes.insert(0, f"{detection.p_wrong_peak:.0%} doubt")
            if detection.acceleration_mps2 is not None:
                notes.append(
                    _acceleration(detection.acceleration_mps2, detection.acceleration_std_mps2)
                )
            cells = f"{self._first.cell(detection)}{self._second.cell(detection)}"
            rows.append(f"{head}{cells} {detection.snr_db:7.1f}  {', '.join(notes)}".rstrip())
        return "\n".join(rows) + "\n"


def _acceleration(value: float, std: float | None) -> str:
    if std is None or not 0 < std < math.inf:
        return f"{value:.3g} m/s²"
    places = min(max(1 - math.floor(math.log10(std)), 0), 15)
    return f"{value:.{places}f} ± {std:.{places}f} m/s²"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in counts.most_common())


def times_real_time(speed: float) -> str:
    figure = f"{speed:.0f}" if speed >= 9.95 else f"{speed:#.2g}"
    return f"{figure}× real time"


def folded(line: str, width: int, indent: int) -> list[str]:
    """Broken only at spaces, so that names and numbers stay whole."""
    return textwrap.wrap(
        line, width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )


def unit_of(field: str, value: float) -> tuple[float, str]:
    """The largest unit that is not above ``value``."""
    units = _UNITS.get(field, ((1.0, ""),))
    return next((unit for unit in units if value >= unit[0]), units[-1])


def name_of(field: str) -> str:
    return field.partition("_")[0]
