"""Find the best peak, subtract it, refit it with its neighbours, and go round again.

This is Newtonised orthogonal matching pursuit. Echoes are taken on trial while others may still
hide in their gates. At the end, those that do not stand out from what is left there are put back.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.detection.acceleration import mismodelled, remodelled
from rsfsdr.estimator.detection.lobes import take_best_account
from rsfsdr.estimator.detection.places import (
    DIRECT_PATH,
    crowd_at,
    is_inside,
    is_target,
    keeps_its_own,
)
from rsfsdr.estimator.detection.rivals import RIVAL_MARGIN, best_peak, best_rival
from rsfsdr.estimator.detection.significance import (
    background_of,
    deserves_trial,
    failed_fits,
    gate_limit,
    is_significant,
    trial_bar,
    trial_threshold,
)
from rsfsdr.estimator.detection.smear import focus, focus_early
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.estimator.search.coarse import Candidate

#: Echoes beyond ``max_targets`` that are fitted while they disturb the reported ones.
_SPARE_FITS = 4
#: A strong echo that fits badly can yield peaks without end. So a patch with this many echoes
#: waits until the rest of the window has had its turn.
_FIRST_CROWD = 3
#: The lobes of a larger crowd are chosen one echo at a time, since the work grows as the cube.
_MOST_TOGETHER = 6
#: An echo that explains this share of what a gate holds beyond noise is no part of a crowd.
_ONE_ECHO = 0.8
#: The whitener's share of an echo is measured to about a fifth, so this rise is no accident.
_UNMASKED = 1.6


def pursue(residual: Residual, plan: Plan) -> None:
    if plan.task.direct_path and not plan.task.remove_clutter and not residual.fits:
        # The lock has said where it is. A search might end on another lobe of so strong an echo.
        _take(residual, plan, residual.climb(DIRECT_PATH)[0])
        residual.update()
    trials = 2 * plan.task.max_targets + _SPARE_FITS
    if _round(residual, plan, _FIRST_CROWD, trials):
        _round(residual, plan, math.inf, trials)
    tried = list[float]()
    while focus(residual, plan, tried):
        # It may have masked another echo.
        _round(residual, plan, math.inf, trials=1)
    if stale := [fit for fit in residual.fits if fit.whitened < 0.999 or residual.is_whitened(fit)]:
        _refit(residual, plan, stale, measuring=False)
    for fit in [fit for fit in residual.fits if fit.whitened > _UNMASKED * fit.listed_at]:
        if fit in residual.fits:
            _search_again(residual, plan, fit)
    changed = len(residual.fits) > 1 or residual.disturbance.modulation
    for fit in [fit for fit in residual.fits if fit.rivals]:
        if fit in residual.fits and (changed or max(fit.rivals).power > fit.significance):
            _reconsider(residual, plan, fit)
    if changed or tried:
        _choose_models(residual, plan)


def choose_lobes(residual: Residual, plan: Plan) -> None:
    """Last, since an echo that fails its trial may have pulled another on to a wrong lobe."""
    if not (plan.ridge and residual.fits):
        return
    waiting, moved = residual.fits[:], False
    while waiting:
        group = [waiting[0], *residual.neighbours(waiting[0])]
        group = group if len(group) <= _MOST_TOGETHER else group[:1]
        waiting = [fit for fit in waiting if fit not in group]
        moved |= take_best_account(residual, plan, group)
    residual.update(measuring=moved)
    if moved and residual.disturbance.modulation:
        _refit(residual, plan, residual.fits[:], measuring=False)


def _choose_models(residual: Residual, plan: Plan) -> None:
    """Fit the accelerations that the samples call for, and drop those that they no longer do."""
    called_for = list[Fit]()
    # Each echo can lose its curvature once, and gain one once.
    for _ in range(2 * len(residual.fits)):
        if not (fit := mismodelled(residual, plan, called_for)):
            return
        if fit.curvature is None:
            called_for.append(fit)
        residual.restore(fit)
        _take(residual, plan, other := remodelled(fit), fitted=False)
        for one in residual.fits[:]:
            if one.rivals and one.rivals is other.rivals:
                _reconsider(residual, plan, one)
        residual.update()


def _search_again(residual: Residual, plan: Plan, fit: Fit) -> None:
    """An echo that was itself taken for wind had hidden its own best peaks."""
    search, reach = residual.search, plan.half_pulse_gates
    residual.restore(fit)
    residual.update(measuring=False)
    barred, gate = (
        np.ones(search.levels.shape, np.bool_),
        search.gate_of(fit.delay, fit.dilation)[1],
    )
    barred[:, max(gate - reach, 0) : gate + reach + 1] = False
    if best := best_peak(residual, plan, barred):
        _take(residual, plan, best)
    residual.update()


def outsiders(residual: Residual, plan: Plan) -> list[Fit]:
    """Those among the few strongest echoes of a wide plan that lie outside the window."""
    _round(residual, plan, math.inf, trials=3)
    failed, noise = failed_fits(residual, plan), residual.search.noise.power
    return [f for f in residual.fits if f not in failed and not is_inside(f, plan, noise)]


def take_strongest(residual: Residual, plan: Plan) -> None:
    """Where no sum of points fits, put back all that fit badly and take the window's best peak."""
    residual.start_over([f for f in residual.fits if not background_of(f, residual, plan).misfit])
    early, late = plan.window.delay
    delays = plan.gate_delays - np.c_[plan.grid.dilations] * plan.middle
    best = best_peak(residual, plan, (delays < early) | (delays > late))
    if best and keeps_its_own(best):
        best.strongest = True
        residual.subtract(best)
        residual.update()
        prune(residual, plan)


