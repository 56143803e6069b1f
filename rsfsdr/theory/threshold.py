"""The chance of a wrong peak and the total MSE at any SNR, by the method of interval errors.

An estimate lies on the main peak, where the Cramér-Rao bound holds, or on a strong sidelobe, or
far away: on a weak sidelobe or on noise alone. docs/theory.md derives the chance of each.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from rsfsdr.theory.shapes import Complexes, Doubles
from rsfsdr.theory.sidelobes import MAIN_LOBE, Sidelobes

#: The threshold SNR is that at which this share of estimates lands on a wrong peak.
WRONG_SHARE = 0.01
#: The bound is trusted where the total MSE is within this factor of it, which is 1 dB.
TRUSTED_RATIO = 10**0.1
#: Thresholds are looked for between these SNRs.
LOWEST_DB, HIGHEST_DB = -10.0, 65.0
_DRAWS = 2048
#: Weak lobes are pooled by height, in bins this wide.
_BIN = 0.004


@dataclass(frozen=True)
class Outlook:
    p_wrong_peak: float
    #: 2×2 matrices for (delay, stretch): the mean square error of all estimates, and the bound.
    mse: Doubles
    bound: Doubles

    def mse_with(self, bound: Doubles) -> Doubles:
        """The total MSE for a bound that is averaged over more codes than this outlook is."""
        return self.mse + (1 - self.p_wrong_peak) * (bound - self.bound)


class Forecast:
    """What to expect of one code, echo and window."""

    def __init__(self, lobes: Sidelobes) -> None:
        self.lobes = lobes
        self._unit_bound = lobes.moments.covariance(lobes.stretch, 1.0)
        limits = np.array([lobes.window.delay, lobes.window.stretch])
        sides = limits[:, 1] - limits[:, 0]
        offset = limits.mean(axis=1) - [lobes.delay, lobes.stretch]
        #: The mean square error of a guess anywhere in the window.
        self._guess = np.diag(sides**2 / 12) + np.outer(offset, offset)
        # A peak whose top is about a radian outside the window still counts as inside it.
        sides = sides + 2 * np.sqrt(2 * self._unit_bound.diagonal())
        area = np.prod(sides / lobes.moments.widths(lobes.stretch))
        self._area = max(float(area) - (1 + lobes.strong) * math.pi * MAIN_LOBE**2, 0.0)
        heights, errors = lobes.heights[lobes.strong :], lobes.errors[lobes.strong :]
        _, bins = np.unique(np.rint(heights / _BIN), return_inverse=True)
        self._counts = np.bincount(bins)
        self._heights = np.bincount(bins, heights) / self._counts
        self._squares = np.array(
            [[np.bincount(bins, one * other) for one in errors.T] for other in errors.T]
        )

    def at(self, snr: float) -> Outlook:
        """``snr`` is a power ratio."""
        far, crowd, far_square = self._far(snr)
        near, alone, wins = self._near(snr, crowd)
        wrong, bound = min(far + float(near @ alone), 1.0), self._unit_bound / snr
        near = near * wins * min(wrong / max(float(near @ wins), 1e-300), 1.0)
        errors = self.lobes.errors[: near.size]
        mse = (1 - wrong) * bound + (errors.T * near) @ errors
        return Outlook(wrong, mse + max(wrong - near.sum(), 0.0) * far_square, bound)

    def _far(self, snr: float) -> tuple[float, float, Doubles]:
        """The chance that noise or a weak lobe tops the main peak, and the mean square error.

        Between them comes the area of pure noise that would hold as many such rivals.
        """
        each = (beats(self._heights, snr) - math.exp(-snr / 2) / 2) * _freedom(self._heights)
        each = np.maximum(each, 0.0)
        lobes, root = float(each @ self._counts), math.sqrt(snr)
        # Climbing adds two degrees of freedom, so twice the main peak's power is χ′²(4, 2·SNR).
        height = np.arange(0.025, min(root, 40) + 6, 0.05)
        chances = 0.1 * height**2 / root * special.i1e(2 * root * height)
        chances *= np.exp(-((height - root) ** 2))
        peaks = _noise_peaks(height**2)
        noise = self._area * float(chances @ peaks)
        if noise + lobes < 1e-300:
            return 0.0, 0.0, self._guess
        square = (noise * self._guess + self._squares @ each) / (noise + lobes)
        if lobes > 1e4 * noise:
            return -math.expm1(-lobes), 0.0, square
        # Rivals come in crowds when the main peak is low, and only one of a crowd can win.
        crowd = self._area * (1 + lobes / noise)
        return float(chances @ -np.expm1(-crowd * peaks)), crowd, square

    def _near(self, snr: float, crowd: float) -> tuple[Doubles, Doubles, Doubles]:
        """The chance that each strong lobe is the best of them and tops the main peak.

        Then, if it does, the chances that no far rival tops the main peak, and none the lobe.
        """
        heights = self.lobes.heights[: self.lobes.strong]
        chances, alone, wins = beats(heights, snr), *np.ones((2, heights.size))
        if chances.sum() > WRONG_SHARE / 5:
            # Several may top the main peak at once; fixed draws show which of them wins.
            means, noise = self._draws
            powers = np.abs(math.sqrt(snr) * means + noise) ** 2
            best, size = powers.argmax(axis=1), means.size
            counts = np.bincount(best, minlength=size)[1:] + 0.1
            chances *= counts / (np.sum(powers[:, 1:] > powers[:, :1], axis=0) + 0.1)
            # Climbing adds 1 to a peak's power, on average.
            alone, wins = (
                (np.bincount(best, np.exp(-crowd * _noise_peaks(level + 1)), size)[1:] + 0.1)
                / counts
                for level in (powers[:, 0], powers.max(axis=1))
            )
        odds = chances * _freedom(heights)
        return odds / (max(1 - chances.sum(), 0.0) + odds.sum()), alone, wins

    @cached_property
    def _draws(self) -> tuple[Complexes, Complexes]:
        """The echo and the noise at the main peak and at each strong lobe."""
        matrix = self.lobes.correlations()
        values, vectors = np.linalg.eigh(matrix)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.conj().T
        return matrix[:, 0], _white_noise(values.size) @ root.T


@cache
def _white_noise(columns: int) -> Complexes:
    parts = np.random.default_rng(0).standard_normal((columns, _DRAWS, 2)) / math.sqrt(2)
    return (parts[..., 0] + 1j * parts[..., 1]).T


def beats(heights: Doubles, snr: float) -> Doubles:
    """The chance that noise lifts a point with correlation ρ above the true one.

    It is Q₁(a, b) − ½·exp(−SNR/2)·I₀(ab) with a², b² = SNR·(1 ∓ √(1 − ρ²))/2. Written as an
    integral over an angle, it keeps its precision far out in the tail.
    """
    # With tan(φ/2) spread evenly in its logarithm, the rule follows the spike that ρ → 1 makes.
    tangents = np.exp(np.arange(-14.0, 14.0, 0.25))
    weights = 0.25 * tangents / (1 + tangents**2) / math.pi
    heights = np.minimum(heights, 1 - 1e-12)[:, None]
    share = (1 - heights**2) / (1 + heights * (1 - tangents**2) / (1 + tangents**2))
    return np.asarray(np.exp(-snr / 2 * share) @ weights)


def _noise_peaks(level: Doubles) -> Doubles:
    """The mean number of noise peaks over a power level, per square radian of window."""
    level = np.maximum(level, 1.5)
    return np.asarray((2 * level - 1) / math.tau * np.exp(-level))


def _freedom(heights: Doubles) -> Doubles:
    """A lobe's top moves with the noise, which raises its chance above that of a fixed point."""
    return (1 + heights) / (2 * heights)


