"""Without a window of accelerations, look for them only where the steady search came off badly.

A brisk echo is smeared over many steady cells. Its best fragment may be a sidelobe, from which no
climb leads to it, and it leaves most of its energy in the gate.
"""

import math

import numpy as np

from rsfsdr.estimator.detection.acceleration import CURVATURE_PRICE
from rsfsdr.estimator.detection.places import crowd_at, is_background
from rsfsdr.estimator.detection.pursuit import choose_models, pursue
from rsfsdr.estimator.detection.rivals import best_peak
from rsfsdr.estimator.detection.significance import gate_limit, unexplained
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.residual import Fit, Residual
from rsfsdr.estimator.search.coarse import Candidate

#: A curvature of so many radians takes 6% of an echo. A smaller one leaves its peak the highest.
_SLIGHT = 0.25
#: The chance that a steady echo near the threshold is searched again, which costs only time.
_NEEDLESS_RISK = 0.05


def focus(residual: Residual, plan: Plan) -> None:
    """Replace fragments with one accelerating echo, wherever that is the better account."""
    tried = list[float]()
    while plan.curvatures.unasked and len(tried) < plan.task.max_targets:
        suspects = [
            place
            for place in _suspects(residual, plan)
            if all(abs(place.delay - delay) > plan.pulses.width / 2 for delay in tried)
        ]
        if not suspects:
            return
        tried.append(suspects[0].delay)
        if _refocus(residual, plan, suspects[0]):
            pursue(residual, plan)


def _suspects(residual: Residual, plan: Plan) -> list[Fit | Candidate]:
    """The echoes that may be fragments, and then the fullest gate if it holds more than noise."""
    search, found = residual.search, list[Fit | Candidate]()
    for fit in sorted(residual.fits, key=lambda fit: -fit.energy):
        level = search.level_at(fit.delay, fit.dilation)
        degrees = search.degrees_at(fit.delay, fit.dilation)
        left, own = (level - 1) * degrees, fit.significance / search.noise.power
        crowded = len(crowd_at(fit, residual.fits, plan.pulses.width / 2)) > 1
        leaves = left > _SLIGHT**2 * own and level > gate_limit(search, degrees, _NEEDLESS_RISK)
        if (leaves or crowded or _is_bent(fit, plan)) and not is_background(
            fit, plan, search.noise.power
        ):
            found.append(fit)
    if search.highest > gate_limit(search, plan.degrees_of_freedom) and unexplained(search, plan):
        group, gate = np.unravel_index(search.levels.argmax(), search.levels.shape)
        found.append(Candidate(0.0, plan.gate_delays[group, gate], plan.grid.dilations[group]))
    return found


def _is_bent(fit: Fit, plan: Plan) -> bool:
    return abs(fit.curvature or 0.0) > _SLIGHT * plan.curvatures.unit


def _refocus(residual: Residual, plan: Plan, place: Fit | Candidate) -> bool:
    search, before, width = residual.search, residual.fits[:], plan.pulses.width
    fragments = [fit for fit in before if abs(fit.delay - place.delay) < width / 2]
    gates = np.abs(plan.gate_delays - place.delay) < width / 2
    cost = _cost(residual, plan, place)
    for fit in fragments:
        residual.restore(fit)
    residual.update(measuring=False)
    search.search_curvatures(plan.curvatures.unasked, gates)
    best = best_peak(residual, plan, ~gates)
    search.search_curvatures(None)
    if best is not None and _is_bent(best, plan):
        residual.subtract(best)
        residual.update(measuring=False)
        # The same echo once more is taken too, for its rivals among the other curvatures.
        if _cost(residual, plan, place) < cost + 1:
            choose_models(residual, plan)
            return True
        residual.restore(best)
    for fit in fragments:
        residual.subtract(fit)
    residual.update(measuring=False)
    return False


def _cost(residual: Residual, plan: Plan, place: Fit | Candidate) -> float:
    """−log-likelihood of a gate whose level may be raised, with the price of all echoes.

    That of an echo is as in ``crowd_evidence``.
    """
    search = residual.search
    level = search.level_at(place.delay, place.dilation)
    misfit = search.degrees_at(place.delay, place.dilation) * (
        1 + math.log(level) if level > 1 else level
    )
    price = math.log(max(plan.cells, 1.0)) + 4
    return misfit + sum(price + CURVATURE_PRICE * (f.curvature is not None) for f in residual.fits)