def prune(residual: Residual, plan: Plan) -> None:
    """Put back what failed its trial, since subtracting it has left a false echo of its own."""
    while failed := failed_fits(residual, plan):
        touched = [fit for one in failed for fit in residual.neighbours(one) if fit not in failed]
        for fit in failed:
            residual.restore(fit)
        _refit(residual, plan, touched)


def thin_out(residual: Residual, plan: Plan) -> None:
    """Put back the weakest echo until all are significant, where each one lowers the noise."""
    count = len(residual.fits)
    while residual.fits:
        fit = min(residual.fits, key=lambda fit: fit.significance)
        if is_significant(fit, residual, plan, background_of(fit, residual, plan)):
            break
        kept = [other for other in residual.fits if other is not fit]
        for other in residual.fits[:]:
            residual.restore(other)
        for new, old in zip(residual.climb(*kept) if kept else [], kept, strict=True):
            new.inherit(old)
            residual.subtract(new)
        residual.update()
    if len(residual.fits) < count:
        for fit in residual.fits[:]:
            if fit.rivals and fit in residual.fits:
                _reconsider(residual, plan, fit)


def _refit(residual: Residual, plan: Plan, fits: list[Fit], measuring: bool = True) -> None:
    """Fit these echoes again, under the disturbance as it is now known."""
    while fits := [fit for fit in fits if fit in residual.fits]:
        residual.restore(fits[0])
        _take(residual, plan, fits.pop(0), fitted=False)
    residual.update(measuring)


