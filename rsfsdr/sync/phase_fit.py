"""The lock's unknowns from the phases of the direct path's pulses, by generalised least squares.

A pulse that comes e samples later than the lock says is turned by −e times its frequency f_k, in
turns per sample. With t_k from −1 to 1 over the pulses, its phase in turns is

    θ_k = θ_0 − f_k·(delay + drift·t_k) + offset·t_k + ψ(f_k) + w_k + n_k.

ψ is what ripple and still clutter add on each carrier. It is a random effect, so pulses that share
a carrier fix the drift to the precision that clutter removal needs. n is white. w is a random walk
between the LOs; where it shows, the fit takes the differences from pulse to pulse instead.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, ratio_limit, sigmas_of
from rsfsdr.simd.arrays import Doubles, Integers, Products
from rsfsdr.sync.phase_reference import LEAST_PULSE_SNR

#: The RMS of ψ that the fit expects until the carriers show more, in turns.
_RIPPLE = 0.1 / math.tau
#: The scatter on each carrier is believed if it has this many degrees of freedom.
_LEAST_REPEATS = 4


class PhaseFit(NamedTuple):
    #: θ_0, delay, drift and offset, and their standard deviations. Real samples have no offset.
    unknowns: Doubles
    stds: Doubles
    #: The variance of each pulse's phase that the fit leaves, in turns squared.
    variance: float
    #: w + n for each pulse, if the LOs move so far that the pulses must be turned one by one.
    wander: Doubles | None = None


class PhaseModel:
    """For pulses of these frequencies and times. ``slots`` numbers their carriers."""

    def __init__(self, steps: Doubles, times: Doubles, slots: Integers, real: bool) -> None:
        columns = [np.ones(times.size), -steps, -steps * times, times]
        self.design = np.stack(columns[: 4 - real], axis=1)
        self._real, self._slots, self._fixed = real, slots, 4 - real
        self._whole = np.c_[self.design, np.eye(slots.max() + 1)[slots]]
        self._normal = self._whole.T @ self._whole

    def fit(self, values: Products, good: NDArray[np.bool_], noise: float, snr: float) -> PhaseFit:
        """From the ``good`` pulses, which have this ``snr``. ``noise`` is n's variance or more."""
        kept, whole, common = values[good], self._whole[good], values.sum()
        turns = np.angle(kept * common.conjugate()) / math.tau
        normal = self._normal if good.all() else whole.T @ whole
        repeats = kept.size - int(np.count_nonzero(normal.diagonal()[self._fixed :])) - 2
        unknowns, stds, variance = self._solve(whole, normal, turns, noise, repeats)
        wander = None
        # Noise that was turned pulse by pulse would add up as a direct path does.
        if not self._real and repeats >= _LEAST_REPEATS and snr > (1 + LEAST_PULSE_SNR) * good.size:
            left = turns - whole @ unknowns
            if self._wanders(left, np.abs(kept), self._slots[good], repeats, snr):
                unknowns, stds, variance, wander = self._fit_walk(kept, good, common, repeats)
        unknowns[0] += np.angle(common) / math.tau
        return PhaseFit(unknowns[: self._fixed], stds[: self._fixed], variance, wander)

    def _solve(
        self, whole: Doubles, normal: Doubles, turns: Doubles, noise: float, repeats: int
    ) -> tuple[Doubles, Doubles, float]:
        """All unknowns with ψ, the deviations of the first ones, and the variance of n."""
        fixed, products, ripple = self._fixed, whole.T @ turns, _RIPPLE**2
        # A short or regular code may not fix every unknown. Then the lock keeps what it had.
        prior = 1e-9 * normal.diagonal() + 1e-12
        if repeats >= _LEAST_REPEATS:
            # Still echoes count as noise in ``noise``, though they are the same on each carrier.
            prior[fixed:] = 1e-5
            free = np.linalg.solve(normal + np.diag(prior), products)
            left = turns - whole @ free
            noise = float(left @ left) / repeats + 1e-15
            carriers = free[fixed:]
            ripple = max(ripple, float(carriers @ carriers - noise) / carriers.size)
        prior[fixed:] = max(noise / ripple, 1e-7)
        solved = np.linalg.solve(
            normal + np.diag(prior), np.c_[products, np.eye(len(normal), fixed)]
        )
        return (
            np.asarray(solved[:, 0], float),
            np.sqrt(np.abs(solved[:fixed, 1:].diagonal()) * noise),
            noise,
        )

    def _wanders(
        self, left: Doubles, sizes: Doubles, slots: Integers, repeats: int, snr: float
    ) -> bool:
        """Whether the LOs' phase is too slow or too large to count as a small, white noise.

        Noise, wind and movers scatter a carrier's magnitudes as much as its phases. An LO does not.
        """
        means = (np.bincount(slots, sizes) / np.maximum(np.bincount(slots), 1))[slots]
        scatter = float(np.sum((sizes / np.maximum(means, 1e-300) - 1) ** 2)) / repeats
        variance = math.tau**2 * float(left @ left) / repeats
        if variance <= scatter * ratio_limit(repeats, ASSUMPTION_RISK):
            return False
        correlation = float(left[1:] @ left[:-1]) / float(left @ left)
        # A phase φ that is taken to first order leaves φ²/2 of the direct path.
        nonlinear = variance**2 * snr / 2 > 1
        return nonlinear or correlation > sigmas_of(ASSUMPTION_RISK) / math.sqrt(repeats)

    def _fit_walk(
        self, kept: Products, good: NDArray[np.bool_], common: complex, repeats: int
    ) -> tuple[Doubles, Doubles, float, Doubles]:
        whole, pulses = self._whole[good], np.flatnonzero(good)
        turns = np.unwrap(np.angle(kept * common.conjugate())) / math.tau
        weights = np.diff(pulses) ** -0.5
        steps = np.diff(whole, axis=0) * weights[:, None]
        unknowns, stds, variance = self._solve(
            steps, steps.T @ steps, np.diff(turns) * weights, 0.0, repeats
        )
        left = turns - whole @ unknowns
        unknowns[0] = left.mean()
        return unknowns, stds, variance, np.interp(np.arange(good.size), pulses, left - unknowns[0])
