"""Echoes of a sweep that are not quite points.

Cables and antennas have a gain that varies smoothly over the band, which a sum of points can only
follow with a family of close echoes. The rival model for such a family is one echo,

    y_k = g(f_k)·exp(−j2π·f_k·(τ + ξ·t_k)),    g a complex polynomial.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, level_limit, likelihood_gain, sigmas_of
from rsfsdr.estimator.detection.distortion import are_twins, is_paired, move_together
from rsfsdr.estimator.detection.places import is_among, is_within
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.search.coarse import Candidate
from rsfsdr.estimator.sweep.plan import SweepPlan
from rsfsdr.estimator.sweep.residual import SweepResidual
from rsfsdr.estimator.sweep.search import phasors
from rsfsdr.simd.arrays import Doubles, Products

#: An echo's surroundings are so many resolution cells of delay, as in a cell-averaging CFAR.
_REFERENCE_CELLS = 24
#: A peak under this share of its neighbour may be a sidelobe, which dispersion lifts from 0.05.
_SIDELOBES = 0.2
_COVERED_SIGMAS = 2.5


def allow_for_dispersion(residual: SweepResidual, plan: SweepPlan) -> None:
    """Merge each family that may be one echo, and widen each bound by what is left around it."""
    band = np.interp(plan.frequencies, plan.frequencies[[0, -1]], (-1.0, 1.0))
    noise, left = residual.search.noise.power, residual.values.copy()
    families = [family for family in _families(residual.fits, plan) if len(family) > 1]
    evidence = [_evidence(family, residual, plan, band) for family in families]
    doubted = [family for family, ratio in zip(families, evidence, strict=True) if ratio < 1]
    distortions, least = dict[Fit, float](), dict[Fit, float]()
    # Two close points look like a gain that bends. They have the benefit of the doubt, unless
    # another family shows that this channel is no sum of points.
    if all(len(family) == 2 for family in doubted) and min(evidence, default=0) > -1:
        for pair in doubted:
            least |= _covering(pair, residual, plan)
    else:
        for family in doubted:
            distortions |= _merged(family, residual, plan)
        merged = [fit for family in doubted for fit in family]
        residual.fits = [fit for fit in residual.fits if fit not in merged] + list(distortions)
    for fit in residual.fits:
        level = _level_around(fit, left, band) / noise
        if level < level_limit(min(_REFERENCE_CELLS, band.size), ASSUMPTION_RISK):
            level = 1.0
        widening = max(level, (least | distortions).get(fit, 0.0) / noise)
        others = [_beside(fit, other, plan) for other in residual.fits if other is not fit]
        fit.distorted |= widening > 1 or is_paired(fit, others, plan)
        fit.distorted |= any(_may_be_ripple(fit, *bent, plan) for bent in distortions.items())
        a, b, c = fit.spread
        fit.spread = a * widening, b * widening, c * widening
        fit.significance /= level
        fit.listed_to = max(fit.listed_to, plan.listed_to)
        # An alias outside the window fits just as well, whatever the noise.
        rivals = [rival for rival in fit.rivals if is_within(rival, plan)]
        fit.rivals = [rival._replace(power=rival.power / level) for rival in rivals]


def _may_be_ripple(fit: Fit, bent: Fit, distortion: float, plan: SweepPlan) -> bool:
    """A channel that bends one echo by more than another's energy may have made that other."""
    return fit.energy < distortion and move_together(fit.dilation - bent.dilation, plan)


def _beside(fit: Fit, other: Fit, plan: SweepPlan) -> Fit:
    """The alias of another echo that is nearest to this one."""
    if not plan.is_comb:
        return other
    return replace(other, delay=fit.delay + math.remainder(other.delay - fit.delay, 1 / plan.step))


def _families(fits: list[Fit], plan: SweepPlan) -> list[list[Fit]]:
    """Chains of echoes with one velocity, each within the reach of fading from the next."""
    families, left = [], sorted(fits, key=lambda fit: -fit.energy)
    while left:
        family = [left.pop(0)]
        for link in family:
            for other in left[:]:
                drift = other.dilation - link.dilation
                apart = _beside(link, other, plan).delay - link.delay
                if are_twins(apart, drift, plan) and move_together(drift, plan):
                    family.append(other)
                    left.remove(other)
        families.append(family)
    return families


def _together(family: list[Fit]) -> Fit:
    """Its strongest member, with the energy of their sum, in which they may largely cancel."""
    return replace(
        family[0], energy=_energy(np.sum([f.weight * f.replica.rows for f in family], axis=0))
    )