def _round(residual: Residual, plan: Plan, most_neighbours: float, trials: int) -> bool:
    """Take echoes until there are enough or no more. True if any was passed over for now."""
    search, most, waiting = residual.search, plan.task.max_targets, False
    barred = np.zeros(search.levels.shape, dtype=np.bool_)
    enough, bars = len(_targets(residual, plan)) + most, 32
    while trials and bars:
        lone = _lone_echo(residual, plan, barred)
        if not lone and _models_more(residual, plan):
            barred.fill(False)
        room = min(enough - len(residual.fits), trials)
        if not (fit := best_peak(residual, plan, barred, room, lone)):
            break
        group, gate = search.gate_of(fit.delay, fit.dilation)
        if len(crowd_at(fit, residual.fits, 2 * plan.pulses.width)) >= most_neighbours:
            reach = plan.half_pulse_gates
            barred[:, max(gate - reach, 0) : gate + reach + 1] = waiting = True
            bars -= 1
            continue
        gained = False
        if deserves_trial(fit, residual, plan):
            contested = _contested(residual, fit)
            gained, trials = _take(residual, plan, fit), trials - 1
            for one in residual.fits[:]:
                if one in residual.fits and any(one.rivals is rivals for rivals in contested):
                    _reconsider(residual, plan, one)
            residual.update()
            focus_early(residual, plan, fit)
            _choose_models(residual, plan)
        if not gained:
            barred[max(group - 1, 0) : group + 2, max(gate - 1, 0) : gate + 2] = True
            bars -= 1
        elif len(residual.fits) >= enough and len(targets := _targets(residual, plan)) >= enough:
            disturbed = any(background_of(one, residual, plan).misfit for one in targets)
            if len(targets) >= enough + _SPARE_FITS * disturbed:
                break
    return waiting


def _contested(residual: Residual, newcomer: Fit) -> list[list[Candidate]]:
    """The rivals of each neighbour that the newcomer may have lifted on to a wrong peak.

    What a wrong peak leaves looks like further echoes, so it must be put right before those come.
    """
    search = residual.search
    if not any(fit.rivals for fit in residual.fits):
        return []
    lift = newcomer.significance / search.degrees_at(newcomer.delay, newcomer.dilation)
    margin = RIVAL_MARGIN * (search.noise.power + lift)
    return [
        fit.rivals
        for fit in residual.neighbours(newcomer)
        if any(rival.power > fit.significance - margin for rival in fit.rivals)
    ]


def _may_be_modulated(residual: Residual, plan: Plan) -> bool:
    search = residual.search
    if residual.disturbance.modulation or not plan.task.remove_clutter:
        return False
    limit = gate_limit(search, plan.degrees_of_freedom)
    return plan.task.phases_from_leakage or search.highest > limit


def _lone_echo(residual: Residual, plan: Plan, barred: NDArray[np.bool_]) -> dict[Candidate, Fit]:
    """The best peak and its fit, if that explains what its gate holds and might pass for wind."""
    search, degrees = residual.search, plan.degrees_of_freedom
    if plan.task.phases_from_leakage or not _may_be_modulated(residual, plan):
        return {}
    threshold, bar = trial_threshold(residual, plan), trial_bar(plan)
    for candidate in search.candidates(threshold, 0.0, bar, barred)[0][:1]:
        fit = residual.climb(candidate)[0]
        excess = (search.level_at(fit.delay, fit.dilation) - gate_limit(search, degrees)) * degrees
        # Beside a fitted echo it shows only a part of itself, until the two are refitted.
        share = _ONE_ECHO / (2 if residual.neighbours(fit) else 1)
        if fit.significance > share * excess * search.noise.power > 0 and keeps_its_own(fit):
            return {candidate: fit}
    return {}


def _models_more(residual: Residual, plan: Plan) -> bool:
    """Look for wind and phase noise. True if they are modelled from now on."""
    if not _may_be_modulated(residual, plan):
        return False
    found = residual.find_modulation(gate_limit(residual.search, plan.degrees_of_freedom))
    if found and residual.fits:
        _refit(residual, plan, residual.fits[:])
    return found


def _targets(residual: Residual, plan: Plan) -> list[Fit]:
    return [f for f in residual.fits if is_target(f, plan, residual.search.noise.power)]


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
    least = trial_threshold(residual, plan) * residual.search.noise.power
    while group:
        refitted = group if wanted == 1 and fitted else residual.climb(*group)
        for new, old in zip(refitted, group, strict=True):
            new.inherit(old)
        weakest = min(refitted, key=lambda f: f.significance)
        if not all(map(keeps_its_own, refitted)):
            group.remove(min(group, key=lambda f: f.significance))
        elif not weakest.significance > least:
            # Start again from before the refit: two echoes may have run into one.
            del group[refitted.index(weakest)]
        else:
            group = refitted
            break
    for member in group:
        residual.subtract(member)
    return len(group) == wanted
