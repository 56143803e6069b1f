"""Wind, phase noise and gain: what the still scene leaves after its mean is gone.

The model is measured from the samples, less the echoes found so far.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.cfar import likelihood_gain
from rsfsdr.estimator.decision.space import Place
from rsfsdr.estimator.disturbance.covariance import Measured, Variances, fit_model, invert
from rsfsdr.estimator.disturbance.slow_time import WIDTHS, swaying_level
from rsfsdr.estimator.disturbance.whitening import Whitener, analyse, modulation_in, synthesise
from rsfsdr.estimator.disturbance.zone import Zone
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Complexes, Doubles, Singles

#: The chance of keeping a part of the model that is not there. Its variances are then small.
_NEEDLESS_RISK = 0.05
#: The wind's power rests on few values, and too shallow a null costs more than too deep a one.
#: On windy streets the errors are least with the estimate raised by about this factor.
_WIND_LOADING = 1.3


@dataclass(frozen=True, eq=False)
class Modulation:
    zone: Zone
    #: As they were fitted, with the number of the spectrum's width; and the wind that is whitened.
    variances: Variances
    width: int
    wind: Doubles
    whitener: Whitener
    #: The share of an echo that is left, as [gate of ``zone.gates``, cell], and its means.
    cell_shares: Singles
    gate_shares: Doubles

    @property
    def kept(self) -> Doubles:
        """The share of its independent values that each of those gates has left.

        It is (Σλ)²/(N·Σλ²) for the cells' shares λ, and phase noise takes up to half of the rest.
        """
        shares = self.cell_shares * self.zone.varying
        spread = np.einsum("gc,gc->g", shares, shares) / np.count_nonzero(self.zone.varying)
        return np.asarray(np.maximum(self.gate_shares, self.gate_shares**2 / (2 * spread + 1e-30)))

    def whiten(self, samples: Complexes) -> None:
        """Turn y into R⁻¹y."""
        taken = modulation_in(
            _cells(samples, self.zone), self.whitener.damping, self.whitener.phase
        )
        synthesise(samples, self.zone.starts, self.zone.basis, -taken)

    def swaying_level(self, place: Place, pulses: Pulses) -> float:
        """See ``slow_time.swaying_level``."""
        zone, basis = self.zone, self.zone.basis
        if not (power := float(zone.overlaps(np.array([place.delay]))[0] ** 2 @ self.wind)):
            return 1.0
        turns = pulses.carriers[basis.members, 0] * zone.seconds()
        phases = turns * (-math.tau * place.dilation / (1 + place.dilation))
        return swaying_level(
            zone.times, basis.bounds, basis.polynomials, zone.spectra[self.width],
            float(WIDTHS[self.width]), power, phases,
        )  # fmt: skip


def measured_modulation(
    samples: Complexes,
    zone: Zone,
    noise: float,
    weights: Doubles,
    unknown: NDArray[np.bool_],
    last: Modulation | None,
) -> Modulation | None:
    """None if the samples show no modulation. The fit starts from the ``last`` one of this zone.

    ``weights`` are the white noise over that on each pulse's carrier.
    """
    shapes, modes = len(zone.shapes), zone.shapes.shape[1] // 2
    variances, width = (
        Variances(np.zeros(modes), np.zeros(modes), np.zeros(shapes)),
        len(zone.spectra) // 2,
    )
    if last is not None:
        variances, width = Variances(*(part.copy() for part in last.variances)), last.width
    shares = np.multiply(weights[zone.cell_pulses], zone.varying, dtype=np.float32)
    measured = Measured(_cells(samples, zone), zone.shapes, zone.spectra, shares, noise)
    for _ in range(1 if last else 2):
        width, by_phase, by_wind = fit_model(measured, variances, width, unknown)
    windy = by_wind > likelihood_gain(modes + 1, _NEEDLESS_RISK)
    jittery = bool(unknown.any()) or by_phase > likelihood_gain(shapes, _NEEDLESS_RISK)
    if not (windy or jittery):
        return None
    # N channels hear the same wind. A beam holds N times as much of it if it points at the trees,
    # and no more than one channel on average, so the geometric mean is allowed for.
    wind = variances.wind * (_WIND_LOADING * windy * math.sqrt(zone.channels))
    applied = Variances(wind, np.zeros(modes), variances.phase * jittery)
    damping, phase, cell_shares, gate_shares = invert(measured, applied, width, zone.gate_overlaps)
    whitener = Whitener(zone.basis, damping, phase)
    return Modulation(zone, variances, width, applied.wind, whitener, cell_shares, gate_shares)


def _cells(samples: Complexes, zone: Zone) -> Complexes:
    return analyse(samples, zone.starts[np.newaxis], 0, 0, zone.basis.length, zone.basis)[:, 0]
