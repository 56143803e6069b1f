"""Which peak of the exact function is the best, and which others might have been the echo."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.detection.places import (
    OUTSIDE_HANDICAP,
    is_among,
    is_inside,
    is_within,
    score,
)
from rsfsdr.estimator.detection.significance import (
    trial_bar,
    trial_threshold,
)
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import FOR_EVER
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.estimator.search.coarse import Candidate
from rsfsdr.estimator.search.peaks import MOST_PEAKS

#: Peaks this many noise powers under the best one are too unlikely to matter: e⁻¹² is 6e-6.
RIVAL_MARGIN = 12.0
_MOST_EXACT_RIVALS = 12
#: The coarse search cannot tell which of two aliases is higher if they are this close.
_COARSE_ERROR = 0.02


def best_peak(
    residual: Residual,
    plan: Plan,
    barred: NDArray[np.bool_],
    room: int = 1,
    known: dict[Candidate, Fit] | None = None,
) -> Fit | None:
    """The strongest peak outside the ``barred`` gates, with its rivals, if it may be an echo.

    There is ``room`` for so many echoes. If the strong peaks that share no samples with the first
    will all get their turn, they are echoes of their own, and no rivals. The ``known`` ones have
    been climbed already.
    """
    search, threshold = residual.search, trial_threshold(residual, plan)
    bar = trial_bar(plan)
    candidates, aliases = search.candidates(threshold, RIVAL_MARGIN + OUTSIDE_HANDICAP, bar, barred)
    if not candidates:
        return None
    noise, gate_loss = search.noise.power, plan.grid.losses[1]
    # An alias is in no gate's map if it lies outside the window, yet it may be the real echo.
    first, apart = candidates[0], set[Candidate]()
    if room > 1:
        strong = [c for c in candidates[1:] if c.power > 2 * threshold]
        apart = {c for c in strong if not residual.overlap(c, first)}
        if len(apart) >= room and _echoes_among(apart, plan) >= room:
            apart.clear()
        candidates = [candidate for candidate in candidates if candidate not in apart]
    least = first.power * (1 - _COARSE_ERROR) + OUTSIDE_HANDICAP / 2
    aliases = [alias for alias in aliases if alias.power > least]
    # A second echo in the gate can lift one too. Then it waits until that echo is known.
    left = (
        search.level_at(first.delay, first.dilation) - 1
    ) * plan.degrees_of_freedom - first.power
    alone = left < 0.15 * first.power
    strong = [alias for alias in aliases if alone or alias.power - first.power > 0.4 * left]
    best, top, climbed = None, -math.inf, dict[Candidate, Fit]()
    for candidate in candidates + sorted(strong, reverse=True)[:4]:
        if candidate.power < gate_loss * max(top, threshold):
            continue
        if is_among(candidate, list(climbed.values()), plan):
            continue
        fit = climbed[candidate] = (known or {}).get(candidate) or residual.climb(candidate)[0]
        height = score(fit, plan, noise)
        if height > top and fit.significance > threshold * noise:
            best, top = fit, height
    if best is None:
        return None
    best.listed_at = best.whitened
    # Echoes that are still in the gate count as noise, and may have lifted a wrong peak.
    degrees = search.degrees_at(best.delay, best.dilation)
    others = search.level_at(best.delay, best.dilation) - best.significance / noise / degrees
    level = max(min(top - RIVAL_MARGIN, max(top - RIVAL_MARGIN * others, top / 2)), 1.0)
    # Beside a notch of clutter removal, the coarse search may miss up to half of a peak's power.
    coarse = level * min(0.5 + best.significance / best.energy, 1.0)
    if coarse < max(threshold, top - RIVAL_MARGIN - OUTSIDE_HANDICAP):
        candidates = search.candidates(coarse, math.inf, bar, barred)[0]
    near = [candidate for candidate in candidates if candidate.power > gate_loss * coarse]
    if apart:
        near = [c for c in near if c.power <= 2 * threshold or residual.overlap(c, best)]
    if not is_inside(best, plan, noise):
        best = _outermost_lobe(residual, plan, best)
        best.rivals = [c._replace(power=c.power * noise) for c in near[:_MOST_EXACT_RIVALS]]
        return best
    _list_rivals(residual, plan, best, aliases + near, climbed)
    best.listed_to = level if len(candidates) < MOST_PEAKS else max(level, candidates[-1].power)
    # Beside a notch the coarse search may also overrate a peak, and so have passed over the best.
    if best.rivals and max(rival.power for rival in best.rivals) > (top + RIVAL_MARGIN) * noise:
        best = best_rival(residual, plan, best)
    best.ties = _ties(residual, plan, best)
    return best


def _echoes_among(peaks: set[Candidate], plan: Plan) -> int:
    """Peaks within half a pulse of each other count as one."""
    delays = sorted(peak.delay for peak in peaks)
    return sum(b - a > plan.pulses.width / 2 for a, b in pairwise([-math.inf, *delays]))


def best_rival(residual: Residual, plan: Plan, fit: Fit) -> Fit:
    """An echo that is back in the samples, or the rival that now tops it; with rivals anew."""
    noise, peaks = residual.search.noise.power, list[Fit]()
    # All of them: the first few may have been another echo's peaks, which are gone by now.
    places: list[Candidate | Fit] = [fit, *fit.rivals]
    for place in places:
        peak = residual.climb(place)[0]
        if not is_among(peak, peaks, plan):
            peaks.append(peak)
    best = max(peaks, key=lambda peak: score(peak, plan, noise))
    chosen = fit if best is peaks[0] else best
    # Rivals keep their distance from the top, which a joint fit may have lowered.
    top = chosen.significance - best.significance
    chosen.inherit(fit)
    chosen.rivals = [
        Candidate(top + score(peak, plan, noise) * noise, peak.delay, peak.dilation, peak.curvature)
        for peak in peaks
        if peak is not best
    ]
    return chosen


def _moved(fit: Fit, delay: float) -> Candidate:
    return Candidate(0.0, fit.delay + delay, fit.dilation, fit.curvature)


def _ties(residual: Residual, plan: Plan, fit: Fit) -> int:
    """A period later, a replica meets the same echo but for the pulses at its ends.

    Only noise then decides between them, however sure the likelihood looks, unless the train
    stands alone and those pulses are missing.
    """
    if plan.task.period == FOR_EVER:
        return 1
    train, (early, late), noise = plan.train, plan.window.delay, residual.search.noise.power
    step = plan.task.period * plan.pri * (1 + fit.dilation)
    delay = fit.delay - fit.dilation * plan.middle
    share, ties = min(plan.task.period / train.starts.size, 1.0), 1
    for sign, room in ((-1, delay - early), (1, late - delay)):
        if room >= step:
            twin = residual.climb(_moved(fit, sign * step))[0]
            # By amplitude, since at the end of a stream the two are not heard for equally long.
            tolerance = 4 * math.sqrt(4 * share * noise / fit.significance)
            if abs(twin.amplitude / fit.amplitude) ** 2 > 1 - min(tolerance, 0.5):
                ties += int(room / step)
    return ties


def _list_rivals(
    residual: Residual,
    plan: Plan,
    best: Fit,
    candidates: list[Candidate],
    climbed: dict[Candidate, Fit],
) -> None:
    noise = residual.search.noise.power
    known = [Candidate(0.0, best.delay, best.dilation, best.curvature)]
    for candidate in candidates:
        if is_among(candidate, known, plan):
            continue
        rival = candidate
        if candidate in climbed or len(known) <= _MOST_EXACT_RIVALS:
            fit = climbed.get(candidate) or residual.climb(candidate)[0]
            rival = Candidate(score(fit, plan, noise), fit.delay, fit.dilation, fit.curvature)
        elif not is_within(candidate, plan):
            continue
        if not is_among(rival, known, plan):
            known.append(rival)
    best.rivals = [rival._replace(power=rival.power * noise) for rival in known[1:]]


def _outermost_lobe(residual: Residual, plan: Plan, fit: Fit) -> Fit:
    """An echo beyond the grid shows only its grating lobes there, so follow them to the top."""
    if plan.lobe >= plan.pulses.width:
        return fit
    delay = fit.delay - fit.dilation * plan.middle
    step = math.copysign((1 + fit.dilation) * plan.lobe, 2 * delay - sum(plan.window.delay))
    for _ in range(32):
        further = residual.climb(_moved(fit, step))[0]
        if not further.significance > fit.significance:
            break
        fit = further
    return fit
