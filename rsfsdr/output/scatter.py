"""How much each persistent target's estimates scatter, for runs that have no truth.

Differences remove the motion. Range and velocity are treated apart, so it does not matter whether
the range follows the velocity, as a real target's does, or stands still, as a target simulator's.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rsfsdr.output.differences import FEWEST, Differences, Residual
from rsfsdr.results import reports
from rsfsdr.results.reports import DOUBT, Detection, Report

if TYPE_CHECKING:
    from rsfsdr.tracking.tracker import Target, Tracker

FEWEST_CPIS = FEWEST
MOST_TARGETS = 8


@dataclass
class Spread:
    """Deviations of one quantity, summed beside the variances that the bound gives them."""

    count: int = 0
    squares: float = 0.0
    variances: float = 0.0
    normalised_squares: float = 0.0
    weights: float = 0.0

    def add(self, deviation: float, std: float, own: float | None = None) -> None:
        """``own`` is the part of the deviation that the bound answers for, if that is not all."""
        square, variance = deviation * deviation, std * std
        if variance > 0 and square + variance + 1 / variance < math.inf:
            self.count += 1
            self.squares += square
            self.variances += variance
            self.weights += 1 / variance
            self.normalised_squares += (square if own is None else own * own) / variance

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / self.count)

    @property
    def bound(self) -> float:
        """The root of the mean CRLB."""
        return math.sqrt(self.variances / self.count)

    @property
    def weighted_bound(self) -> float:
        """The same with weights of 1/CRLB. Times ``ratio``, it is the RMS with those weights."""
        return math.sqrt(self.count / self.weights)

    @property
    def ratio(self) -> float:
        """The RMS of deviation/√CRLB, so that a weak target cannot hide a strong one's excess."""
        return math.sqrt(self.normalised_squares / self.count)


class Series:
    """The detections of one target, from its first."""

    def __init__(self, number: int) -> None:
        #: From 1, in the order of first sightings, false alarms included.
        self.number = number
        #: The id of its track, once that is confirmed.
        self.track: int | None = None
        self.range, self.velocity = Spread(), Spread()
        self.spreads = {
            "range_m": self.range,
            "velocity_mps": self.velocity,
            "azimuth_deg": Spread(),
        }
        #: The object's extent, as its track has learned it.
        self.spread: reports.Spread | None = None
        self.count = 0
        self._differences = {field: Differences() for field in self.spreads}

    def extend(self, time: float, detection: Detection) -> None:
        self.last = detection
        self.count += 1
        bound = detection.crlb_std
        stds = {"range_m": bound.range_m, "velocity_mps": bound.velocity_mps}
        if detection.azimuth_deg is not None and detection.p_wrong_peak < DOUBT:
            self.last_sure, stds["azimuth_deg"] = detection, detection.azimuth_std_deg
        #: What the latest estimate added, by field; nothing for the first few.
        self.residuals: dict[str, Residual] = {}
        for field, std in stds.items():
            value, differences = getattr(detection, field), self._differences[field]
            if value is not None and std and (left := differences.add(time, value, std)):
                self.residuals[field] = left
                self.spreads[field].add(left.value, left.std)


class Scatter:
    """Keeps a series for each of a tracker's targets, and the longest of those that have ended."""

    def __init__(self, tracker: "Tracker") -> None:
        self._tracker = tracker
        self._open: dict[Target, Series] = {}
        #: By the number that the reports themselves give, if they have been tracked.
        self._numbered: dict[int, Series] = {}
        self._ended: list[Series] = []
        self._begun = 0

    def write(self, report: Report) -> list[Series | None]:
        """Gives the series of each detection. Of an object's detections, the strongest counts."""
        owners: list[Series | None] = []
        for detection, target in zip(report.detections, self._tracker.assign(report), strict=True):
            series = None
            if target is not None:
                series = self._open[target] = self._series_of(target, detection.track)
                if series not in owners:
                    series.extend(report.time_s, detection)
                series.spread = target.extent.rms
                # The numbers of a report that has been tracked already must not change.
                series.track = (detection.track if report.tracks else target.id) or series.track
            owners.append(series)
        if len(self._open) > len(self._tracker.targets):
            kept = {t: self._open.pop(t) for t in self._tracker.targets if t in self._open}
            self._ended, self._open = longest([*self._ended, *self._open.values()]), kept
        self._numbered = {
            t.id: self._numbered[t.id] for t in report.tracks if t.id in self._numbered
        }
        return owners

    def _series_of(self, target: "Target", track: int | None) -> Series:
        """This tracker may lack the run's config, so where the two disagree, the run's is right."""
        own = self._open.get(target)
        series = self._numbered.get(track or 0) or own
        if series is None or (track and series.track not in (None, track)):
            self._begun += 1
            series = Series(self._begun)
        if own and own is not series:
            self._ended = longest([*self._ended, own])
        if track:
            self._numbered[track] = series
        return series

    def targets(self) -> list[Series]:
        """The longest series so far, longest first."""
        return longest([*self._ended, *self._open.values()])


def longest(some: list[Series]) -> list[Series]:
    persistent = [
        one for one in dict.fromkeys(some) if one.count >= FEWEST_CPIS and one.range.count
    ]
    return sorted(persistent, key=lambda series: -series.count)[:MOST_TARGETS]
