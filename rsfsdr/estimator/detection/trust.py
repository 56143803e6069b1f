"""Which fitted echoes to believe, and how far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.cfar import surely_above, with_estimated_noise
from rsfsdr.estimator.detection.relatives import are_twins, has_relative, move_together
from rsfsdr.estimator.plan import EDGE_SIGMAS, Plan
from rsfsdr.estimator.refinement.residual import Fit, Residual
from rsfsdr.estimator.search.coarse import Candidate, Search
from rsfsdr.simd.arrays import Doubles

#: A peak outside the window must beat one inside by this many noise powers. However alike the
#: two are, noise does that to a true peak in fewer than 1 in 30000 CPIs.
OUTSIDE_HANDICAP = 8.0
#: Noise alone raises a gate's level this far in 1 of 10000 cases.
_LOCAL_SIGMAS = 3.72
#: An estimate this close to the window's edge, in standard deviations, is flagged.
_NEAR_EDGE = 2.0


@dataclass(frozen=True, eq=False)
class Echo:
    delay: float
    stretch: float
    #: Energy over the noise power, not in decibels.
    snr: float
    #: The bound on (delay, stretch) in the general noise.
    covariance: Doubles
    p_wrong_peak: float
    #: The noise and residue in this echo's gate, over the general noise: 1 unless surely higher.
    local_noise: float
    on_edge: bool
    #: It leaves residue, or is one of a family such as ripple or an extended target gives.
    misfit: bool


class Path(NamedTuple):
    """Any echo that was subtracted, whether or not it is reported; its delay is the middle one."""

    delay: float
    dilation: float
    amplitude: complex
    still: bool


def _covariance(fit: Fit, plan: Plan, noise: float) -> tuple[float, float, float]:
    """Variance of the delay at the CPI's start, covariance, and variance of the dilation."""
    middle, (delay, both, dilation) = plan.middle, fit.spread
    delay += middle * (middle * dilation - 2 * both)
    return abs(delay) * noise, (both - middle * dilation) * noise, abs(dilation) * noise


def _depths(place: Fit | Candidate, plan: Plan) -> tuple[float, float]:
    """How far inside the window a place is, in delay and in dilation."""
    (early, late), (low, high) = plan.window.delay, plan.window.stretch
    delay = place.delay - place.dilation * plan.middle
    dilation = min(place.dilation - (1 - high) / high, (1 - low) / low - place.dilation)
    return min(delay - early, late - delay), dilation if plan.task.moving else math.inf


def _clears(fit: Fit, plan: Plan, noise: float, sigmas: float) -> bool:
    """Whether an echo is inside the window by so many standard deviations, which may be < 0."""
    delay, _, dilation = _covariance(fit, plan, noise)
    by_delay, by_dilation = _depths(fit, plan)
    return by_delay >= sigmas * math.sqrt(delay) and by_dilation >= sigmas * math.sqrt(dilation)


def is_within(place: Candidate, plan: Plan) -> bool:
    return min(_depths(place, plan)) >= 0


def is_inside(fit: Fit, plan: Plan, noise: float) -> bool:
    """Within the window, or as near to it as noise may have moved it."""
    return _clears(fit, plan, noise, -EDGE_SIGMAS)


def is_target(fit: Fit, plan: Plan, noise: float) -> bool:
    return not _is_direct(fit, plan, noise) and is_inside(fit, plan, noise)


def _is_direct(fit: Fit, plan: Plan, noise: float) -> bool:
    """The direct path, a sideband that the LOs give it, or what the lock's error leaves of it."""
    if not plan.task.direct_path:
        return False
    limit = EDGE_SIGMAS**2 * noise
    if plan.task.remove_clutter and fit.dilation**2 < limit * fit.spread[2]:
        return True
    return is_among(fit, [Candidate(0.0, 0.0, 0.0)], plan) or fit.delay**2 < limit * fit.spread[0]


