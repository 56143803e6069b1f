"""Estimates as text that fits 80 columns."""

import math
import textwrap
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rsfsdr.config import Config
from rsfsdr.results.reports import (
    DOUBT,
    Detection,
    Motion,
    Quantities,
    Report,
    Spread,
    Track,
    Watched,
)

if TYPE_CHECKING:
    from rsfsdr.sweeps.source import SweepSource

#: A track's acceleration is shown when it is this many standard deviations from 0.
CLEARLY = 3.0
_UNITS = {
    "range_m": ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm")),
    "velocity_mps": ((1e3, "km/s"), (1.0, "m/s"), (1e-3, "mm/s"), (1e-6, "µm/s")),
    "delay_s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps")),
    "azimuth_deg": ((1.0, "deg"),),
}


@dataclass
class Column:
    field: str
    size: float
    unit: str
    places: int | None = None
    #: Of the value, and of its error.
    width: int = 10
    error_width: int = 7

    @property
    def title(self) -> str:
        """Centred over the ± sign."""
        title = name_of(self.field) + (f" ({self.unit})" if self.unit else "")
        return f"{title:^{2 * self.error_width + 3}}".rjust(self.width + self.error_width + 4)

    def cell(self, estimate: Detection | Track, std: Quantities | Motion) -> str:
        value = getattr(estimate, self.field)
        azimuth = self.field == "azimuth_deg"
        bound = estimate.azimuth_std_deg if azimuth else getattr(std, self.field)
        if value is None or bound is None:
            return f" {'-':>{self.width}}{'':{self.error_width + 3}}"
        value, bound = value / self.size, bound / self.size
        # About two digits of the bound, and the value to the same place. The places stay while
        # they will do, or a bound near a power of ten would shake the column.
        places = self.places
        if not 0 < bound < math.inf:
            places = 3
        elif places is None or not 5 <= bound * 10**places < 200:
            places = self.places = min(max(1 - math.floor(math.log10(bound)), 0), 15)
        error = f"{bound:.{places}f}" if places <= 5 else f"{bound:.1e}"
        return f" {value:{self.width}.{places}f} ± {error:{self.error_width}}"


class Table:
    """Rows of estimates ± √CRLB, in the quantities in which the config gives its search.

    With tracking they are in range and velocity, and a track takes the place of its detection.
    """

    def __init__(self, config: "Config | SweepSource") -> None:
        window, speed = config.window, config.medium.speed
        longest = max(map(abs, window.delay))
        fastest = speed * max(abs(1 - stretch) for stretch in window.stretch) / 2
        self._tracking = tracking = config.tracking.enabled
        by_delay, by_stretch = config.search.delay is not None, config.search.stretch is not None
        self.quantities = (
            "delay_s" if by_delay else "range_m",
            "stretch" if by_stretch else "velocity_mps",
        )
        if by_delay and not tracking:
            first = Column("delay_s", *unit_of("delay_s", longest))
        else:
            first = Column("range_m", *unit_of("range_m", 1e3 if speed * longest > 2e6 else 1.0))
        if by_stretch and not tracking:
            # A stretch at RF differs from 1 only after the sixth place.
            second = Column("stretch", 1.0, "", width=13)
        else:
            second = Column("velocity_mps", *unit_of("velocity_mps", 1e3 if fastest > 1e5 else 1.0))
        self._columns, self._snr_width, last = [first, second], 7, "SNR (dB)  notes"
        if isinstance(config, Config) and config.array is not None:
            # The others close up, so that all the numbers still fit in 80 columns.
            first.width, second.width = first.width - 2, second.width - 2
            self._columns.append(Column("azimuth_deg", 1.0, "deg", width=7, error_width=5))
            self._snr_width, last = 4, "  SNR" + "  notes" * (not tracking)
        self._time_places = min(max(1 - math.floor(math.log10(config.cpi_seconds)), 0), 7)
        titles = "".join(column.title for column in self._columns)
        self.header = f"  CPI time (s){' track' * tracking}{titles}{last}\n"

    def rows(self, report: Report) -> str:
        head = f"{report.cpi:5d} {report.time_s:8.{self._time_places}f}"
        watched = [_watched(one) for one in report.watched if one.displacement_m is not None]
        if not (report.detections or report.tracks or (watched and not report.warnings)):
            state = "no detection" if report.status == "ok" else report.status
            watched.insert(0, f"    {', '.join((state, *report.warnings))}")
        seen = {detection.track: detection for detection in reversed(report.detections)}
        rows = [self._row(report, track, seen.get(track.id)) for track in report.tracks]
        rows += [self._row(report, d, d) for d in report.detections if d.track is None]
        return "".join(f"{head}{row}".rstrip() + "\n" for row in rows + watched)

    def _row(self, report: Report, estimate: Detection | Track, found: Detection | None) -> str:
        notes = list(dict.fromkeys(report.warnings + (found.warnings if found else ())))
        if found is None:
            notes.insert(0, "coasting" if report.status == "ok" else report.status)
        elif found.p_wrong_peak >= DOUBT:
            notes.insert(0, f"{found.p_wrong_peak:.0%} doubt")
        std: Quantities | Motion
        if isinstance(estimate, Track):
            number, std = f"{estimate.id:6d}", estimate.std
            if abs(estimate.acceleration_mps2) > CLEARLY * std.acceleration_mps2:
                notes.append(_acceleration(estimate.acceleration_mps2, std.acceleration_mps2))
        else:
            number, std = "     -" * self._tracking, estimate.crlb_std
            if estimate.acceleration_mps2 is not None:
                notes.append(
                    _acceleration(estimate.acceleration_mps2, estimate.acceleration_std_mps2)
                )
        if estimate.spread is not None:
            notes.append(spread_in_words(estimate.spread))
        cells = "".join(column.cell(estimate, std) for column in self._columns)
        snr = f"{found.snr_db:.1f}" if found else "-"
        return f"{number}{cells} {snr:>{self._snr_width}}  {', '.join(notes)}"


def _watched(one: Watched) -> str:
    value, std = (1e3 * (each or 0.0) for each in (one.displacement_m, one.displacement_std_m))
    return f"    at {one.range_m:g} m: displacement {value:9.4f} ± {std:.4f} mm"


def spread_in_words(spread: Spread) -> str:
    widths = []
    for field, value in vars(spread).items():
        if value and math.isfinite(value):
            size, unit = unit_of(field, 10 * value)
            widths.append(
                f"{value / size:.2g} {unit}"
                if value < 99.5 * size
                else f"{value / size:.0f} {unit}"
            )
    return " ".join(["spread", " × ".join(widths)]).rstrip()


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
