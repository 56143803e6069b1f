"""A target whose velocity changes, and the time that a wave takes to reach it and return.

    R(t) = R0 + v0·t + a·t²/2 + A·sin(2πt/P)

A wave that leaves at t meets the target at t + d, and one that returns at t met it at t − d,
where c·d is the range at that meeting. This is the light-time equation; its solution is exact
for a transmitter and a receiver at rest in the medium.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsfsdr.simd.arrays import Doubles

#: Each step gains the factor v/c, which is a third at worst.
_MOST_STEPS = 34


@dataclass(frozen=True)
class Trajectory:
    range: float
    velocity: float
    acceleration: float
    swing: float
    period: float
    #: Of the wave.
    speed: float

    def range_at(self, time: ArrayLike) -> Doubles:
        t = np.clip(time, 0.0, self.end)
        steady = self.range + t * (self.velocity + t * self.acceleration / 2)
        return np.asarray(steady + self.swing * np.sin(math.tau / self.period * t))

    def velocity_at(self, time: float) -> float:
        rate = math.tau / self.period
        return self.velocity + self.acceleration * time + self.swing * rate * math.cos(rate * time)

    def round_trip(self, time: ArrayLike, leaving: bool) -> Doubles:
        """2d, for a wave that is leaving or returning at ``time``."""
        return 2 * self.one_way(self.range_at, time, leaving)

    def one_way(
        self, distance: Callable[[Doubles], Doubles], time: ArrayLike, leaving: bool
    ) -> Doubles:
        """The d for which c·d = distance(time ± d)."""
        one_way = np.zeros(np.shape(time))
        for _ in range(_MOST_STEPS):
            before = one_way
            one_way = distance(np.add(time, before if leaving else -before)) / self.speed
            if np.all(np.abs(one_way - before) <= 1e-15 * one_way):
                break
        return one_way

    @property
    def widest(self) -> float:
        return self.swing

    @cached_property
    def collision(self) -> float:
        """When the near end of the swing first reaches the radio."""
        gap = self.range - self.swing
        if gap <= 0:
            return 0.0
        square = self.velocity**2 - 2 * self.acceleration * gap
        closing = math.sqrt(square) - self.velocity if square >= 0 else 0.0
        return 2 * gap / closing if closing > 0 else math.inf

    @cached_property
    def runaway(self) -> float:
        """When the target can first reach a third of the wave's speed."""
        most = self.speed / 3 - self.widest * math.tau / self.period
        if abs(self.velocity) > most:
            return 0.0
        if not self.acceleration:
            return math.inf
        return (math.copysign(most, self.acceleration) - self.velocity) / self.acceleration

    @property
    def end(self) -> float:
        return min(self.collision, self.runaway)
