"""Where the window reaches beyond a PRI, the CPIs before and after spill echoes into this one."""

from collections.abc import Sequence

import numpy as np

from rsfsdr.estimator.decision.scene import Echo, Wave
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.model.replicas import replicas_at, subtract_wave
from rsfsdr.simd.arrays import Complexes

#: An echo's pulses from other CPIs are subtracted too if each has this SNR.
_LEAST_SNR = 4.0


def spill_of(
    echoes: Sequence[Echo], residual: Complexes, disturbance: Disturbance
) -> tuple[Wave, ...]:
    """Those pulses of each echo, strongest first. The ``residual`` is used up."""
    cpi, noise, spills = disturbance.cpi, disturbance.noise.power, []
    for echo in sorted(echoes, key=lambda echo: -echo.energy):
        if echo.energy > _LEAST_SNR * noise * cpi.pulses.positions.size:
            spills.append(_spill(echo, residual, disturbance))
            subtract_wave(residual, *spills[-1], cpi.real)
    return tuple(spills)


def _spill(echo: Echo, residual: Complexes, disturbance: Disturbance) -> Wave:
    """A pulse that is clearly not as the echo predicts gets an amplitude of its own."""
    others, noise, (delay, dilation, curvature, *_) = (
        disturbance.cpi.others,
        disturbance.noise.power,
        echo.place,
    )
    assert others is not None
    place, removed = (
        np.array([(delay, dilation, curvature or 0.0)]),
        disturbance.losses.cleaned.removed,
    )
    (starts,), ((rows, _, _),), _ = replicas_at(place, others, removed, np.ones(2))
    received = residual.take(starts[:, None] + np.arange(rows.shape[1]), mode="clip")
    energies = np.maximum((np.abs(rows) ** 2).sum(axis=1), 1e-6)
    own = (rows.conj() * received).sum(axis=1) / energies
    limit = np.maximum(9 * noise / energies, 0.003 * abs(echo.amplitude) ** 2)
    amplitudes = np.where(abs(own - echo.amplitude) ** 2 > limit, own, echo.amplitude)
    # Each pulse is listed twice; the place that explains clearly more wins, or else the first.
    moved_on, looped = (abs(own) ** 2 * energies).reshape(2, -1)
    second = looped > 1.1 * moved_on + 4 * noise
    amplitudes *= np.concatenate([~second, second])
    return Wave(starts, rows * amplitudes.astype(np.complex64)[:, None])
