"""Echoes that may be no targets of their own, but the distortion of another.

Several points can fit one distorted echo so well that only noise is left. What gives them away is
where they lie. Distances here are in radians of RMS phase; a resolution cell is 1.8.
"""

import math

from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.residual import Fit

#: An echo that fades during the CPI, or loses part of its band, splits into two this close.
_TWINS = 2.7
#: Ripple gives paired echoes that are this many times weaker or more, and at most this far away.
_RATIO, _REACH = 5.0, 16.0
#: Echoes this close in dilation move together.
_TOGETHER = 0.5


def are_twins(delay: float, dilation: float, plan: Plan) -> bool:
    """Whether echoes that differ by so much might be one."""
    (by_delay, _), (_, by_dilation) = plan.curvature
    return by_delay * delay**2 + by_dilation * dilation**2 < _TWINS**2


def move_together(dilation: float, plan: Plan) -> bool:
    """Whether echoes that differ by so much have one velocity."""
    return plan.curvature[1][1] * dilation**2 < _TOGETHER**2


def has_relative(fit: Fit, fits: list[Fit], plan: Plan) -> bool:
    by_delay = math.sqrt(plan.curvature[0][0])
    overlapping = 1.1 * plan.pulses.width

    def is_on_lobe(apart: float) -> bool:
        """A pulse of the wrong shape leaves the difference on its grating lobes."""
        return apart < overlapping and abs(math.remainder(apart, plan.lobe)) * by_delay < 2

    if plan.task.direct_path and are_twins(fit.delay, fit.dilation, plan):
        return True
    leakage = plan.task.remove_leakage
    if leakage and move_together(fit.dilation, plan) and is_on_lobe(abs(fit.delay)):
        return True
    for other in fits:
        apart, drift = abs(other.delay - fit.delay), other.dilation - fit.dilation
        if other is not fit and are_twins(apart, drift, plan):
            return True
        if not move_together(drift, plan) or 1 / _RATIO < other.energy / fit.energy < _RATIO:
            continue
        # Clutter that pulls the phases of the leakage copies an echo to any distance within it.
        if apart * by_delay < _REACH or is_on_lobe(apart) or (leakage and apart < overlapping):
            return True
    return False
