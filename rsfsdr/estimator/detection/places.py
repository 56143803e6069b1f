"""Where a peak lies: in the window, on the direct path, or on another peak."""

import math
from collections.abc import Sequence

from rsfsdr.estimator.plan import EDGE_SIGMAS, Plan
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.search.coarse import Candidate

#: The logarithm of the prior odds against a peak outside the window. However alike two peaks are,
#: noise lifts the wrong one so far over the true one in under 1 of 30,000 CPIs.
OUTSIDE_HANDICAP = 8.0
#: An echo must keep this share of its energy beside the others and after any projection. Pairs
#: that cancel each other are a way to fit a distorted pulse, not two targets.
_LEAST_OWN_SHARE = 0.02
DIRECT_PATH = Candidate(0.0, 0.0, 0.0)


def reported(place: Fit | Candidate, plan: Plan) -> tuple[float, float]:
    """The delay at the CPI's start, and the dilation at its middle."""
    if place.curvature is None:
        return place.delay - place.dilation * plan.middle, place.dilation
    return plan.curvatures.reported(place.delay, place.dilation, place.curvature)[:2]


def covariance_of(fit: Fit, plan: Plan, noise: float) -> tuple[float, float, float]:
    """Variance of the delay at the CPI's start, covariance, and variance of the dilation."""
    middle, (delay, both, dilation) = plan.middle, fit.spread
    delay += middle * (middle * dilation - 2 * both)
    both -= middle * dilation
    if (bend := fit.bend) and fit.curvature is not None:
        # The curvature's share of the errors goes by slopes of its own, not by the steady ones.
        x, y, _ = plan.curvatures.slopes(fit.delay, fit.dilation, fit.curvature, bend)
        u, v = bend.delay_slope - middle * bend.dilation_slope, bend.dilation_slope
        delay += (x * x - u * u) * bend.variance
        both += (x * y - u * v) * bend.variance
        dilation += (y * y - v * v) * bend.variance
    return abs(delay) * noise, both * noise, abs(dilation) * noise


def _depths(place: Fit | Candidate, plan: Plan) -> tuple[float, float]:
    """How far inside the window a place is, in delay and in dilation."""
    (early, late), (low, high) = plan.window.delay, plan.window.stretch
    delay, dilation = reported(place, plan)
    dilation = min(dilation - (1 - high) / high, (1 - low) / low - dilation)
    return min(delay - early, late - delay), dilation if plan.task.moving else math.inf


def clears_edge(fit: Fit, plan: Plan, noise: float, sigmas: float) -> bool:
    """Whether an echo is inside the window by so many standard deviations, which may be < 0."""
    delay, _, dilation = covariance_of(fit, plan, noise)
    by_delay, by_dilation = _depths(fit, plan)
    return by_delay >= sigmas * math.sqrt(delay) and by_dilation >= sigmas * math.sqrt(dilation)


def is_within(place: Candidate | Fit, plan: Plan) -> bool:
    return min(_depths(place, plan)) >= 0


def is_inside(fit: Fit, plan: Plan, noise: float) -> bool:
    """Within the window, or as near to it as noise may have moved it."""
    return is_within(fit, plan) or clears_edge(fit, plan, noise, -EDGE_SIGMAS)


def is_target(fit: Fit, plan: Plan, noise: float) -> bool:
    return not is_background(fit, plan, noise) and is_inside(fit, plan, noise)


def is_background(fit: Fit, plan: Plan, noise: float) -> bool:
    """Whether it may be removed clutter, the direct path, or a sideband that the LOs give that."""
    limit = EDGE_SIGMAS**2 * noise
    turning = fit.bend and (fit.curvature or 0.0) ** 2 > limit * fit.bend.variance
    if plan.task.remove_clutter and fit.dilation**2 < limit * fit.spread[2] and not turning:
        return True
    return plan.task.direct_path and (
        is_among(fit, [DIRECT_PATH], plan) or fit.delay**2 < limit * fit.spread[0]
    )


def score(fit: Fit, plan: Plan, noise: float) -> float:
    """The logarithm of a peak's posterior height."""
    height = fit.significance / noise
    if is_inside(fit, plan, noise):
        return height
    return height * (1 - plan.alias_error) - OUTSIDE_HANDICAP


def is_among(place: Candidate | Fit, others: Sequence[Candidate | Fit], plan: Plan) -> bool:
    """Whether a place is on the same peak as one of the others."""
    (a, b), (_, c) = plan.curvature
    for other in others:
        x, y = place.delay - other.delay, place.dilation - other.dilation
        if a * x * x + 2 * b * x * y + c * y * y < plan.one_peak**2 and (
            abs((place.curvature or 0.0) - (other.curvature or 0.0))
            < plan.curvatures.unit * math.pi / 2
        ):
            return True
    return False


def keeps_its_own(fit: Fit) -> bool:
    return fit.significance > _LEAST_OWN_SHARE * fit.energy * fit.whitened


def crowd_at(place: Fit, fits: list[Fit], width: float) -> list[Fit]:
    """The echoes within a span of delay about a place."""
    return [fit for fit in fits if abs(fit.delay - place.delay) < width / 2]
