"""Acceleration as the estimator sees it: the curvature η of the round trip, in 1/s.

A wave that leaves s seconds after the middle of the train meets a target of constant acceleration
a, and is back after exactly

    D(s) = τ_m + ξ·s + η·(2s²/(1 + r)² − m/2),    r = √(1 − η·s/p),    p = 1 + ξ/2,    η = 2p³·a/c.

m is the mean of s² over the pulses. So τ_m is the mean delay, and hardly depends on η.
"""

import math
from typing import NamedTuple

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.estimator.search.grid import MOST_BYTES, Grid, middle_of
from rsfsdr.simd.arrays import Doubles
from rsfsdr.waveform.train import PulseTrain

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
#: No search goes beyond 30 g unasked. There it would only find shapes that fit a lock's residue.
_MOST_UNASKED = 300.0


class Bend(NamedTuple):
    """What the samples say of an echo's curvature. The variance is per unit noise power."""

    value: float
    variance: float
    #: How far the best middle delay and dilation move with it.
    delay_slope: float
    dilation_slope: float


class Curvatures:
    """Those that a plan searches, for a ``window`` of accelerations and a wave's ``speed``."""

    def __init__(
        self, train: PulseTrain, grid: Grid, speed: float, window: tuple[float, float] | None
    ) -> None:
        self.speed, self._middle = speed, middle_of(train)
        self._half_cpi = float(train.starts[-1] + train.pri_samples / train.sample_rate) / 2
        #: s at the centre of each pulse.
        self.times = train.starts - train.starts.mean()
        self._mean_square = float(self.times @ self.times) / self.times.size
        by_delay, by_dilation = np.sqrt(1 / grid.curvature.diagonal()).tolist()
        #: The curvature that turns evenly spaced pulses by one radian RMS.
        self.unit: float = by_dilation * math.sqrt(5 / self._mean_square)
        self._step = _STEP * self.unit
        #: The same step as an acceleration.
        self._pitch = self._step * speed / 2
        asked = window is not None and speed < math.inf
        tested = asked or self.unit * speed / 2 < _ABSURD
        #: The units of ``refine``, and the same for the derivatives that are rendered.
        self.radians = by_delay, by_dilation, self.unit * tested
        self.units = np.array(self.radians[: 2 + tested])
        # Each step spreads an echo over two more velocity cells, of which there is one per pulse.
        steps = min(max(self.times.size // 2 - 2, 0), _UNASKED_STEPS) * tested
        steps = min(steps, int(_MOST_UNASKED / self._pitch))
        #: The acceleration up to which no window is needed, in m/s².
        self.unasked_reach: float = (
            (steps + 0.5) * self._pitch if tested else self._pitch * _HARMLESS
        )
        #: Whether an ordinary acceleration takes an echo out of its cell.
        self.smears = not asked and self._pitch < ORDINARY
        #: Besides 0: those in which a smeared echo is looked for, and those of the window.
        self.unasked, self.searched = [] if asked else self._between(-steps, steps), None
        #: The window's length in radians, the share of an echo that it is sure to show, and its
        #: largest curvature.
        self.depth, self.loss, self.furthest = 0.0, 1.0, 0.0
        if window is not None and asked:
            self._check(window, grid, train)
            low, high = (limit / self._pitch for limit in window)
            self.searched = self._between(round(low), round(high))
            self.depth = (len(self.searched) + 1) * _STEP
            self.loss = math.exp(-((min(max(-low, high), 0.5) * _STEP) ** 2))
            self.furthest = max(map(abs, self.searched), default=0.0)

    def _between(self, low: int, high: int) -> list[float]:
        return [n * self._step for n in range(low, high + 1) if n]

    def _check(self, window: tuple[float, float], grid: Grid, train: PulseTrain) -> None:
        size = grid.size * (1 + (window[1] - window[0]) / self._pitch)
        room = (MOST_BYTES / grid.size - 1) * self._pitch
        # The gates and the samples reach one pulse width past the window. Nor may the velocity
        # change by over a tenth of the wave's speed.
        half = float(np.abs(self.times).max())
        most = min(train.envelope.width / half, 0.1) * self.speed / half
        if size > MOST_BYTES:
            cause = (
                f"needs {size / 2**30:.3g} GiB per worker, over the memory limit of "
                f"{MOST_BYTES >> 30} GiB"
            )
        elif max(-window[0], window[1]) > most:
            cause = "would bend an echo's path by more than the search can follow in one CPI"
        else:
            return
        # With room for the other codes of the period, and for rounding.
        fits = float(f"{0.85 * min(room / 2, most):.2g}")
        raise InputError(
            f"search.acceleration {cause}; [{0 - fits:g}, {fits:g}] fits. For more, "
            "lower waveform.pulses."
        )

    def bends(self, curvature: float) -> Doubles:
        """How much later each pulse of a slow target is back than without this curvature."""
        roots = np.sqrt(1 - curvature * self.times)
        return np.asarray(curvature * (2 * (self.times / (1 + roots)) ** 2 - self._mean_square / 2))

    def reported(
        self, delay: float, dilation: float, curvature: float
    ) -> tuple[float, float, float]:
        """The delay and dilation of a steady target with the range at the CPI's start and the
        velocity at its middle; and the acceleration in m/s²."""
        p = 1 + dilation / 2
        # Range, velocity and acceleration over c, when the middle of the train meets the target.
        r, v, a = (
            delay / 2 - curvature * self._mean_square / 4,
            dilation / 2 / p,
            curvature / 2 / p**3,
        )
        met = self._middle + r
        r, v = r - met * (v - a * met / 2), v + a * (self._half_cpi - met)
        return 2 * r / (1 - v), 2 * v / (1 - v), a * self.speed

    def slopes(self, delay: float, dilation: float, curvature: float, bend: Bend) -> list[float]:
        """How fast what is ``reported`` moves with the curvature, as the fit follows it."""
        step = self.unit * 1e-3
        here = self.reported(delay, dilation, curvature)
        there = self.reported(
            delay + bend.delay_slope * step, dilation + bend.dilation_slope * step, curvature + step
        )
        return [(b - a) / step for a, b in zip(here, there, strict=True)]
