"""Echoes that may be no targets of their own, but the distortion of another.

A gain that varies over the band or the CPI turns one echo into several points, the paired echoes
of the textbooks, which fit so well that only noise is left. No residual can tell them from real
targets; only where they lie does. Distances are in radians of RMS phase, 1.8 to a resolution cell.
"""

import math

import numpy as np

from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.fit import Fit

CELL = math.pi / math.sqrt(3)
#: Fading, or the loss of a part of the band, is up to 1.5 cycles of gain over the CPI or the band.
_FADING = 1.5 * CELL
#: Ripple has up to nine cycles over the band. Each pair of its echoes is at least 7 dB down,
#: which takes 50° or 7 dB of peak ripple.
_RIPPLE, _PAIRED_POWER = 9 * CELL, 0.2
#: Ripple leaves the velocity as it is, to a quarter of a cell.
_ONE_VELOCITY = 0.5


def are_twins(delay: float, dilation: float, plan: Plan) -> bool:
    """Whether echoes that differ by so much might be one that fades."""
    (by_delay, _), (_, by_dilation) = plan.curvature
    return by_delay * delay**2 + by_dilation * dilation**2 < _FADING**2


def move_together(dilation: float, plan: Plan) -> bool:
    """Whether echoes that differ by so much have one velocity."""
    return plan.curvature[1][1] * dilation**2 < _ONE_VELOCITY**2


def share_phases(delay: float, dilation: float, plan: Plan) -> bool:
    """Whether echoes that differ by so much overlap, and only their envelopes tell them apart."""
    pulses = plan.pulses
    if not abs(delay) < pulses.width < math.inf:
        return False
    turns = pulses.carriers * (delay + dilation * pulses.slow_times)[:, np.newaxis]
    return bool(abs(np.exp(1j * math.tau * turns).sum() / turns.size) ** 2 > 0.5)


def is_paired(fit: Fit, fits: list[Fit], plan: Plan) -> bool:
    """Whether this echo and another, or the direct path, may be one distorted echo."""
    by_delay = math.sqrt(plan.curvature[0][0])
    overlapping = 1.1 * plan.pulses.width

    def is_on_lobe(apart: float) -> bool:
        """A pulse of the wrong shape leaves the difference on its grating lobes."""
        return apart < overlapping and abs(math.remainder(apart, plan.lobe)) * by_delay < 2

    if fit.distorted or (plan.task.direct_path and are_twins(fit.delay, fit.dilation, plan)):
        return True
    leakage = plan.task.remove_leakage
    if leakage and move_together(fit.dilation, plan) and is_on_lobe(abs(fit.delay)):
        return True
    for other in fits:
        apart, drift = abs(other.delay - fit.delay), other.dilation - fit.dilation
        if other is fit or (apart >= overlapping and apart * by_delay >= _RIPPLE):
            continue
        alike = other.energy > _PAIRED_POWER * fit.energy
        if are_twins(apart, drift, plan) or (
            alike and share_phases(other.delay - fit.delay, drift, plan)
        ):
            return True
        weaker, stronger = sorted((other.energy, fit.energy))
        if not move_together(drift, plan) or weaker > _PAIRED_POWER * stronger:
            continue
        # Clutter that pulls the phases of the leakage copies an echo to any distance within it.
        if apart * by_delay < _RIPPLE or is_on_lobe(apart) or (leakage and apart < overlapping):
            return True
    return False
