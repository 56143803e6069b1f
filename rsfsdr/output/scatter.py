"""How much each persistent target's estimates scatter, for runs that have no truth.

Motion is removed by the fourth divided difference over five successive estimates, which is blind
to any cubic in time. Range and velocity are treated apart, so it does not matter whether the
range follows the velocity, as a real target's does, or stands still, as a target simulator's.
"""

import math
from collections import deque
from dataclasses import dataclass

from rsfsdr.results.reports import Detection, Report

FEWEST_CPIS = 10
MOST_TARGETS = 8
#: CPIs with status ok that a track may miss in a row.
MOST_MISSES = 8
#: A resolution cell over √CRLB·√SNR, for energy spread evenly in frequency and in time.
_CELL = 2 * math.pi / math.sqrt(6)
#: How many cells an estimate may lie from its track. A gate of a few √CRLB would hide the very
#: excess scatter that is being measured.
_GATE = 2.0
#: The estimates of a target that one value of its scatter takes. With so many, a track is settled.
STENCIL = 5
#: Which tracks choose, in this order, and by which estimate, counted back from their latest. That
#: one may be a near wrong peak, and so may a young track; neither must take a target's place.
_ROUNDS = ((True, 0), (True, 1), (True, 2), (False, 0))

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


class Track:
    """One target, followed from CPI to CPI."""

    def __init__(self, time: float, detection: Detection, turn: int) -> None:
        self.range, self.velocity = Spread(), Spread()
        self.count = 0
        self._recent: deque[tuple[float, float, float, float, float]] = deque(maxlen=STENCIL)
        self._detections: deque[Detection] = deque(maxlen=STENCIL)
        self.extend(time, detection, turn)

    def distance(self, time: float, detection: Detection, age: int) -> float:
        """In resolution cells. Of two bounds the smaller counts: a close neighbour inflates one."""
        last, elapsed = self._detections[-1 - age], time - self._recent[-1 - age][0]
        if time <= self.time:
            return math.inf
        old, new = last.crlb_std, detection.crlb_std
        cell = _CELL * 10 ** (min(max(min(last.snr_db, detection.snr_db), 10.0), 300.0) / 20)
        moved, change = detection.range_m - last.range_m, 0.0
        before, after = last.velocity_mps, detection.velocity_mps
        if before is not None and after is not None and old.velocity_mps and new.velocity_mps:
            change = (after - before) / min(old.velocity_mps, new.velocity_mps)
            moved = min(abs(moved), abs(moved - elapsed * (before + after) / 2))
        return math.hypot(moved / min(old.range_m, new.range_m), change) / cell

    def extend(self, time: float, detection: Detection, turn: int) -> None:
        self.time, self.last, self.turn = time, detection, turn
        self._detections.append(detection)
        self.count += 1
        bound = detection.crlb_std
        velocity = math.nan if detection.velocity_mps is None else detection.velocity_mps
        self._recent.append(
            (time, detection.range_m, bound.range_m, velocity, bound.velocity_mps or math.nan)
        )
        #: What the latest estimate added; nothing for the first four.
        self.residuals = self._residuals() if self.count >= STENCIL else []
        for field, deviation, std in self.residuals:
            (self.range if field == "range_m" else self.velocity).add(deviation, std)

    def _residuals(self) -> list[Residual]:
        _, range_, _, velocity, _ = self._recent[-1]
        a, b, c, d, e = (point[0] for point in self._recent)
        products = (
            (a - b) * (a - c) * (a - d) * (a - e),
            (b - a) * (b - c) * (b - d) * (b - e),
            (c - a) * (c - b) * (c - d) * (c - e),
            (d - a) * (d - b) * (d - c) * (d - e),
            (e - a) * (e - b) * (e - c) * (e - d),
        )
        norm = range_sum = range_variance = velocity_sum = velocity_variance = 0.0
        for product, (_, r, r_std, v, v_std) in zip(products, self._recent, strict=True):
            weight = 1 / product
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


class Scatter:
    """Sorts detections into tracks, in bounded memory."""

    def __init__(self) -> None:
        self._open: list[Track] = []
        self._ended: list[Track] = []
        self._turn = 0

    def write(self, report: Report) -> None:
        if report.status != "ok":
            return
        self._turn = turn = self._turn + 1
        time = report.time_s
        free = {n: d for n, d in enumerate(report.detections) if d.crlb_std.range_m > 0}
        for settled, age in _ROUNDS:
            if free:
                self._join(time, free, settled, age)
        for detection in free.values():
            self._open.append(Track(time, detection, turn))
        # A short track goes early, or noise would pile them up.
        for track in [t for t in self._open if turn - t.turn > min(t.count, MOST_MISSES)]:
            self._open.remove(track)
            self._ended = _longest([*self._ended, track])

    def _join(self, time: float, free: dict[int, Detection], settled: bool, age: int) -> None:
        """Move detections from ``free`` to tracks that have none in this CPI, nearest first."""
        pairs = [
            (distance, n, m)
            for m, track in enumerate(self._open)
            if track.turn != self._turn and (track.count >= STENCIL) == settled
            for n, detection in free.items()
            if (distance := track.distance(time, detection, age)) < _GATE
        ]
        for _, n, m in sorted(pairs):
            if n in free and self._open[m].turn != self._turn:
                self._open[m].extend(time, free.pop(n), self._turn)

    def seen(self) -> list[Track]:
        """The tracks that the latest report with status ok began or extended."""
        return [track for track in self._open if track.turn == self._turn]

    def targets(self) -> list[Track]:
        """The longest tracks so far, longest first."""
        return _longest(self._ended + self._open)


def _longest(tracks: list[Track]) -> list[Track]:
    persistent = [track for track in tracks if track.count >= FEWEST_CPIS and track.range.count]
    return sorted(persistent, key=lambda track: -track.count)[:MOST_TARGETS]