def paths(residual: Residual, plan: Plan) -> list[Path]:
    noise = residual.search.noise.power
    return [
        Path(fit.delay, fit.dilation, fit.amplitude, still=move_together(fit.dilation, plan))
        for fit in residual.fits
        # An error in the lock gives the direct path twins, which must not be taken out with these.
        if not _is_direct(fit, plan, noise) and not are_twins(fit.delay, fit.dilation, plan)
    ]


def score(fit: Fit, plan: Plan, noise: float) -> float:
    """The logarithm of a peak's posterior height."""
    return fit.significance / noise - OUTSIDE_HANDICAP * (not is_inside(fit, plan, noise))


def is_among(place: Candidate | Fit, others: Sequence[Candidate | Fit], plan: Plan) -> bool:
    """Whether a place is on the same peak as one of the others."""
    (a, b), (_, c) = plan.curvature
    for other in others:
        x, y = place.delay - other.delay, place.dilation - other.dilation
        if a * x * x + 2 * b * x * y + c * y * y < 0.5:
            return True
    return False


def trial_bar(plan: Plan) -> tuple[float, float]:
    """A peak gets a trial if it has this share of its gate's energy, or all but this much of it.

    The sidelobes of a strong echo that cannot be fitted are as strong as the gate's mean level.
    The bar is lower than the final one, because several real echoes may share a gate.
    """
    values = plan.degrees_of_freedom
    ratio = max(min(plan.threshold - 6, values / 3), 0.0)
    return ratio / max(values - 1 + ratio, 1.0), (values - 1) * surely_above(values, _LOCAL_SIGMAS)


def _noise_limit(search: Search, plan: Plan, sigmas: float) -> float:
    """The level that noise alone gives a gate at so many σ; its own estimate varies too."""
    return surely_above(1 / (1 / plan.degrees_of_freedom + 1 / search.noise.values), sigmas)


def local_noise(fit: Fit, residual: Residual, plan: Plan) -> float:
    search = residual.search
    level = search.level_at(fit.delay, fit.dilation)
    if level <= _noise_limit(search, plan, _LOCAL_SIGMAS):
        return 1.0
    return level * plan.degrees_of_freedom / _degrees_left(fit, residual, plan)


def _nearby_noise(fit: Fit, search: Search, plan: Plan, local: float) -> float:
    """A gate on the slope of a raised patch is raised too, even if too little to be sure of."""
    if local > 1:
        return 1.0
    group, gate = search.gate_of(fit.delay, fit.dilation)
    reach = plan.half_pulse_gates
    highest = max(search.levels[group, max(gate - reach, 0) : gate + reach + 1].tolist())
    if highest <= _noise_limit(search, plan, _LOCAL_SIGMAS + 1):
        return 1.0
    return max(search.level_at(fit.delay, fit.dilation), 1.0)


def _degrees_left(fit: Fit, residual: Residual, plan: Plan) -> float:
    """Each echo in the gate has taken up four real values, two complex ones."""
    return max(
        plan.degrees_of_freedom - 2 * len(crowd_at(fit, residual.fits, plan.pulses.width)), 0.5
    )


def crowd_at(place: Fit, fits: list[Fit], width: float) -> list[Fit]:
    """The echoes within a span of delay about a place."""
    return [fit for fit in fits if abs(fit.delay - place.delay) < width / 2]


def unexplained(search: Search, plan: Plan) -> float:
    """Away from the direct path, which always leaves something."""
    level = search.highest
    if plan.task.direct_path or plan.task.remove_leakage:
        beyond = search.gate_of(plan.pulses.width, 0.0)[1] + 1
        level = float(search.levels[:, beyond:].max(initial=1.0))
    return (level - 1) * plan.degrees_of_freedom if level > _noise_limit(search, plan, 5.0) else 0.0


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
    return fit.significance > 0.8 * min(energy * share, energy - rest) * search.noise.power


def _local_threshold(fit: Fit, residual: Residual, plan: Plan) -> float:
    """What a peak needs over a local noise that is known only from the rest of its gate."""
    return with_estimated_noise(plan.threshold, _degrees_left(fit, residual, plan))


