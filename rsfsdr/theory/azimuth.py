"""What a line of elements can tell of an echo's azimuth θ: its bound, its beam and its ambiguities.

A target at R·(sin θ, cos θ) is r(x) from the point x of the line, so element n has the echo at the
delay τn = (r(transmitter) + r(xn))/c. All have one unknown amplitude, and equal shares of the SNR.
The mean of the τn is known as well as one channel's delay, and their differences by the carrier:

    J = mean(∇τn)·mean(∇τn)ᵀ/σ²(τ) + 2·SNR·ω²·cov(∇τn),    ∇ = (∂/∂R, ∂/∂θ),

where ω² is the echo's mean square angular frequency. Far away that gives

    σ(θ) = λ / (2π·std(xn)·cos θ·√(2·SNR)).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from rsfsdr.theory.crlb import moments
from rsfsdr.theory.shapes import Complexes, Doubles
from rsfsdr.theory.threshold import HIGHEST_DB, LOWEST_DB, WRONG_SHARE, beats
from rsfsdr.waveform.kinematics import range_of
from rsfsdr.waveform.train import PulseTrain

#: The pattern is scanned with so many points to its finest fringe, for so many fringes each way.
_PER_FRINGE, _FRINGES = 16, 64
MOST_LOBES = 8


@dataclass(frozen=True)
class GratingLobe:
    """A peak that one carrier would leave within 3 dB of the true one."""

    azimuth_deg: float
    #: Its height, and how much of that is owed to the hops and the pulse's own band.
    level_db: float
    by_hops_db: float
    #: From this SNR it wins under 1% of the time. None if no SNR will do.
    resolved_snr_db: float | None


class Beam:
    """One echo as an array hears it. Angles are in degrees."""

    def __init__(
        self,
        train: PulseTrain,
        echo: tuple[float, float, float],
        positions: ArrayLike,
        transmitter: float,
        speed: float,
    ) -> None:
        """``echo`` is its delay, stretch and azimuth."""
        delay, self._stretch, azimuth = echo
        self._about, self._envelope = moments(train, delay, self._stretch), train.envelope
        self._range = range_of(delay, self._stretch, speed)
        self._sine, self._speed = math.sin(math.radians(azimuth)), speed
        self._positions, self._transmitter = np.asarray(positions, dtype=float), transmitter
        self._carriers, counts = np.unique(train.carriers, return_counts=True)
        self._shares, self._carrier = counts / counts.sum(), float(train.carriers.mean())
        self._own = np.abs(self._ways(self._sine, self._positions))
        fringe = min(speed / (self._carrier * self._stretch * np.ptp(self._positions)), 2.0)
        steps = np.linspace(-_FRINGES, _FRINGES, 2 * _FRINGES * _PER_FRINGE + 1)
        self._scan = self._sine + fringe * steps

    def _ways(self, sine: float, places: ArrayLike) -> Complexes:
        """From points of the line to a target at the echo's range, as y + j·x."""
        place = self._range * complex(math.sqrt(1 - sine**2), sine)
        return np.asarray(place - 1j * np.asarray(places))

    def deviation(self, snr: float) -> float | None:
        """The root of the Cramér-Rao bound. None along the line, where there is none."""
        ways = self._ways(self._sine, [self._transmitter, *self._positions])
        # Each way grows by cos(its angle to the line of sight) with R, and by R·sin with θ.
        angles = np.angle(ways) - math.asin(self._sine)
        slopes = np.array([np.cos(angles), self._range * np.sin(angles)]) / self._speed
        slopes = slopes[:, :1] + slopes[:, 1:]
        square = self._stretch**2 * ((math.tau * self._carrier) ** 2 + self._about.frequency)
        mean = slopes.mean(axis=1)
        fisher = 2 * snr * square * np.cov(slopes, bias=True)
        fisher += np.outer(mean, mean) / self._about.covariance(self._stretch, snr)[0, 0]
        if abs(self._sine) == 1 or not np.linalg.det(fisher) > 0:
            return None
        return math.degrees(math.sqrt(np.linalg.inv(fisher)[1, 1]))

    def _lags(self, sine: float) -> Doubles:
        """The elements' delays for another direction, less the echo's and less their mean."""
        lags = np.abs(self._ways(sine, self._positions)) - self._own
        return np.asarray((lags - lags.mean()) * (self._stretch / self._speed))

    def _one_carrier(self, sine: float) -> float:
        return float(abs(np.exp(1j * math.tau * self._carrier * self._lags(sine)).mean()))

    def height(self, sine: float) -> float:
        """|mean(χ(lag))| over the elements, where χ is the autocorrelation of the train at RF."""
        lags, time = self._lags(sine)[:, None], self._envelope.quadrature(512)
        pulse = self._envelope(time)
        overlaps = self._envelope(time + lags) @ pulse / (pulse @ pulse)
        hops = np.exp(1j * math.tau * lags * self._carriers) @ self._shares
        return float(abs(np.mean(overlaps * hops)))

    def width(self) -> float:
        """Of the main lobe at half power, as far as it lies within ±90°."""
        middle, edges = self._scan.size // 2, []
        for end in (-1, 1):
            side = self._scan[middle::end].clip(-1, 1)
            edge = next((sine for sine in side if self.height(sine) ** 2 < 0.5), end)
            if self.height(edge) ** 2 < 0.5:
                edge = optimize.brentq(lambda s: self.height(s) ** 2 - 0.5, self._sine, edge)
            edges.append(math.degrees(math.asin(edge)))
        return edges[1] - edges[0]

    def grating_lobes(self, window: tuple[float, float]) -> list[GratingLobe]:
        """The highest ones in a window, from left to right. The flank of one beyond it counts."""
        sines = np.unique(self._scan.clip(*np.sin(np.radians(window))))
        heights = np.array([0.0, *map(self._one_carrier, sines), 0.0])
        tops = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
        lobes = []
        for top in np.flatnonzero(tops & (heights[1:-1] ** 2 >= 0.5)):
            # A dip parts it from the main lobe. Uneven steps cannot all fall on other lobes.
            way = self._sine + (sines[top] - self._sine) * np.geomspace(0.05, 0.95, 16)
            if min(map(self._one_carrier, way)) < heights[top + 1] - 1e-6:
                # A quarter of a fringe each way, since a wide band moves the top.
                around = sines[max(top - _PER_FRINGE // 4, 0) : top + _PER_FRINGE // 4 + 1]
                sine, height = _top(self.height, around)
                level = 20 * math.log10(max(height, 1e-9))
                by_hops = level - 20 * math.log10(_top(self._one_carrier, around)[1])
                azimuth = math.degrees(math.asin(sine))
                lobes.append(GratingLobe(azimuth, level, by_hops, _resolved_db(height)))
        highest = sorted(lobes, key=lambda lobe: -lobe.level_db)[:MOST_LOBES]
        return sorted(highest, key=lambda lobe: lobe.azimuth_deg)


def _top(height: Callable[[float], float], sines: Doubles) -> tuple[float, float]:
    low, span = sines[0], sines[-1] - sines[0]
    found = optimize.minimize_scalar(
        lambda share: -height(low + share * span), bounds=(0, 1), options={"xatol": 1e-7}
    )
    best = float(max((low + found.x * span, low, sines[-1]), key=height))
    return best, height(best)


def _resolved_db(height: float) -> float | None:
    def excess(snr_db: float) -> float:
        return float(beats(np.array([height]), 10 ** (snr_db / 10))[0]) - WRONG_SHARE

    if excess(HIGHEST_DB) > 0:
        return None
    return round(float(optimize.brentq(excess, LOWEST_DB, HIGHEST_DB)), 1)
