"""Detection: find the best peak, subtract it, refit it with its neighbours, and go round again.

This is Newtonised orthogonal matching pursuit. Echoes are taken on trial while others may still
hide in their gates, and judged at the end against what is left there.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsfsdr.errors import InputError
from rsfsdr.estimator import trust
from rsfsdr.estimator.kernels.phasors import Complexes, Singles
from rsfsdr.estimator.plan import Plan, Task, extent, padding
from rsfsdr.estimator.residual import Fit, Residual
from rsfsdr.estimator.search import Candidate
from rsfsdr.estimator.thresholds import with_estimated_noise
from rsfsdr.estimator.trust import OUTSIDE_HANDICAP, Echo
from rsfsdr.waveform.train import PulseTrain
from rsfsdr.waveform.window import Window

#: Peaks this many noise powers under the best one are too unlikely to matter: e⁻¹² is 6e-6.
RIVAL_MARGIN = 12.0
#: Echoes beyond ``max_targets`` that are fitted while they disturb the reported ones.
_SPARE_FITS = 4
_MOST_EXACT_RIVALS = 12


@dataclass(frozen=True, eq=False)
class Findings:
    echoes: list[Echo]
    #: The noise power per sample.
    noise: float
    #: Energy over noise in the gate that holds the most which no echo explains; 0 if none does.
    unexplained: float
    #: If it was asked for, ``Search.power_map`` before any subtraction.
    power_map: Singles | None


def estimate_echoes(
    samples: ArrayLike,
    train: PulseTrain,
    window: Window,
    false_alarm: float = 1e-4,
    max_targets: int = 1,
) -> list[Echo]:
    """The echoes in samples that begin with the CPI, strongest first."""
    values, task = np.asarray(samples), Task(window, false_alarm, max_targets)
    values = values[: max(extent(train, task)[1], train.length)]
    peak = float(np.abs(values).max(initial=0.0))
    if not math.isfinite(peak):
        raise InputError("The samples hold NaN or infinity.")
    margin = padding(train)
    buffer = np.zeros(values.size + 2 * margin, dtype=np.complex64)
    buffer[margin:-margin] = values / (peak or 1.0)
    plan = Plan(train.shifted(margin), task)
    return detect(buffer, (margin, margin + values.size), np.isrealobj(values), 1.0, plan).echoes


def detect(
    samples: Complexes,
    heard: tuple[int, int],
    real: bool,
    peak: float,
    plan: Plan,
    with_map: bool = False,
) -> Findings:
    """The arguments are those of ``Residual``, and the samples are used up."""
    residual = Residual(samples, heard, real, peak, plan)
    search, most = residual.search, plan.task.max_targets
    power_map = search.power_map() if with_map else None
    barred: list[tuple[int, int]] = []
    for _ in range(2 * most + 2 * _SPARE_FITS):
        fit = _best_peak(residual, plan, barred)
        if fit is None:
            break
        if not _take(residual, plan, fit):
            barred.append(search.gate_of(fit.delay, fit.dilation))
        search.update()
        if len(residual.fits) >= most:
            inside = [f for f in residual.fits if trust.is_inside(f, plan, search.noise.power)]
            disturbed = any(trust.local_noise(f, residual, plan) > 1 for f in inside)
            if len(inside) >= most + _SPARE_FITS * disturbed:
                break
    unexplained = trust.unexplained(search, plan)
    return Findings(trust.judge(residual, plan)[:most], search.noise.power, unexplained, power_map)


def _trial_threshold(residual: Residual, plan: Plan) -> float:
    threshold = with_estimated_noise(plan.threshold, residual.search.noise.values)
    # In a short CPI, an echo that is not yet subtracted swells the noise estimate.
    return threshold if plan.gates_suffice else 0.7 * threshold


def _best_peak(residual: Residual, plan: Plan, barred: list[tuple[int, int]]) -> Fit | None:
    """The strongest peak of the exact function, with its rivals, if it is worth a trial."""
    search, threshold = residual.search, _trial_threshold(residual, plan)
    floors = np.maximum(trust.trial_floors(search.levels, plan), threshold)
    for group, gate in barred:
        floors[max(group - 1, 0) : group + 2, max(gate - 1, 0) : gate + 2] = np.inf
    candidates, aliases = search.candidates(floors, RIVAL_MARGIN + OUTSIDE_HANDICAP)
    if not candidates:
        return None
    noise, gate_loss = search.noise.power, plan.grid.losses[1]
    # An alias is in no gate's map if it lies outside the window, yet it may be the real echo.
    strong = [a for a in aliases if a.power > candidates[0].power + OUTSIDE_HANDICAP / 2]
    best, top, climbed = None, -math.inf, {}
    for candidate in sorted(strong, reverse=True)[:2] + candidates:
        if candidate.power < gate_loss * max(top, threshold):
            break
        fit = climbed[candidate] = residual.climb(candidate)[0]
        score = trust.score(fit, plan, noise)
        if score > top and fit.significance > threshold * noise:
            best, top = fit, score
    if best is None:
        return None
    if not trust.is_inside(best, plan, noise):
        return _outermost_lobe(residual, plan, best)
    level = max(top - RIVAL_MARGIN, 1.0)
    if level < threshold:
        candidates = search.candidates(np.where(floors > threshold, floors, level), math.inf)[0]
    _list_rivals(
        residual, plan, best, [c for c in candidates if c.power > gate_loss * level], climbed
    )
    best.listed_to = level if len(candidates) < 64 else max(level, candidates[-1].power)
    return best


def _list_rivals(
    residual: Residual,
    plan: Plan,
    best: Fit,
    candidates: list[Candidate],
    climbed: dict[Candidate, Fit],
) -> None:
    noise, known = residual.search.noise.power, [Candidate(0.0, best.delay, best.dilation)]
    for candidate in candidates:
        if trust.is_among(candidate, known, plan):
            continue
        rival = candidate
        if candidate in climbed or len(known) <= _MOST_EXACT_RIVALS:
            fit = climbed.get(candidate) or residual.climb(candidate)[0]
            rival = Candidate(trust.score(fit, plan, noise), fit.delay, fit.dilation)
        elif not trust.is_within(candidate, plan):
            continue
        if not trust.is_among(rival, known, plan):
            known.append(rival)
    best.rivals = [rival._replace(power=rival.power * noise) for rival in known[1:]]


def _outermost_lobe(residual: Residual, plan: Plan, fit: Fit) -> Fit:
    """An echo beyond the grid shows only its grating lobes there, so follow them to the top."""
    spacings = np.diff(np.unique(plan.train.carriers))
    if not spacings.size or spacings.min() * plan.train.envelope.width < 1:
        return fit
    delay = fit.delay - fit.dilation * plan.middle
    step = math.copysign((1 + fit.dilation) / spacings.min(), 2 * delay - sum(plan.window.delay))
    for _ in range(32):
        further = residual.climb(Candidate(0.0, fit.delay + step, fit.dilation))[0]
        if not further.significance > fit.significance:
            break
        fit = further
    return fit


def _take(residual: Residual, plan: Plan, fit: Fit) -> bool:
    """Subtract an echo, refitted with those that overlap it. False if that gained no echo."""
    group = residual.neighbours(fit)
    for neighbour in group:
        residual.restore(neighbour)
    wanted, group = len(group) + 1, [*group, fit]
    least = _trial_threshold(residual, plan)
    while wanted > 1 and group:
        refitted = residual.climb(*group)
        for new, old in zip(refitted, group, strict=True):
            new.rivals, new.listed_to = old.rivals, old.listed_to
        weakest = min(refitted, key=lambda f: f.significance)
        if weakest.significance > least * residual.search.noise.power:
            group = refitted
            break
        # Start again from before the refit: two echoes may have run into one.
        del group[refitted.index(weakest)]
    for member in group:
        residual.subtract(member)
    return len(group) == wanted
