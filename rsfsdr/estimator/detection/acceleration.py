"""Whether an echo accelerates, and what its error bars owe to the chance that it does.

Every fit comes with an estimate of its curvature, which over its standard deviation is z. Without a
window, the curvature is fitted if z is further from 0 than a steady echo's is with the chance
``ASSUMPTION_RISK``.
"""

import math
from dataclasses import replace

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, sigmas_of, with_estimated_noise
from rsfsdr.estimator.curvature import ORDINARY
from rsfsdr.estimator.detection.places import covariance_of, crowd_at
from rsfsdr.estimator.detection.significance import gate_limit
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.residual import Fit, Residual

#: The log-likelihood, z²/2, that a curvature must add.
CURVATURE_PRICE = sigmas_of(ASSUMPTION_RISK / 2) ** 2 / 2
#: An acceleration that goes unnoticed must leave an estimate within so many of its deviations.
_PROMISED_SIGMAS = 5.0


def mismodelled(residual: Residual, plan: Plan) -> Fit | None:
    """The strongest echo whose curvature is called for and not fitted, or the other way round."""
    if plan.curvatures.searched is not None:
        return None
    wrong = [f for f in residual.fits if _accelerates(f, residual, plan) == (f.curvature is None)]
    return max(wrong, key=lambda fit: fit.energy, default=None)


def remodelled(fit: Fit) -> Fit:
    """Where to start the fit of the other model, and those of its rivals."""
    curvature = 0.0 if fit.curvature is None else None
    rivals = [rival._replace(curvature=curvature) for rival in fit.rivals]
    return replace(fit, curvature=curvature, rivals=rivals)


def _accelerates(fit: Fit, residual: Residual, plan: Plan) -> bool:
    """Where a curvature would leave more than noise in the gate, it is judged against that."""
    search = residual.search
    if fit.bend is None:
        return False
    gain = fit.bend.value**2 / (2 * fit.bend.variance * search.noise.power)
    if not gain > CURVATURE_PRICE:
        return False
    degrees = search.degrees_at(fit.delay, fit.dilation)
    left = search.level_at(fit.delay, fit.dilation) * degrees - gain * (fit.curvature is None)
    if left <= gate_limit(search, degrees) * degrees:
        return gain > with_estimated_noise(CURVATURE_PRICE, search.noise.values)
    free = max(degrees - 2 * len(crowd_at(fit, residual.fits, plan.pulses.width)), 0.5)
    # What is left may all be errors of phase, and so lie in one of each value's two parts.
    return gain > with_estimated_noise(CURVATURE_PRICE, free) * (2 * left / free - 1)


def acceleration_of(fit: Fit, plan: Plan, noise: float) -> tuple[float, float] | None:
    """In m/s², and its variance; None unless it was fitted."""
    if fit.bend is None or fit.curvature is None:
        return None
    curvatures, place = plan.curvatures, (fit.delay, fit.dilation)
    variance = curvatures.covariance(*place, fit.spread, fit.bend).item(2, 2)
    return curvatures.reported(*place, fit.curvature)[2], abs(variance) * noise


def widening(fit: Fit, plan: Plan, noise: float) -> tuple[float, float]:
    """The factors on the deviations of a steady fit's delay and dilation. Mostly they are 1.

    Let one deviation of curvature move an estimate by b of its own. The steady fit is then b·z from
    the free one, which is unbiased and has the deviation √(1 + b²). So whatever the acceleration,
    the steady fit's error tops b·|z| + k·√(1 + b²) only as often as a normal variable tops k.
    """
    if fit.bend is None or fit.curvature is not None:
        return 1.0, 1.0
    curvatures, bend, k = plan.curvatures, fit.bend, sigmas_of(ASSUMPTION_RISK)
    deviation = math.sqrt(bend.variance * noise)
    z, ordinary = abs(bend.value) / deviation, 2 * ORDINARY / curvatures.speed / deviation
    slopes = curvatures.slopes(fit.delay, fit.dilation, 0.0, bend)
    delay, _, dilation = covariance_of(fit, plan, noise)

    def factor(slope: float, variance: float) -> float:
        b = abs(slope) * deviation / math.sqrt(variance) if variance > 0 else 0.0
        # In a short CPI, no ordinary acceleration is large enough to matter.
        error = min(b * z + k * math.hypot(1, b), b * ordinary + k)
        return max(error / _PROMISED_SIGMAS, 1.0)

    return factor(slopes[0], delay), factor(slopes[1], dilation)