def _evidence(family: list[Fit], residual: SweepResidual, plan: SweepPlan, band: Doubles) -> float:
    """How much better a family fits than one echo with a smooth gain. Within ±1 may be chance."""
    noise, degree = residual.search.noise.power, _degree(family)
    if not _are_resolved(family, noise, plan):
        return -math.inf
    with _restored(family, residual):
        top = _peaks_near(family, residual, plan)[0]
        basis = [top.replica.rows * term for term in legvander(band, degree).T]
        basis += [other.replica.rows * term for other in residual.fits for term in (1, band)]
        columns = np.transpose(basis)
        rest = residual.values - columns @ np.linalg.lstsq(columns, residual.values)[0]
    margin = likelihood_gain(2 * degree - 1, ASSUMPTION_RISK) * noise
    return (_energy(rest) - _energy(residual.values)) / margin


def _covering(pair: list[Fit], residual: SweepResidual, plan: SweepPlan) -> dict[Fit, float]:
    """The noise at which the stronger one's error bar reaches the one echo that they may be."""
    with _restored(pair, residual):
        top = _peaks_near(pair, residual, plan)[0]
    deviation = (_beside(top, pair[0], plan).delay - top.delay) / _COVERED_SIGMAS
    return {fit: deviation**2 / fit.spread[0] for fit in pair}


def _degree(family: list[Fit]) -> int:
    """Of a gain with as many unknowns: 2·degree − 1 beyond one echo's, against 3 for each other."""
    return (3 * len(family) - 2) // 2


def _merged(family: list[Fit], residual: SweepResidual, plan: SweepPlan) -> dict[Fit, float]:
    """The peaks that a family's transform shows, each with the energy of one term of the gain.

    The error of a delay is the gain's linear phase. That is unknown, and is taken to be as large as
    the other terms.
    """
    left = residual.values.copy()
    with _restored(family, residual):
        top = _peaks_near(family, residual, plan)[0]
        distortion = _energy(residual.values - left - top.weight * top.replica.rows) / _degree(
            family
        )
        # Which of its ripples happen to have been fitted must not move the peak.
        ripples = [
            fit
            for other in _families(residual.fits, plan)
            if _may_be_ripple(_together(other), top, distortion, plan)
            for fit in other
        ]
        with _restored(ripples, residual):
            peaks = _peaks_near([top, *family], residual, plan)
            rivals = _peaks_near(family[0].rivals, residual, plan)
    rivals = [rival for rival in rivals if not is_among(rival, peaks, plan)]
    peaks = [peak for peak in peaks if peak.energy > _SIDELOBES * peaks[0].energy]
    for peak in peaks:
        peak.distorted, share = True, peak.energy / peaks[0].energy
        peak.rivals = [Candidate(r.significance * share, r.delay, r.dilation) for r in rivals]
    return dict.fromkeys(peaks, distortion)


@contextmanager
def _restored(fits: list[Fit], residual: SweepResidual) -> Iterator[None]:
    for fit in fits:
        residual.restore(fit)
    yield
    for fit in fits:
        residual.subtract(fit)


def _peaks_near(
    places: Sequence[Fit | Candidate], residual: SweepResidual, plan: SweepPlan
) -> list[Fit]:
    """The distinct peaks that these places lie on, highest first."""
    peaks: list[Fit] = []
    for peak in sorted((residual.climb(place)[0] for place in places), key=lambda f: -f.energy):
        if not is_among(peak, peaks, plan):
            peaks.append(peak)
    return peaks


def _are_resolved(family: list[Fit], noise: float, plan: SweepPlan) -> bool:
    """Whether each echo is surely apart from each other, however their errors correlate."""
    return all(
        abs(_beside(one, other, plan).delay - one.delay)
        > sigmas_of(ASSUMPTION_RISK)
        * sum(math.sqrt(abs(f.spread[0]) * noise) for f in (one, other))
        for one, other in combinations(family, 2)
    )


def _level_around(fit: Fit, values: Products, band: Doubles) -> float:
    """The mean power that is left in the cells on both sides of an echo."""
    flattened = values * fit.replica.rows.conj()
    cells = np.arange(_REFERENCE_CELLS // 2) + 1.0
    waves = phasors(np.outer(cells, band / 2))
    powers = np.abs(waves @ np.stack([flattened, flattened.conj()], axis=1)) ** 2
    return float(powers.mean()) / values.size


def _energy(values: Products) -> float:
    return float(np.vdot(values, values).real)
