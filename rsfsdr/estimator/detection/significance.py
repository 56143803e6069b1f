"""Whether an echo stands out from the disturbance. docs/theory.md lists the tests and their risks.

Under the model, the whitened residual in a gate is a mean of N unit exponentials, its level. A gate
that fails this goodness-of-fit test holds something that the model lacks. An echo there is judged
against its own gate, as in a cell-averaging CFAR; elsewhere, against the noise of the whole CPI.
"""

import math
from typing import NamedTuple

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, level_limit, with_estimated_noise
from rsfsdr.estimator.detection.places import crowd_at
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.estimator.search.coarse import Search

#: The risk for a test that looks at a hundred gates, and not at one.
_WINDOW_RISK = ASSUMPTION_RISK / 100
#: A trial costs time but no false alarm, so noise may get one e⁶ = 400 times as often as that.
_TRIAL_ALLOWANCE = 6.0
#: Independent gates that a window needs for its median not to be that of one echo.
_FEWEST_GATES = 10


class Background(NamedTuple):
    """What an echo is judged against."""

    #: Its power over the noise of the whole CPI, and how many independent values that rests on.
    level: float
    degrees: float
    #: The gate fails the goodness-of-fit test.
    misfit: bool


def gate_limit(search: Search, degrees: float, risk: float = ASSUMPTION_RISK) -> float:
    """The level that noise alone tops with this chance; its own estimate varies too."""
    return level_limit(1 / (1 / degrees + 1 / search.noise.values), risk)


def background_of(fit: Fit, residual: Residual, plan: Plan) -> Background:
    search = residual.search
    level = search.level_at(fit.delay, fit.dilation)
    degrees = search.degrees_at(fit.delay, fit.dilation)
    # Each echo in the gate has taken up four real values, two complex ones.
    left = max(degrees - 2 * len(crowd_at(fit, residual.fits, plan.pulses.width)), 0.5)
    # A whitener or a noise that was measured on what they left has made up for them.
    whitened = residual.is_whitened(fit)
    tested = degrees if whitened or search.has_one_gate else left
    misfit = level * degrees > gate_limit(search, tested) * tested
    if not misfit and not whitened:
        # The slope of a raised patch is raised too, even where it is too little to be sure of.
        group, gate = search.gate_of(fit.delay, fit.dilation)
        reach = plan.half_pulse_gates
        nearby = max(search.levels[group, max(gate - reach, 0) : gate + reach + 1].tolist())
        raised = nearby > gate_limit(search, degrees, _WINDOW_RISK)
        return Background(max(level, 1.0) if raised else 1.0, search.noise.values, False)
    if misfit:
        return Background(level * degrees / left, left, True)
    # The model was measured on all of the gate's values, and has made their level 1.
    whole = plan.degrees_of_freedom
    return Background(max(1 + (level * degrees - left) / whole, 1.0), whole, False)


def is_significant(fit: Fit, residual: Residual, plan: Plan, background: Background) -> bool:
    needed = with_estimated_noise(plan.threshold, background.degrees)
    if background.misfit:
        # With few pulses no share of a gate is beyond doubt, and this echo will say ``misfit``.
        # The window's best peak need only explain as much as it leaves, and any other twice that.
        needed = min(needed, background.degrees if fit.strongest else 2 * plan.degrees_of_freedom)
    return fit.significance > needed * background.level * residual.search.noise.power


def streak_level(fit: Fit, search: Search, plan: Plan) -> float:
    """The search's power at an echo's velocity over that at others, if it is surely higher.

    An interfering tone, unlike an echo, fills one velocity at every range.
    """
    gates = plan.grid.gates * min(plan.grid.stride / plan.correlation, 1.0)
    if gates < _FEWEST_GATES or search.noise.weights is None:
        return 1.0
    ratio = search.median_ratio(fit.delay, fit.dilation)
    # A median of exponentials varies as a mean of half as many.
    return ratio if ratio > level_limit(gates / 2, ASSUMPTION_RISK) else 1.0


