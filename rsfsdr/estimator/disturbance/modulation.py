"""Wind and phase noise: what the still scene leaves after its mean is gone.

The model is measured from the samples, less the echoes found so far. The samples then hold
R⁻¹ times that residual, so that the search and the refinement see one likelihood.
"""

import math

import numpy as np

from rsfsdr.estimator.cfar import likelihood_gain
from rsfsdr.estimator.disturbance.covariance import Measured, Variances, fit_model, invert
from rsfsdr.estimator.disturbance.slow_time import WIDTHS, swaying_level
from rsfsdr.estimator.disturbance.whitening import Whitener, analyse, modulation_in, synthesise
from rsfsdr.estimator.disturbance.zone import Zone
from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Complexes, Doubles

#: The chance of keeping a part of the model that is not there. Its variances are then small.
_NEEDLESS_RISK = 0.05


class Modulation:
    def __init__(self, samples: Complexes, plan: Plan, zone: Zone) -> None:
        self._samples, self._plan, self.zone = samples, plan, zone
        shapes, modes = len(zone.phase_shapes), zone.phase_shapes.shape[1] // 2
        self._variances = Variances(np.zeros(modes), np.zeros(modes), np.zeros(shapes))
        self._width, self._wind, self.is_measured = WIDTHS.size // 2, np.zeros(modes), False
        #: What has been taken out of the samples, as [cell, mode].
        self._taken = np.zeros((zone.basis.members.size, len(zone.basis.modes)), np.complex64)

    def measure(self, noise: float, weights: Doubles) -> bool:
        """Fit the model, and whiten by it. False if the samples show neither wind nor phase noise.

        ``weights`` are the white noise over that on each pulse's carrier.
        """
        zone, variances, turned = self.zone, self._variances, self._plan.task.phases_from_leakage
        shares = np.multiply(weights[zone.cell_pulses], zone.varying, dtype=np.float32)
        measured = Measured(self._residual(), zone.phase_shapes, zone.spectra, shares, noise)
        for _ in range(1 if self.is_measured else 2):
            self._width, by_phase, by_wind = fit_model(measured, variances, self._width, turned)
        windy = by_wind > likelihood_gain(variances.wind.size + 1, _NEEDLESS_RISK)
        jittery = turned or by_phase > likelihood_gain(variances.phase.size, _NEEDLESS_RISK)
        self._wind, self.is_measured = variances.wind * windy, True
        applied = Variances(self._wind, np.zeros(self._wind.size), variances.phase * jittery)
        #: The share of an echo that is left, as [gate of ``zone.gates``, cell], and its means.
        damping, phase, self.cell_shares, self.gate_shares = invert(
            measured, applied, self._width, zone.gate_overlaps
        )
        self.whitener = Whitener(zone.basis, damping, phase)
        self._whiten(measured.values)
        return bool(windy or jittery)

    def whiten(self) -> None:
        """Bring the samples up to date after an echo was added to them or taken from them."""
        self._whiten(self._residual())

    def swaying_level(self, delay: float, dilation: float) -> float:
        """See ``slow_time.swaying_level``."""
        zone, plan = self.zone, self._plan
        if not (power := float(zone.overlaps(np.array([delay]))[0] ** 2 @ self._wind)):
            return 1.0
        basis, times = zone.basis, zone.times * plan.longest_slow_time
        turns = plan.pulses.carriers[basis.members, 0] * times * (dilation / (1 + dilation))
        return swaying_level(
            zone.times, basis.bounds, basis.polynomials, zone.spectra[self._width],
            float(WIDTHS[self._width]), power, -math.tau * turns,
        )  # fmt: skip

    def _residual(self) -> Complexes:
        basis = self.zone.basis
        cells = analyse(self._samples, self.zone.starts[np.newaxis], 0, 0, basis.length, basis)
        return self._taken + cells[:, 0]

    def _whiten(self, residual: Complexes) -> None:
        taken = modulation_in(residual, self.whitener.damping, self.whitener.phase)
        synthesise(self._samples, self.zone.starts, self.zone.basis, self._taken - taken)
        self._taken = taken
