"""Whether an echo accelerates, and what its error bars owe to the chance that it does.

Every fit comes with an estimate of its curvature, which over its standard deviation is z. Without a
window, the curvature is fitted if z is further from 0 than a steady echo's is with the chance
``ASSUMPTION_RISK``.
"""

import math
from dataclasses import replace

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, sigmas_of, with_estimated_noise
from rsfsdr.estimator.curvature import ORDINARY
from rsfsdr.estimator.detection.places import DIRECT_PATH, covariance_of, crowd_at, is_among
from rsfsdr.estimator.detection.significance import gate_limit
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.residual import Residual

#: The log-likelihood, z²/2, that a curvature must add.
CURVATURE_PRICE = sigmas_of(ASSUMPTION_RISK / 2) ** 2 / 2
#: An acceleration that goes unnoticed must leave an estimate within so many of its deviations,
#: but for this chance at the worst acceleration. A smaller one would cost steady echoes more.
_PROMISED_SIGMAS, _BROKEN_PROMISE = 5.0, 5e-4
#: The prior odds that an echo is smeared beyond all curvatures that are searched unasked.
_SMEARED = 0.01


def mismodelled(residual: Residual, plan: Plan, called_for: list[Fit]) -> Fit | None:
    """The strongest echo whose curvature is called for and not fitted, or the other way round.

    The steady fits in ``called_for`` have just been given a curvature. They keep it: in a crowd
    each model can speak for the other, and the free one has the wider error bars.
    """
    if plan.curvatures.searched is not None:
        return None
    wrong = [f for f in residual.fits if _accelerates(f, residual, plan) == (f.curvature is None)]
    wrong = [f for f in wrong if not is_among(replace(f, curvature=None), called_for, plan)]
    if plan.task.direct_path:
        # Whatever bends the direct path is the lock's error, which is no acceleration.
        wrong = [f for f in wrong if not is_among(f, [DIRECT_PATH], plan)]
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
    gain = fit.bend.value * fit.bend.value / (2 * fit.bend.variance * search.noise.power)
    # Echoes that coincide leave each other no information, and the quotient no meaning.
    if not CURVATURE_PRICE < gain < math.inf:
        return False
    degrees = search.degrees_at(fit.delay, fit.dilation)
    left = search.level_at(fit.delay, fit.dilation) * degrees - gain * (fit.curvature is None)
    if left <= gate_limit(search, degrees) * degrees:
        return gain > with_estimated_noise(CURVATURE_PRICE, search.noise.values)
    free = max(degrees - 2 * len(crowd_at(fit, residual.fits, plan.pulses.width)), 0.5)
    # What is left may all be errors of phase, and so lie in one of each value's two parts.
    return gain > with_estimated_noise(CURVATURE_PRICE, free) * (2 * left / free - 1)


def smear_odds(fit: Fit, residual: Residual, plan: Plan) -> float:
    """The odds that a fit is only the best fragment of an echo whose phases are as good as random.

    Such an echo raises the N values of a gate to the level L, for a log-likelihood of
    N·(L − 1 − ln L). A point of power P has the log-likelihood P, but over only 1/P of its cell
    and of its amplitudes, and it could have been in any of the gate's cells.
    """
    search, (early, late) = residual.search, plan.window.delay
    if not plan.curvatures.smears:
        return fit.contested
    power = max(fit.significance / search.noise.power, 1.0)
    degrees = search.degrees_at(fit.delay, fit.dilation)
    # More than this is a misfit, which has a warning of its own.
    left = min(search.level_at(fit.delay, fit.dilation), gate_limit(search, degrees))
    level = left + power / degrees
    gate = plan.correlation / plan.pulses.rate
    cells = max(plan.cells * gate / max(late - early, gate), 1.0)
    gain = degrees * (left - 1 - math.log(level))
    return fit.contested + _SMEARED * cells * power**2 / math.sqrt(degrees) * math.exp(
        min(gain, 50)
    )


def acceleration_of(fit: Fit, plan: Plan, noise: float) -> tuple[float, float] | None:
    """In m/s², and its variance; None unless it was fitted."""
    if fit.bend is None or fit.curvature is None:
        return None
    curvatures, place = plan.curvatures, (fit.delay, fit.dilation, fit.curvature)
    slope = curvatures.slopes(*place, fit.bend)[2]
    return curvatures.reported(*place)[2], slope**2 * fit.bend.variance * noise


def widening(fit: Fit, plan: Plan, noise: float) -> tuple[float, float]:
    """The factors on the deviations of a steady fit's delay and dilation. Mostly they are 1.

    Let one deviation of curvature move an estimate by b of its own. The steady fit is then b·z from
    the free one, which is unbiased and has the deviation √(1 + b²). So whatever the acceleration,
    the steady fit's error tops b·|z| + k·√(1 + b²) only as often as a normal variable tops k.
    """
    if fit.bend is None or fit.curvature is not None:
        return 1.0, 1.0
    curvatures, bend, k = plan.curvatures, fit.bend, sigmas_of(_BROKEN_PROMISE)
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
