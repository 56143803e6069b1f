"""Acceleration as the estimator sees it: the curvature η of the round trip, in 1/s.

A wave that leaves s seconds after the middle of the train meets a target of constant acceleration
a, and is back after exactly

    D(s) = τ_m + ξ·s + η·(2s²/(1 + r)² − m/2),    r = √(1 − η·s/p),    p = 1 + ξ/2,    η = 2p³·a/c.

m is the mean of s² over the pulses. So τ_m is the mean delay, and hardly depends on η.
"""

import math
from typing import NamedTuple

import numpy as np

from rsfsdr.simd.arrays import Doubles

#: What any target may do, in m/s²: as hard as a car brakes, or a stone falls.
ORDINARY = 9.81
#: Nothing is tested for if it takes so many m/s² to turn an echo by a radian.
_ABSURD = 1e6
#: From one searched curvature to the next, in radians of RMS phase. Half of it costs 0.7 dB.
_STEP = 0.8
#: So small a share of a step moves no estimate by its deviation, up to an SNR of 60 dB.
_HARMLESS = 5e-4
#: The most steps to either side in which a smeared echo is looked for without a window.
_UNASKED_STEPS = 6
#: Nothing beyond 30 g is searched or fitted unasked. There it would only fit a lock's residue.
_MOST_UNASKED = 300.0


class Bend(NamedTuple):
    """What the samples say of an echo's curvature. The variance is per unit noise power."""

    value: float
    variance: float
    #: How far the best middle delay and dilation move with it.
    delay_slope: float
    dilation_slope: float


class Curvatures:
    """Those that are searched, for pulses at these ``starts`` and a ``window`` of accelerations.

    ``middle`` and ``half_cpi`` are the times of the train's centre and of the CPI's, and
    ``by_dilation`` is the dilation that turns the pulses by one radian RMS.
    """

    def __init__(
        self,
        starts: Doubles,
        middle: float,
        half_cpi: float,
        by_dilation: float,
        speed: float = math.inf,
        window: tuple[float, float] | None = None,
    ) -> None:
        self.speed, self._middle, self.half_cpi = speed, middle, half_cpi
        #: s at the centre of each pulse.
        self.times = starts - starts.mean()
        self.mean_square = float(self.times @ self.times) / self.times.size or 1.0
        #: The curvature that turns evenly spaced pulses by one radian RMS.
        self.unit: float = by_dilation * math.sqrt(5 / self.mean_square)
        #: From one searched curvature to the next, as an acceleration in m/s².
        self.pitch = _STEP * self.unit * speed / 2
        #: Whether every echo's curvature is fitted, and whether any can be.
        self.asked = window is not None and speed < math.inf
        self.tested = self.asked or self.unit * speed / 2 < _ABSURD
        # Each step spreads an echo over two more velocity cells, of which there is one per pulse.
        steps = min(max(self.times.size // 2 - 2, 0), _UNASKED_STEPS) * self.tested
        steps = min(steps, int(_MOST_UNASKED / self.pitch))
        #: The acceleration up to which no window is needed, in m/s².
        self.unasked_reach: float = self.pitch * (steps + 0.5 if self.tested else _HARMLESS)
        #: Whether an ordinary acceleration takes an echo out of its cell.
        self.smears = not self.asked and self.pitch < ORDINARY
        #: The largest curvature that an echo may have.
        self.most = math.inf if self.asked else 2 * _MOST_UNASKED / speed
        #: The first and last step that is searched: everywhere, or else where an echo is smeared.
        self.steps = -steps, steps
        #: The window's length in radians, and the share of an echo that it is sure to show.
        self.depth, self.loss = 0.0, 1.0
        if window is not None and self.asked:
            low, high = (limit / self.pitch for limit in window)
            self.steps = round(low), round(high)
            self.depth = (round(high) - round(low) + 1) * _STEP
            self.loss = math.exp(-((min(max(-low, high), 0.5) * _STEP) ** 2))

    def searched(self) -> list[float]:
        """0 comes first."""
        low, high = self.steps
        return [0.0] + [n * _STEP * self.unit for n in range(low, high + 1) if n]

    def bends(self, curvature: float) -> Doubles:
        """How much later each pulse of a slow target is back than without this curvature."""
        roots = np.sqrt(1 - curvature * self.times)
        return np.asarray(curvature * (2 * (self.times / (1 + roots)) ** 2 - self.mean_square / 2))

    def reported(
        self, delay: float, dilation: float, curvature: float
    ) -> tuple[float, float, float]:
        """The delay and dilation of a steady target with the range at the CPI's start and the
        velocity at its middle; and the acceleration in m/s²."""
        p = 1 + dilation / 2
        # Range, velocity and acceleration over c, when the middle of the train meets the target.
        r, v, a = (
            delay / 2 - curvature * self.mean_square / 4,
            dilation / 2 / p,
            curvature / 2 / p**3,
        )
        met = self._middle + r
        r, v = r - met * (v - a * met / 2), v + a * (self.half_cpi - met)
        return 2 * r / (1 - v), 2 * v / (1 - v), a * self.speed

    def slopes(self, delay: float, dilation: float, curvature: float, bend: Bend) -> list[float]:
        """How fast what is ``reported`` moves with the curvature, as the fit follows it."""
        step = self.unit * 1e-3
        here = self.reported(delay, dilation, curvature)
        there = self.reported(
            delay + bend.delay_slope * step, dilation + bend.dilation_slope * step, curvature + step
        )
        return [(b - a) / step for a, b in zip(here, there, strict=True)]
