"""Find the best peak, subtract it, refit it with its neighbours, and go round again.

This is Newtonised orthogonal matching pursuit. Echoes are taken on trial while others may still
hide in their gates. At the end, those that do not stand out from what is left there are put back.
"""

import math

import numpy as np

from rsfsdr.estimator.detection import trust
from rsfsdr.estimator.detection.rivals import best_peak, best_rival
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.residual import Fit, Residual

#: Echoes beyond ``max_targets`` that are fitted while they disturb the reported ones.
_SPARE_FITS = 4
#: A strong echo that fits badly can yield peaks without end. So a patch with this many echoes
#: waits until the rest of the window has had its turn.
_FIRST_CROWD = 3
#: An echo must keep this share of its energy beside the others and after any projection. Pairs
#: that cancel each other are a way to fit a distorted pulse, not two targets.
_LEAST_OWN_SHARE = 0.02


def pursue(residual: Residual, plan: Plan) -> None:
    trials = 2 * plan.task.max_targets + _SPARE_FITS
    if _round(residual, plan, _FIRST_CROWD, trials):
        _round(residual, plan, math.inf, trials)
    if len(residual.fits) > 1:
        for fit in [fit for fit in residual.fits if fit.rivals]:
            if fit in residual.fits:
                _reconsider(residual, plan, fit)


def outsiders(residual: Residual, plan: Plan) -> list[Fit]:
    """Those among the few strongest echoes of a wide plan that lie outside the window."""
    _round(residual, plan, math.inf, trials=3)
    failed, noise = trust.failed_fits(residual, plan), residual.search.noise.power
    return [f for f in residual.fits if f not in failed and not trust.is_inside(f, plan, noise)]


def prune(residual: Residual, plan: Plan) -> None:
    """Put back what failed its trial, since subtracting it has left a false echo of its own."""
    while failed := trust.failed_fits(residual, plan):
        touched = [fit for one in failed for fit in residual.neighbours(one) if fit not in failed]
        for fit in failed:
            residual.restore(fit)
        while touched := [fit for fit in touched if fit in residual.fits]:
            residual.restore(touched[0])
            _take(residual, plan, touched.pop(0), fitted=False)
        residual.update()


def _round(residual: Residual, plan: Plan, most_neighbours: float, trials: int) -> bool:
    """Take echoes until there are enough or no more. True if any was passed over for now."""
    search, most, waiting = residual.search, plan.task.max_targets, False
    barred = np.zeros(search.levels.shape, dtype=np.bool_)
    enough, bars = len(_targets(residual, plan)) + most, 32
    while trials and bars and (fit := best_peak(residual, plan, barred)):
        group, gate = search.gate_of(fit.delay, fit.dilation)
        if len(trust.crowd_at(fit, residual.fits, 2 * plan.pulses.width)) >= most_neighbours:
            reach = plan.half_pulse_gates
            barred[:, max(gate - reach, 0) : gate + reach + 1] = waiting = True
            bars -= 1
            continue
        gained = False
        if trust.deserves_trial(fit, residual, plan):
            gained, trials = _take(residual, plan, fit), trials - 1
            residual.update()
        if not gained:
            barred[max(group - 1, 0) : group + 2, max(gate - 1, 0) : gate + 2] = True
            bars -= 1
        elif len(residual.fits) >= enough and len(targets := _targets(residual, plan)) >= enough:
            disturbed = any(trust.local_noise(one, residual, plan) > 1 for one in targets)
            if len(targets) >= enough + _SPARE_FITS * disturbed:
                break
    return waiting


def _targets(residual: Residual, plan: Plan) -> list[Fit]:
    return [f for f in residual.fits if trust.is_target(f, plan, residual.search.noise.power)]


def _reconsider(residual: Residual, plan: Plan, fit: Fit) -> None:
    """Weigh an echo against its rivals again, now that the other echoes are out of the way."""
    residual.restore(fit)
    chosen = best_rival(residual, plan, fit)
    if chosen is fit:
        residual.subtract(fit)
    else:
        _take(residual, plan, chosen)
        residual.update()


def _take(residual: Residual, plan: Plan, fit: Fit, fitted: bool = True) -> bool:
    """Subtract an echo, refitted with those that overlap it. False if that gained no echo."""
    group = residual.neighbours(fit)
    for neighbour in group:
        residual.restore(neighbour)
    wanted, group = len(group) + 1, [*group, fit]
    least = trust.trial_threshold(residual, plan) * residual.search.noise.power
    while group:
        refitted = group if wanted == 1 and fitted else residual.climb(*group)
        for new, old in zip(refitted, group, strict=True):
            new.inherit(old)
        weakest = min(refitted, key=lambda f: f.significance)
        if any(not f.significance > _LEAST_OWN_SHARE * f.energy for f in refitted):
            group.pop()
        elif not weakest.significance > least:
            # Start again from before the refit: two echoes may have run into one.
            del group[refitted.index(weakest)]
        else:
            group = refitted
            break
    for member in group:
        residual.subtract(member)
    return len(group) == wanted
