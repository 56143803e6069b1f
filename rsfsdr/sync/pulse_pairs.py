"""Retune hopping: whether what the echoes leave unexplained is due to the LO's phases.

A retuned LO's phase is independent from pulse to pulse. A walker's limbs, or an echo beyond the
search window, leave energy too, but its phase runs on from each pulse z_k to the next. The
pulse-pair sum

    R(τ) = Σ_k z_(k+1)·conj(z_k)·exp(j·2π·(f_(k+1) − f_k)·τ)

then has a peak at their delay τ. With independent phases, |R|² is about exponential at each τ, with
the mean Σ |z_(k+1)·z_k|². With coherent ones it is K·ρ² times that, for K pairs and the echo's
share ρ of the power.
"""

import math

import numpy as np

from rsfsdr.estimator.array.channels import residual_of
from rsfsdr.estimator.decision.scene import Scene
from rsfsdr.estimator.matched_filter import compress
from rsfsdr.estimator.model.sensitivity import gate_levels_of

#: The chance that independent phases pass for coherent ones.
_RISK = 1e-3
_OVERSAMPLING = 4


def has_random_phases(scene: Scene, step: float) -> bool:
    """Whether the gate with the most left holds an echo that is incoherent from pulse to pulse.

    ``step`` is that between the carriers.
    """
    residual = residual_of(scene).channels[0]
    pulses, delays = residual.model.disturbance.cpi.pulses, residual.model.plan.search.grid.delays
    levels = gate_levels_of(residual)
    # Echoes only add to the noise. Many gates far under it show the beats of an interferer.
    if np.quantile(levels, 0.25) < 1 / 2:
        return False
    delay = delays.item(int(levels.argmax()))
    tones = np.arange(pulses.positions.size) * pulses.carriers.shape[1]
    gate = compress(residual.samples, pulses, tones, np.array([[delay, 0, 0]]), 1, np.ones((1, 1)))
    values = gate.ravel().astype(np.complex128)
    pairs = values[1:] * values[:-1].conj()
    hops = np.rint(np.diff(pulses.carriers[:, 0]) / (step or 1.0)).astype(np.int64)
    sums = np.zeros(_OVERSAMPLING * (np.ptp(hops) + 1), np.complex128)
    np.add.at(sums, hops - hops.min(), pairs)
    peak = np.abs(np.fft.fft(sums)).max() ** 2
    # A weak echo cannot show its coherence, so the peak must also fall well short of its due.
    due = pairs.size * (1 - 1 / levels.max()) ** 2
    return bool(peak <= min(math.log(sums.size / _RISK), due / 2) * np.vdot(pairs, pairs).real)
