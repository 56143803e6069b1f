"""The space of places that an echo can have: its window, its metric, and its thresholds.

Distances are in radians of RMS phase, by the curvature H of the ambiguity function's peak: two
places θ apart are √(θᵀHθ) apart. A resolution cell is 1.8 radians.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.aperture import Aperture
from rsfsdr.estimator.cfar import depth_factor, noise_peaks
from rsfsdr.estimator.curvature import Curvatures
from rsfsdr.estimator.task import Task
from rsfsdr.simd.arrays import Doubles

CELL = math.pi / math.sqrt(3)
#: An echo counts as inside the window up to this many standard deviations past its edge.
EDGE_SIGMAS = 4.0


class Place(NamedTuple):
    """The delay at the middle of the train, the dilation, and the curvature; see ``pulses``."""

    delay: float
    dilation: float
    #: None for a steady echo.
    curvature: float | None = None
    #: For an array, the sine of the azimuth and its change per second; see ``geometry``.
    sine: float = 0.0
    turn: float = 0.0
    #: The share by which its amplitude changes per second, as that of a near mover does.
    fade: float = 0.0

    @property
    def row(self) -> tuple[float, float, float, float, float]:
        return self.delay, self.dilation, self.curvature or 0.0, self.sine, self.turn


DIRECT_PATH = Place(0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Space:
    task: Task
    #: The time at which a place's delay holds, in seconds from the start of the CPI.
    middle: float
    #: H, for (delay, dilation).
    metric: Doubles
    #: Each tone's phase lag in turns, per delay and per dilation, as [2, tone].
    slopes: Doubles
    curvatures: Curvatures
    #: From a peak to the next that has half of its power, as (delay, dilation).
    lobes: tuple[tuple[float, float], ...] = ()
    #: In seconds: the pulse width, the PRI, and from the middle to the furthest pulse. A sweep's
    #: echoes all overlap, as if its pulses never ended.
    width: float = math.inf
    pri: float = math.inf
    half_span: float = 0.0
    #: The delay from one grating lobe to the next, and one that changes no sample at all.
    grating: float = math.inf
    period: float = math.inf
    #: Places so many radians apart are on one peak. No null is nearer than π/2.
    one_peak: float = math.sqrt(0.5)
    #: The share of an echo that its Doppler alias may gain from an error of the lock.
    alias_error: float = 0.0
    #: None for one channel.
    aperture: Aperture | None = None

    @cached_property
    def units(self) -> tuple[float, ...]:
        """What turns the tones by one radian, for each parameter of a place that there is."""
        delay, dilation = (1 / math.sqrt(h or 1.0) for h in self.metric.diagonal().tolist())
        if self.aperture is None:
            return delay, dilation, self.curvatures.unit
        seconds = float(self.curvatures.times.std()) or 1.0
        return (
            delay,
            dilation,
            self.curvatures.unit,
            self.aperture.unit,
            self.aperture.unit / seconds,
        )

    @property
    def half_cpi(self) -> float:
        return self.curvatures.half_cpi

    @cached_property
    def _terms(self) -> list[float]:
        return list(self.metric.ravel().tolist())

    def apart(self, one: Place, other: Place) -> tuple[float, float]:
        """In delay and in dilation."""
        return math.remainder(one.delay - other.delay, self.period), one.dilation - other.dilation

    def is_among(self, place: Place, others: Iterable[Place]) -> bool:
        """Whether a place is on the same peak as one of the others, whatever its azimuth."""
        (a, b, _, c), limit = self._terms, self.one_peak**2
        for other in others:
            x = math.remainder(place.delay - other.delay, self.period)
            y = place.dilation - other.dilation
            if a * x * x + 2 * b * x * y + c * y * y < limit:
                z = (place.curvature or 0.0) - (other.curvature or 0.0)
                if abs(z) < self.curvatures.unit * math.pi / 2:
                    return True
        return False

    def is_leakage(self, place: Place) -> bool:
        """Whether an array hears it by the straight line, on which it has no azimuth."""
        if self.aperture is None or self.task.remove_clutter:
            return False
        return self.is_among(place, [self.straight])

    @cached_property
    def straight(self) -> Place:
        """The place of the leakage."""
        if self.aperture is None:
            return DIRECT_PATH
        return Place(float(self.aperture.geometry.direct.mean()), 0.0)

    def sideways(self, one: Place, other: Place) -> float:
        """The radians in azimuth from one place to the other, or to a grating lobe of it."""
        if self.aperture is None or self.is_leakage(one) or self.is_leakage(other):
            return 0.0
        return math.acos(min(self.aperture.pattern(one.sine - other.sine), 1.0))

    def fastest_turn(self, delay: float) -> float:
        """The rate of the sine for a target that crosses as fast as any in the window recedes."""
        assert self.aperture is not None
        _, _, zero, shortest = self.aperture.geometry.line.constants
        fastest = max(abs(1 / stretch - 1) for stretch in self.task.window.stretch)
        return self.task.moving * fastest / max(delay + zero, shortest, self.units[0])

    def from_origin(self, place: Place) -> Place:
        """As one element would see it at x = 0, beside the transmitter."""
        if self.aperture is None:
            return place
        if place not in self._seen:
            if len(self._seen) > 256:
                self._seen.clear()
            geometry, step = self.aperture.geometry, 1e-3 * self.pri
            delay, sine = geometry.from_origin(place.delay, place.sine)
            later = geometry.from_origin(
                place.delay + step * place.dilation, place.sine + step * place.turn
            )
            rates = (later[0] - delay) / step, (later[1] - sine) / step
            self._seen[place] = Place(delay, rates[0], place.curvature, sine, rates[1])
        return self._seen[place]

    @cached_property
    def _seen(self) -> dict[Place, Place]:
        return {}

    def likeness(self, one: Place, other: Place) -> float:
        """The ambiguity function's power between two places, but for the envelopes."""
        turns = np.array(self.apart(one, other)) @ self.slopes
        return float(abs(np.exp(1j * math.tau * turns).sum() / turns.size) ** 2)

    def overlap(self, one: Place, other: Place, times: int = 1) -> bool:
        """Whether two echoes, so many ``times`` as long, share samples of any of their pulses."""
        walk = abs(one.dilation - other.dilation) * self.half_span
        reach = times * (self.width * (1 + max(one.dilation, other.dilation)) + walk)
        return abs(math.remainder(one.delay - other.delay, self.pri * (1 + one.dilation))) < reach

    def reported(self, place: Place) -> tuple[float, float]:
        """The delay at the CPI's start, and the dilation at its middle."""
        if place.curvature is None:
            return place.delay - place.dilation * self.middle, place.dilation
        return self.curvatures.reported(place.delay, place.dilation, place.curvature)[:2]

    def folded(self, place: Place) -> Place:
        """The alias of a place that is nearest to the middle of the window."""
        if self.period == math.inf or self.depths(place)[0] >= 0:
            return place
        offset = self.reported(place)[0] - sum(self.task.window.delay) / 2
        return place._replace(delay=place.delay - offset + math.remainder(offset, self.period))

    def depths(self, place: Place) -> tuple[float, float, float]:
        """How far inside the window a place is, in delay, in dilation and in the sine."""
        by_sine = math.inf
        if self.aperture is not None:
            place, (left, right) = self.from_origin(place), self.aperture.edges
            by_sine = min(place.sine - left, right - place.sine)
        (early, late, low, high), (delay, dilation) = self.edges, self.reported(place)
        return min(delay - early, late - delay), min(dilation - low, high - dilation), by_sine

    def contains(self, place: Place) -> bool:
        """In delay and in dilation. In azimuth, a grating lobe may yet lie inside."""
        place = place if self.aperture is None else self.from_origin(place)
        (early, late, low, high), (delay, dilation) = self.edges, self.reported(place)
        return early <= delay <= late and low <= dilation <= high

    @cached_property
    def edges(self) -> tuple[float, float, float, float]:
        """The window's, in delay and in dilation."""
        (early, late), (low, high) = self.task.window.delay, self.task.window.stretch
        if self.task.array is not None:
            early, late = early + self.task.array.reach, late - self.task.array.reach
        if not self.task.moving:
            return early, late, -math.inf, math.inf
        return early, late, (1 - high) / high, (1 - low) / low

    @cached_property
    def _extent(self) -> tuple[list[float], list[float], float]:
        """The window's sides, an estimate's deviations along them at unit power, and √det H."""
        (early, late), (low, high) = self.task.window.delay, self.task.window.stretch
        if not self.task.moving:
            return [late - early], [self.units[0]], 1 / self.units[0]
        shear = np.array([[1, -self.middle], [0, 1]])
        spreads = np.sqrt((shear @ np.linalg.inv(self.metric) @ shear.T).diagonal()).tolist()
        return [late - early, 1 / low - 1 / high], spreads, math.sqrt(np.linalg.det(self.metric))

    @property
    def dimensions(self) -> int:
        """How many parameters the search finds for each echo."""
        return 1 + self.task.moving + self.curvatures.asked + (self.aperture is not None)

    @cached_property
    def cells(self) -> float:
        """The window's volume over that of a peak's likelihood at unit power."""
        sides, _, sharpness = self._extent
        volume = math.prod(sides) * sharpness * (self.curvatures.depth or 1.0)
        volume *= max(self.aperture.depth, 1.0) if self.aperture else 1.0
        return float(volume / math.pi ** (self.dimensions / 2))

    @cached_property
    def threshold(self) -> float:
        """The power over the noise that a detection needs, if the noise is known exactly."""
        return self.threshold_at(self.task.false_alarm)

    def threshold_at(self, false_alarm: float) -> float:
        """What the highest peak of noise in the window tops with this chance; see ``cfar``."""
        if false_alarm >= 1:
            return 0.0
        if false_alarm not in self._thresholds:
            (sides, spreads, sharpness), level = self._extent, 10.0
            for _ in range(6):
                margin = 2 * EDGE_SIGMAS / math.sqrt(2 * level)
                widened = tuple(s + margin * d for s, d in zip(sides, spreads, strict=True))
                peaks = noise_peaks(widened, sharpness, level)
                peaks *= depth_factor(self.curvatures.depth, level)
                peaks *= depth_factor(self.aperture.depth if self.aperture else 0.0, level)
                level = max(math.log(peaks / -math.log1p(-false_alarm)), 1.0)
            self._thresholds[false_alarm] = level
        return self._thresholds[false_alarm]

    @cached_property
    def _thresholds(self) -> dict[float, float]:
        return {}
