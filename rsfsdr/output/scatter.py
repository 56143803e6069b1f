"""How much each persistent target's estimates scatter, for runs that have no truth.

Motion is removed by the fourth divided difference over five successive estimates, which is blind
to any cubic in time. Range and velocity are treated apart, so it does not matter whether the
range follows the velocity, as a real target's does, or stands still, as a target simulator's.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rsfsdr.results import reports
from rsfsdr.results.reports import DOUBT, Detection, Report

if TYPE_CHECKING:
    from rsfsdr.tracking.tracker import Target, Tracker

FEWEST_CPIS = 10
MOST_TARGETS = 8
#: The estimates of a target that one value of its scatter takes.
STENCIL = 5

#: A quantity's field name, a deviation of it, and the √CRLB of that deviation.
Residual = tuple[str, float, float]


@dataclass
class Spread:
    """Deviations of one quantity, summed beside the variances that the bound gives them."""

    count: int = 0
    squares: float = 0.0
    variances: float = 0.0
    normalised_squares: float = 0.0

    def add(self, deviation: float, std: float, own: float | None = None) -> None:
        """``own`` is the part of the deviation that the bound answers for, if that is not all."""
        square, variance = deviation * deviation, std * std
        if variance > 0 and square + variance < math.inf:
            self.count += 1
            self.squares += square
            self.variances += variance
            self.normalised_squares += (square if own is None else own * own) / variance

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / self.count)

    @property
    def bound(self) -> float:
        """The root of the mean CRLB."""
        return math.sqrt(self.variances / self.count)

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
        self._recent: deque[tuple[float, float, float, float, float]] = deque(maxlen=STENCIL)
        #: The times, values and bounds of the latest azimuths that were not in doubt.
        self._azimuths: deque[tuple[float, float, float]] = deque(maxlen=STENCIL)

    def extend(self, time: float, detection: Detection) -> None:
        self.last = detection
        self.count += 1
        bound = detection.crlb_std
        velocity = math.nan if detection.velocity_mps is None else detection.velocity_mps
        self._recent.append(
            (time, detection.range_m, bound.range_m, velocity, bound.velocity_mps or math.nan)
        )
        #: What the latest estimate added; nothing for the first four.
        self.residuals = self._residuals() if self.count >= STENCIL else []
        for field, deviation, std in self.residuals:
            self.spreads[field].add(deviation, std)
        azimuth, azimuth_std = detection.azimuth_deg, detection.azimuth_std_deg
        if azimuth is not None and azimuth_std and detection.p_wrong_peak < DOUBT:
            self.last_sure = detection
            self._azimuths.append((time, azimuth, azimuth_std))
            if len(self._azimuths) == STENCIL:
                times, values, stds = zip(*self._azimuths, strict=True)
                weights = _weights(times)
                deviation = sum(w * (one - azimuth) for w, one in zip(weights, values, strict=True))
                std = math.hypot(*(w * one for w, one in zip(weights, stds, strict=True)))
                norm = math.hypot(*weights)
                self.spreads["azimuth_deg"].add(deviation / norm, std / norm)

    def _residuals(self) -> list[Residual]:
        _, range_, _, velocity, _ = self._recent[-1]
        weights = _weights([point[0] for point in self._recent])
        norm = range_sum = range_variance = velocity_sum = velocity_variance = 0.0
        for weight, (_, r, r_std, v, v_std) in zip(weights, self._recent, strict=True):
            square = weight * weight
            norm += square
            range_sum += weight * (r - range_)
            range_variance += square * r_std * r_std
            velocity_sum += weight * (v - velocity)
            velocity_variance += square * v_std * v_std
        scale = math.sqrt(norm)
        in_range = range_sum / scale, math.sqrt(range_variance) / scale
        if math.isnan(velocity_sum):
            return [("range_m", *in_range)]
        in_velocity = velocity_sum / scale, math.sqrt(velocity_variance) / scale
        return [("range_m", *in_range), ("velocity_mps", *in_velocity)]


def _weights(times: Sequence[float]) -> tuple[float, ...]:
    """Those of the divided difference over these five times, up to a common factor."""
    first, span = times[0], times[-1] - times[0]
    a, b, c, d, e = ((time - first) / span for time in times)
    return (
        1 / ((a - b) * (a - c) * (a - d) * (a - e)),
        1 / ((b - a) * (b - c) * (b - d) * (b - e)),
        1 / ((c - a) * (c - b) * (c - d) * (c - e)),
        1 / ((d - a) * (d - b) * (d - c) * (d - e)),
        1 / ((e - a) * (e - b) * (e - c) * (e - d)),
    )


class Scatter:
    """Keeps a series for each of a tracker's targets, and the longest of those that have ended."""

    def __init__(self, tracker: "Tracker") -> None:
        self._tracker = tracker
        self._open: dict[Target, Series] = {}
        self._ended: list[Series] = []
        self._begun = 0

    def write(self, report: Report) -> list[Series | None]:
        """Gives the series of each detection. Of an object's detections, the strongest counts."""
        owners: list[Series | None] = []
        for detection, target in zip(report.detections, self._tracker.assign(report), strict=True):
            series = None
            if target is not None:
                if target not in self._open:
                    self._begun += 1
                    self._open[target] = Series(self._begun)
                series = self._open[target]
                if series not in owners:
                    series.extend(report.time_s, detection)
                series.spread = target.extent.rms
                # The numbers of a report that has been tracked already must not change.
                series.track = (detection.track if report.tracks else target.id) or series.track
            owners.append(series)
        if len(self._open) > len(self._tracker.targets):
            kept = {t: self._open.pop(t) for t in self._tracker.targets if t in self._open}
            self._ended, self._open = _longest([*self._ended, *self._open.values()]), kept
        return owners

    def targets(self) -> list[Series]:
        """The longest series so far, longest first."""
        return _longest([*self._ended, *self._open.values()])


def _longest(some: list[Series]) -> list[Series]:
    persistent = [series for series in some if series.count >= FEWEST_CPIS and series.range.count]
    return sorted(persistent, key=lambda series: -series.count)[:MOST_TARGETS]
