"""Without a window of accelerations, look for them only where the steady search came off badly.

A brisk echo is smeared over many steady cells. Its best fragment may be a sidelobe, from which no
climb leads to it, and it leaves most of its energy in the gate.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.cfar import ASSUMPTION_RISK
from rsfsdr.estimator.detection.acceleration import CURVATURE_PRICE, smear_odds
from rsfsdr.estimator.detection.distortion import CELL
from rsfsdr.estimator.detection.places import crowd_at, is_among, is_background
from rsfsdr.estimator.detection.rivals import best_peak
from rsfsdr.estimator.detection.significance import gate_limit, unexplained
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.estimator.search.coarse import Candidate
from rsfsdr.simd.arrays import Doubles

#: A curvature of so many radians takes 6% of an echo. A smaller one leaves its peak the highest.
_SLIGHT = 0.25
#: A fragment leaves at least this share of what it explains, much of it within so many velocity
#: cells to either side.
_LEAST_REST, _NEAR_CELLS = 0.25, 4
#: The chance that a steady echo near the threshold is searched again, which costs only time.
_NEEDLESS_RISK = 0.05
#: A peak with so many rivals of over half its power is seldom an echo of its own.
_MANY_RIVALS = 8


def focus_early(residual: Residual, plan: Plan, fit: Fit) -> None:
    """Spare the work of fitting more fragments, if the first echo in a gate looks like one."""
    if (
        not (plan.curvatures.smears and plan.curvatures.unasked)
        or len(crowd_at(fit, residual.fits, plan.pulses.width)) > 1
    ):
        return
    close = sum(2 * rival.power > fit.significance for rival in fit.rivals)
    bent = fit.bend and abs(fit.bend.value) > _SLIGHT * plan.curvatures.unit
    if (bent or close >= _MANY_RIVALS) and _leaves_much(fit, residual, plan):
        _refocus(residual, plan, fit)


def focus(residual: Residual, plan: Plan, tried: list[float]) -> bool:
    """Replace some fragments with one accelerating echo. True if it explains most of its gate.

    Gates near the delays that were ``tried`` are left alone.
    """
    for place in _suspects(residual, plan) if plan.curvatures.unasked else ():
        if len(tried) < plan.task.max_targets and all(
            abs(place.delay - delay) > plan.pulses.width / 2 for delay in tried
        ):
            tried.append(place.delay)
            if _refocus(residual, plan, place):
                # Where even that leaves most of the gate, more of the same will not help.
                best, search = residual.fits[-1], residual.search
                level = search.level_at(best.delay, best.dilation)
                left = (level - 1) * search.degrees_at(best.delay, best.dilation)
                return left * search.noise.power < best.significance
    return False


def _suspects(residual: Residual, plan: Plan) -> list[Fit | Candidate]:
    """The echoes that may be fragments, and then the fullest gate if it holds more than noise."""
    search, width, found = residual.search, plan.pulses.width, list[Fit | Candidate]()
    for fit in sorted(residual.fits, key=lambda fit: -fit.energy):
        crowded = plan.curvatures.smears and len(crowd_at(fit, residual.fits, width)) > 2
        crowded = crowded or _has_sibling(fit, residual.fits, plan)
        doubtful = crowded or _leaves_much(fit, residual, plan) or _is_bent(fit, plan)
        doubtful = doubtful or smear_odds(fit, residual, plan) > ASSUMPTION_RISK / 10
        if doubtful and not fit.focused and not is_background(fit, plan, search.noise.power):
            found.append(fit)
    if search.highest > gate_limit(search, plan.degrees_of_freedom) and unexplained(search, plan):
        direct = plan.task.direct_path or plan.task.remove_leakage
        levels = search.levels * ((plan.gate_delays > plan.pulses.width) | (not direct))
        group, gate = np.unravel_index(levels.argmax(), levels.shape)
        found.append(Candidate(0.0, plan.gate_delays[group, gate], plan.grid.dilations[group]))
    return found


def _leaves_much(fit: Fit, residual: Residual, plan: Plan) -> bool:
    """Whether its gate holds as much as a fragment would leave, and more than noise."""
    search = residual.search
    level = search.level_at(fit.delay, fit.dilation)
    degrees = search.degrees_at(fit.delay, fit.dilation)
    least = _LEAST_REST * fit.significance / search.noise.power
    many = plan.curvatures.smears and degrees > 8 * _NEAR_CELLS
    if many and (level - 1) * degrees > least - 4 * math.sqrt(degrees):
        # Among many pulses that is lost in the noise, but it lies in the cells next to the fit.
        powers, degrees = search.doppler_powers(fit.delay, fit.dilation), 2 * _NEAR_CELLS
        level = float(powers[1 : _NEAR_CELLS + 1].sum() + powers[-_NEAR_CELLS:].sum()) / degrees
    return (level - 1) * degrees > least and level > gate_limit(search, degrees, _NEEDLESS_RISK)


def _has_sibling(fit: Fit, fits: list[Fit], plan: Plan) -> bool:
    """Whether a like echo lies at its delay, within the velocities that a smeared one covers."""
    return any(
        other is not fit
        and abs(other.delay - fit.delay) < CELL * plan.units[0]
        and abs(other.dilation - fit.dilation) < 4 * _NEAR_CELLS * CELL * plan.units[1]
        and _LEAST_REST**2 < other.energy / fit.energy < _LEAST_REST**-2
        for other in fits
    )


def _is_bent(fit: Fit, plan: Plan) -> bool:
    return abs(fit.curvature or 0.0) > _SLIGHT * plan.curvatures.unit


def _are_near(offsets: Doubles | float, plan: Plan) -> NDArray[np.bool_]:
    """Within half a pulse, also of where a repeating code shows the same echo again."""
    period = plan.task.period * plan.train.pri_samples / plan.pulses.rate
    return np.asarray(np.abs(offsets - period * np.rint(offsets / period)) < plan.pulses.width / 2)


def _refocus(residual: Residual, plan: Plan, place: Fit | Candidate) -> bool:
    search, gates = residual.search, _are_near(plan.gate_delays - place.delay, plan)
    fragments = [fit for fit in residual.fits if _are_near(fit.delay - place.delay, plan)]
    cost = _cost(residual, plan, place)
    for fit in fragments:
        residual.restore(fit)
    residual.update(measuring=False)
    search.search_curvatures(plan.curvatures.unasked, gates)
    best = best_peak(residual, plan, ~gates)
    search.search_curvatures(None)
    if best is not None and _is_bent(best, plan):
        best.focused = True
        residual.subtract(best)
        residual.update(measuring=False)
        gain = cost - _cost(residual, plan, place)
        # The same echo once more is taken too, for its rivals among the other curvatures.
        if len(fragments) == 1 and is_among(best, fragments, plan):
            if gain > CURVATURE_PRICE * (fragments[0].curvature is None) - 1:
                return True
        else:
            # To be reported it must pass the test, but doubt takes both accounts as alike.
            log_odds = min(max(gain - math.log(len(plan.curvatures.unasked)), -50.0), 50.0)
            if gain > CURVATURE_PRICE * all(fit.curvature is None for fit in fragments):
                best.contested = math.exp(-log_odds) * bool(fragments)
                return True
            for fit in fragments:
                fit.contested = math.exp(log_odds)
        residual.restore(best)
    for fit in fragments:
        residual.subtract(fit)
    residual.update(measuring=False)
    return False


def _cost(residual: Residual, plan: Plan, place: Fit | Candidate) -> float:
    """−log-likelihood of a gate, with the price of all echoes as in ``crowd_evidence``.

    A gate that fails the goodness-of-fit test counts as noise of a higher level.
    """
    search = residual.search
    level = search.level_at(place.delay, place.dilation)
    degrees = search.degrees_at(place.delay, place.dilation)
    if level > (limit := gate_limit(search, degrees)):
        level = limit * (1 + math.log(level / limit))
    return degrees * level + len(residual.fits) * (math.log(max(plan.cells, 1.0)) + 4)