def may_hold_sidelobes(residual: Residual, plan: Plan) -> bool:
    """Whether some patch fits badly, and holds no echo that stands out from it beyond doubt."""
    noise, disturbed, sure = residual.search.noise.power, [], []
    for fit in residual.fits:
        if (local := local_noise(fit, residual, plan)) > 1:
            disturbed.append(fit)
            # Under a short period, what lies a PRI further adds up as well as a true echo.
            if plan.task.period < plan.train.starts.size:
                return True
            if fit.significance > noise * local * _local_threshold(fit, residual, plan):
                sure.append(fit)
    return any(not crowd_at(fit, sure, 2 * plan.pulses.width) for fit in disturbed)


def failed_fits(residual: Residual, plan: Plan) -> list[Fit]:
    """The echoes on trial that do not stand out from what is left in their gates."""
    noise, failed = residual.search.noise.power, list[Fit]()
    for fit in residual.fits:
        local = local_noise(fit, residual, plan)
        # With few pulses, no echo could pass the local threshold; then it is enough to explain
        # two thirds of the gate's energy.
        needed = min(_local_threshold(fit, residual, plan), 2 * plan.degrees_of_freedom)
        if local > 1 and fit.significance <= noise * local * needed:
            failed.append(fit)
        crowd = crowd_at(fit, residual.fits, 2 * plan.pulses.width)
        weaker = [other for other in crowd if other.significance <= fit.significance]
        if len(weaker) > 1 + (local == 1) and not _beats_noise(weaker, fit, residual, plan):
            failed += weaker
    return list(dict.fromkeys(failed))


def _beats_noise(fits: list[Fit], place: Fit, residual: Residual, plan: Plan) -> bool:
    """Whether echoes that share a gate explain more than as many would of random phases there.

    Each could have been in any cell, which is worth the logarithm of their number in likelihood.
    """
    search = residual.search
    left = max(search.level_at(place.delay, place.dilation), 1.0) * plan.degrees_of_freedom
    explained = sum(fit.significance for fit in fits) / search.noise.power
    price = math.log(max(plan.cells, 1.0)) + 4
    return plan.degrees_of_freedom * math.log1p(explained / left) > len(fits) * price


def judge(residual: Residual, plan: Plan) -> list[Echo]:
    """The echoes in the window that pass the threshold, strongest first."""
    noise, echoes = residual.search.noise, []
    threshold = with_estimated_noise(plan.threshold, noise.values) * noise.power
    for fit in sorted(residual.fits, key=lambda fit: -fit.energy):
        local = local_noise(fit, residual, plan)
        if fit.significance <= threshold * _nearby_noise(fit, residual.search, plan, local):
            continue
        if not is_target(fit, plan, noise.power * local):
            continue
        delay, both, dilation = _covariance(fit, plan, noise.power)
        stretch = 1 / (1 + fit.dilation)
        both, dilation = -both * stretch**2, dilation * stretch**4
        echoes.append(
            Echo(
                delay=fit.delay - fit.dilation * plan.middle,
                stretch=stretch,
                snr=fit.energy / noise.power,
                covariance=np.array([[delay, both], [both, dilation]]),
                p_wrong_peak=_p_wrong_peak(fit, plan, noise.power * local),
                local_noise=local,
                on_edge=not _clears(fit, plan, noise.power * local, _NEAR_EDGE),
                misfit=local > 1 or has_relative(fit, residual.fits, plan),
            )
        )
    return echoes


def _p_wrong_peak(fit: Fit, plan: Plan, noise: float) -> float:
    """The posterior mass of all other peaks, for a target that is anywhere in the window.

    The posterior goes as exp(P), so a peak of height P has the mass exp(P)/P. Noise has an
    exponential distribution, so the peaks under a level L together have L for each cell.
    """
    powers = [rival.power / noise for rival in fit.rivals]
    top, shape = max(fit.significance / noise, 1.0), 1.0 if plan.task.moving else 0.5
    odds = plan.cells * min(fit.listed_to, top) * top**shape * math.exp(-top)
    odds += sum(math.exp(min(p - top, 50.0)) * (top / max(p, 1.0)) ** shape for p in powers)
    return float((odds + 1 - 1 / fit.ties) / (1 + odds))
