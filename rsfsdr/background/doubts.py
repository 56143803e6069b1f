"""Count the errors of what was learned in each echo's threshold and error bars.

The estimator measures the background's usual error as a part of the noise. This adds what is
particular to an echo's gate: a background that a mover has hidden, or that drifts, and what a
stronger echo leaves beside it.
"""

from dataclasses import replace

import numpy as np

from rsfsdr.background.rows import Rows
from rsfsdr.estimator.detection.detector import Estimates
from rsfsdr.estimator.detection.distortion import are_twins
from rsfsdr.estimator.detection.echoes import Echo
from rsfsdr.estimator.plan import EDGE_SIGMAS, Plan
from rsfsdr.sync.observation import Observation, Subtracted

#: An echo is an absence if the samples hold under this share of what the background does there.
_GONE = 0.6


def with_doubts(found: Estimates, observation: Observation, plan: Plan, rows: Rows) -> Estimates:
    if (subtracted := observation.subtracted) is None:
        return found
    kept: list[Echo] = []
    for echo in found.echoes:
        delay = echo.delay + (1 / echo.stretch - 1) * plan.middle
        factor = float(subtracted.noise[rows.gate_at(delay)])
        residue = sum(_residue(one, echo, plan, observation.reference_snr) for one in kept)
        if echo.significance < plan.threshold * (factor + residue):
            continue
        if not _is_absence(echo, plan, subtracted):
            covariance, significance = echo.covariance * factor, echo.significance / factor
            kept.append(replace(echo, covariance=covariance, significance=significance))
    return replace(found, echoes=kept)


def _residue(strong: Echo, weak: Echo, plan: Plan, reference_snr: float) -> float:
    """The SNR that one echo may leave in the cell of another.

    The error of the response leaves 1/SNR of it wherever its pulse reaches. An amplitude that goes
    as 1/R² changes by the share 2·ΔR/R within the CPI, and a ramp leaves a twelfth of that squared.
    """
    apart, width = strong.delay - weak.delay, plan.pulses.width
    share = (abs(apart) < width) / reference_snr
    if are_twins(apart, 1 / strong.stretch - 1 / weak.stretch, plan):
        walk = 2 * plan.middle * (1 / strong.stretch - 1)
        share += (2 * walk / max(strong.delay, width)) ** 2 / 12
    return strong.snr * share


def _is_absence(echo: Echo, plan: Plan, subtracted: Subtracted) -> bool:
    """What leaves the background leaves its own negative, which stands still."""
    if (echo.stretch - 1) ** 2 > EDGE_SIGMAS**2 * echo.covariance[1, 1] * echo.local_noise:
        return False
    index, replica = plan.train.pulses(echo.delay, echo.stretch)
    then, change = (
        np.vdot(replica, one.take(index, mode="clip"))
        for one in (subtracted.scene, subtracted.residual)
    )
    return bool(abs(then + change) < _GONE * abs(then))
