"""Wind and phase noise: what the still scene leaves after its mean is gone.

The model is measured from the samples, less the echoes found so far. The samples then hold
R⁻¹ times that residual, so that the search and the refinement see one likelihood.
"""

import math

import numpy as np

from rsfsdr.estimator.cfar import likelihood_gain
from rsfsdr.estimator.disturbance.covariance import Variances, factorise, fit_phase, fit_wind
from rsfsdr.estimator.disturbance.slow_time import WIDTHS, swaying_level
from rsfsdr.estimator.disturbance.whitening import Whitener, analyse, modulation_in, synthesise
from rsfsdr.estimator.disturbance.zone import Zone
from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Complexes, Doubles, Products, Singles

#: The variance of a phase that was fitted to each pulse, which leaves nothing to measure it by.
_UNKNOWN = 1e7
#: The chance of keeping a part of the model that is not there. Its variances are then small.
_NEEDLESS_RISK = 0.05


class Modulation:
    def __init__(self, samples: Complexes, plan: Plan, zone: Zone) -> None:
        self._samples, self._plan, self.zone = samples, plan, zone
        _, shapes, modes = zone.phase_shapes.shape
        self._variances = Variances(np.zeros(modes), np.zeros(modes), np.zeros(shapes))
        self._width, self._wind, self._passes = WIDTHS.size // 2, np.zeros(modes), 2
        #: What has been taken out of the samples, as [cell, mode].
        self._taken = np.zeros((zone.basis.members.size, modes), dtype=np.complex128)
        self.whitener = Whitener(
            zone.basis, np.zeros(self._taken.shape), np.zeros((len(self._taken), 0, modes), complex)
        )

    @property
    def is_measured(self) -> bool:
        return self._passes == 1

    def measure(self, noise: float, weights: Doubles) -> bool:
        """Fit the model, and whiten by it. False if the samples show neither wind nor phase noise.

        ``weights`` are the white noise over that on each pulse's carrier.
        """
        zone, variances, turned = self.zone, self._variances, self._plan.task.phases_from_leakage
        residual, shares = self._residual(), weights[zone.basis.members[zone.cells]]
        cells = residual[zone.cells] * np.sqrt(shares / noise)[:, None]
        spectra, scales = zone.spectra[:, zone.cells] * shares, np.ones(len(zone.phase_shapes))
        spectra, scales[zone.carriers] = np.ascontiguousarray(spectra), np.sqrt(shares)
        shapes = zone.phase_shapes * scales[:, None, None]
        for _ in range(self._passes):
            # The phase goes first. It spoils one part of each value, and the other shows the wind.
            by_phase = fit_phase(cells, shapes, zone.carriers, spectra[self._width], variances)
            if turned:
                variances.phase[0] = _UNKNOWN
            self._width, by_wind = fit_wind(
                cells, shapes, zone.carriers, spectra, self._width, variances
            )
        self._passes = 1
        windy = by_wind > likelihood_gain(variances.wind.size + 1, _NEEDLESS_RISK)
        jittery = turned or by_phase > likelihood_gain(variances.phase.size, _NEEDLESS_RISK)
        self._wind = variances.wind * windy
        applied = Variances(self._wind, np.zeros(self._wind.size), variances.phase * jittery)
        inverse, factors = factorise(shapes, zone.carriers, spectra[self._width], applied)
        damping = np.zeros(residual.shape)
        phase = np.zeros((len(residual), *factors.shape[1:]), dtype=np.complex128)
        damping[zone.cells], phase[zone.cells] = 1 - inverse, factors
        self.whitener = Whitener(zone.basis, damping, phase)
        self.cell_shares = self._cell_shares()
        self._whiten(residual)
        return bool(windy or jittery)

    def whiten(self) -> None:
        """Bring the samples up to date after an echo was added to them or taken from them."""
        self._whiten(self._residual())

    def _cell_shares(self) -> Singles:
        """The share of an echo that the whitener leaves, as [cell, gate of ``zone.gates``]."""
        overlaps, phase = self.zone.gates[1].T.astype(np.float32), self.whitener.phase
        parts = phase.astype(np.complex64).view(np.float32).reshape(*phase.shape, 2).swapaxes(2, 3)
        lost = (parts.reshape(-1, len(overlaps)) @ overlaps).reshape(
            len(phase), -1, overlaps.shape[1]
        )
        shares = 1 - self.whitener.damping.astype(np.float32) @ overlaps**2
        return np.asarray(np.maximum(shares - np.einsum("cig,cig->cg", lost, lost) / 2, 0))

    def swaying_level(self, delay: float, dilation: float) -> float:
        """See ``slow_time.swaying_level``."""
        zone, plan = self.zone, self._plan
        if not (power := float(zone.overlaps(np.array(delay)) ** 2 @ self._wind)):
            return 1.0
        basis, times = zone.basis, zone.times * plan.longest_slow_time
        turns = plan.pulses.carriers[basis.members, 0] * times * (dilation / (1 + dilation))
        return swaying_level(
            zone.times, basis.bounds, basis.polynomials, power * zone.spectra[self._width],
            float(WIDTHS[self._width]), power, -math.tau * turns,
        )  # fmt: skip

    def _residual(self) -> Products:
        basis = self.zone.basis
        return self._taken + analyse(self._samples, self.zone.starts, 0, basis.length, basis)

    def _whiten(self, residual: Products) -> None:
        taken = modulation_in(residual, self.whitener)
        synthesise(self._samples, self.zone.starts, self.zone.basis, self._taken - taken)
        self._taken = taken
