"""The echoes that pass every test, each with its bound and its chance of a wrong peak."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.detection import places
from rsfsdr.estimator.detection.acceleration import acceleration_of, smear_odds, widening
from rsfsdr.estimator.detection.distortion import are_twins, is_paired, move_together
from rsfsdr.estimator.detection.significance import (
    Background,
    background_of,
    crowd_evidence,
    is_significant,
    streak_level,
)
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.simd.arrays import Doubles

#: An estimate this close to the window's edge, in standard deviations, is flagged.
_NEAR_EDGE = 2.0


@dataclass(frozen=True, eq=False)
class Echo:
    delay: float
    stretch: float
    #: Energy over the white noise's power, not in decibels.
    snr: float
    #: The same over the whole disturbance, less what the other echoes explain as well.
    significance: float
    #: The bound on (delay, stretch) under the disturbance that the model describes.
    covariance: Doubles
    p_wrong_peak: float
    #: What is left in this echo's gate, over what the model says: 1 unless surely higher.
    local_noise: float
    on_edge: bool
    #: It leaves residue, or is one of a family such as ripple or an extended target gives.
    misfit: bool
    #: If it was fitted, the acceleration in m/s² and its variance.
    acceleration: tuple[float, float] | None = None


class Path(NamedTuple):
    """Any echo that was subtracted, whether or not it is reported; its delay is the middle one."""

    delay: float
    dilation: float
    amplitude: complex
    energy: float
    still: bool
    curvature: float


def paths_of(residual: Residual, plan: Plan) -> list[Path]:
    noise = residual.search.noise.power
    return [
        Path(
            fit.delay,
            fit.dilation,
            fit.amplitude,
            fit.energy,
            move_together(fit.dilation, plan),
            fit.curvature or 0.0,
        )
        for fit in residual.fits
        # An error in the lock gives the direct path twins, which must not be taken out with these.
        if not places.is_background(fit, plan, noise)
        and not are_twins(fit.delay, fit.dilation, plan)
    ]


def echoes_of(residual: Residual, plan: Plan) -> list[Echo]:
    """Those in the window, strongest first."""
    noise, echoes = residual.search.noise.power, []
    for fit in sorted(residual.fits, key=lambda fit: -fit.energy):
        background = background_of(fit, residual, plan)
        local = background.level if background.misfit else 1.0
        modulation = residual.disturbance.modulation
        swaying = modulation.swaying_level(fit.delay, fit.dilation) if modulation else 1.0
        streak = streak_level(fit, residual.search, plan)
        background = background._replace(level=background.level * swaying * streak)
        if not is_significant(fit, residual, plan, background):
            continue
        if not places.is_target(fit, plan, noise * swaying):
            continue
        delay, both, dilation = places.covariance_of(fit, plan, noise * swaying * streak)
        start, middle = places.reported(fit, plan)
        stretch = 1 / (1 + middle)
        x, y = widening(fit, plan, noise * swaying * streak * (2 * local - 1))
        y *= -(stretch**2)
        delay, both, dilation = delay * x * x, both * x * y, dilation * y * y
        echoes.append(
            Echo(
                delay=start,
                stretch=stretch,
                snr=fit.energy / noise,
                significance=fit.significance / noise,
                covariance=np.array([[delay, both], [both, dilation]]),
                p_wrong_peak=_p_wrong_peak(fit, residual, plan, background),
                local_noise=local,
                on_edge=not places.clears_edge(fit, plan, noise * local, _NEAR_EDGE),
                misfit=background.misfit or streak > 1 or is_paired(fit, residual.fits, plan),
                acceleration=acceleration_of(fit, plan, noise * swaying * streak),
            )
        )
    return echoes


def _p_wrong_peak(fit: Fit, residual: Residual, plan: Plan, background: Background) -> float:
    """The posterior mass of all other peaks, for a target that is anywhere in the window.

    The posterior goes as exp(P), so a peak of height P has the mass exp(P)/P. Noise has an
    exponential distribution, so the peaks under a level L together have L for each cell. A noise
    that is known from N values turns exp(−Δ) into (1 + Δ/N)⁻ᴺ.

    A lobe differs from the peak by little, and is weighed with the other echoes and the disturbance
    held as they were fitted beside this one. Where these could explain C of the echo's energy too,
    C is added to the variance of Δ, which turns Δ into Δ²/(Δ + C).
    """
    noise, degrees = residual.search.noise.power * background.level, background.degrees

    def odds_of(lower: float) -> float:
        gain = degrees * math.log1p(abs(lower) / degrees)
        return math.exp(min(-math.copysign(gain, lower), 50.0))

    top, shape = max(fit.significance / noise, 1.0), plan.dimensions / 2
    odds = plan.cells * min(fit.listed_to, top) * top**shape * math.exp(-top)
    odds += smear_odds(fit, residual, plan)
    contested = max(fit.energy * plan.kept_share / noise - top, 0.0)
    for rival in fit.rivals:
        power = rival.power / noise
        lower = top - power
        if contested and 2 * power > top and places.is_within(rival, plan):
            lower *= abs(lower) / (abs(lower) + contested)
        odds += odds_of(lower) * (top / max(power, 1.0)) ** shape
    if len(crowd := places.crowd_at(fit, residual.fits, plan.pulses.width)) > 1:
        # Rivals are tried one echo at a time, so other ways to fill the gate have to be counted.
        odds += math.exp(min(-crowd_evidence(crowd, fit, residual, plan, len(crowd)), 50.0))
    return float((odds + 1 - 1 / fit.ties) / (1 + odds))