def failed_fits(residual: Residual, plan: Plan) -> list[Fit]:
    """The echoes on trial that do not stand out from what is left in their gates."""
    failed = list[Fit]()
    for fit in residual.fits:
        background = background_of(fit, residual, plan)
        if background.misfit and not is_significant(fit, residual, plan, background):
            failed.append(fit)
        crowd = crowd_at(fit, residual.fits, 2 * plan.pulses.width)
        weaker = [other for other in crowd if other.significance <= fit.significance]
        if len(weaker) > 2 - background.misfit and crowd_evidence(weaker, fit, residual, plan) <= 0:
            failed += weaker
    return list(dict.fromkeys(failed))


def crowd_evidence(
    fits: list[Fit], place: Fit, residual: Residual, plan: Plan, taken: int = 0
) -> float:
    """The log-odds that echoes which share a gate explain more than they would of random phases.

    Each could have been in any cell, which is worth the logarithm of their number in likelihood.
    It has four unknowns too, each of which Akaike's criterion charges one for. ``taken`` values
    of the gate do not count.
    """
    search = residual.search
    degrees = search.degrees_at(place.delay, place.dilation)
    left = max(search.level_at(place.delay, place.dilation), 1.0) * degrees
    explained = sum(fit.significance for fit in fits) / search.noise.power
    price = math.log(max(plan.cells, 1.0)) + 4
    return max(degrees - taken, 0.0) * math.log1p(explained / left) - len(fits) * price


def may_hold_sidelobes(residual: Residual, plan: Plan) -> bool:
    """Whether some patch fits badly, and holds no echo that stands out from it beyond doubt."""
    disturbed, sure = [], []
    for fit in residual.fits:
        if (background := background_of(fit, residual, plan)).misfit:
            disturbed.append(fit)
            # Under a short period, what lies a PRI further adds up as well as a true echo.
            if plan.task.period < plan.train.starts.size:
                return True
            if is_significant(fit, residual, plan, background._replace(misfit=False)):
                sure.append(fit)
    return any(not crowd_at(fit, sure, 2 * plan.pulses.width) for fit in disturbed)


def unexplained(search: Search, plan: Plan) -> float:
    """The most energy over noise that a gate has left, away from the direct path."""
    levels, degrees = search.levels, search.degrees
    if plan.task.direct_path or plan.task.remove_leakage:
        beyond = search.gate_of(plan.pulses.width, 0.0)[1] + 1
        levels, degrees = levels[:, beyond:], degrees[:, beyond:]
    if not levels.size:
        return 0.0
    level, count = float(levels.max()), float(degrees.flat[levels.argmax()])
    return (level - 1) * count * (level > gate_limit(search, count, _WINDOW_RISK))


def trial_bar(plan: Plan) -> tuple[float, float]:
    """A peak gets a trial if it has this share of its gate's energy, or all but this much of it.

    The sidelobes of a strong echo that cannot be fitted are as strong as the gate's mean level.
    The bar is lower than the final one, because several real echoes may share a gate.
    """
    values = plan.degrees_of_freedom
    ratio = max(min(plan.threshold - _TRIAL_ALLOWANCE, values / 3), 0.0)
    rest = (values - 1) * level_limit(values, ASSUMPTION_RISK)
    return ratio / max(values - 1 + ratio, 1.0), rest


def trial_threshold(residual: Residual, plan: Plan) -> float:
    values = residual.search.noise.values
    threshold = with_estimated_noise(plan.threshold, values)
    # In a short CPI, an echo that is not yet subtracted swells the noise estimate.
    return threshold * max(1 / (1 + 2.5 * threshold / values), 0.7)


def deserves_trial(fit: Fit, residual: Residual, plan: Plan) -> bool:
    """Enough echoes would fit anything, so a gate keeps half of its values free."""
    if len(crowd_at(fit, residual.fits, plan.pulses.width)) >= max(plan.degrees_of_freedom / 4, 2):
        return False
    search, (share, rest) = residual.search, trial_bar(plan)
    energy = search.level_at(fit.delay, fit.dilation) * plan.degrees_of_freedom
    kept = search.degrees_at(fit.delay, fit.dilation) / plan.degrees_of_freedom
    bar = min(energy * share, (energy - rest) * kept) * search.noise.power
    return fit.significance > bar * plan.grid.losses[1]