def mean_outlook(forecasts: Sequence[Forecast], snr: float) -> Outlook:
    """The outlook when several codes take turns."""
    each = [forecast.at(snr) for forecast in forecasts]
    return Outlook(
        float(np.mean([one.p_wrong_peak for one in each])),
        np.mean([one.mse for one in each], axis=0),
        np.mean([one.bound for one in each], axis=0),
    )


def threshold_db(forecasts: Sequence[Forecast]) -> float | None:
    """The SNR above which under 1% of estimates land on a wrong peak; None if there is none."""
    return _lowest_db(forecasts, lambda outlook: outlook.p_wrong_peak <= WRONG_SHARE)


def trusted_db(forecasts: Sequence[Forecast]) -> float | None:
    """The SNR above which, besides, both total MSEs are within 1 dB of their bounds."""

    def holds(outlook: Outlook) -> bool:
        close = bool(np.all(outlook.mse.diagonal() <= TRUSTED_RATIO * outlook.bound.diagonal()))
        return close and outlook.p_wrong_peak <= WRONG_SHARE

    return _lowest_db(forecasts, holds)


def _lowest_db(forecasts: Sequence[Forecast], holds: Callable[[Outlook], bool]) -> float | None:
    def holds_at(decibels: float) -> bool:
        return holds(mean_outlook(forecasts, 10 ** (decibels / 10)))

    # From above, because a distant lobe can spoil the MSE long after it has become rare.
    high = HIGHEST_DB
    if not holds_at(high):
        return None
    while high > LOWEST_DB and holds_at(high - 3):
        high -= 3
    low = high - 3
    while high - low > 0.05:
        middle = (low + high) / 2
        low, high = (low, middle) if holds_at(middle) else (middle, high)
    return round(high, 1)
