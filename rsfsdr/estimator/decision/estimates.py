"""From a scene to what is reported of it: each target with its bound, its doubt and its flags."""

import math
from dataclasses import dataclass

import numpy as np

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, ratio_limit, sigmas_of
from rsfsdr.estimator.curvature import ORDINARY
from rsfsdr.estimator.decision.distortion import is_paired
from rsfsdr.estimator.decision.likelihood import (
    clears_edge,
    covariance_of,
    evidence,
    is_target,
    price,
)
from rsfsdr.estimator.decision.scene import Background, Echo, Scene
from rsfsdr.estimator.decision.space import Space
from rsfsdr.estimator.decision.steering import Direction, direction_of
from rsfsdr.simd.arrays import Doubles

#: An estimate this close to the window's edge, in standard deviations, is flagged.
_NEAR_EDGE = 2.0
#: An acceleration that goes unnoticed must leave an estimate within so many of its deviations,
#: but for this chance at the worst acceleration. A smaller one would cost steady echoes more.
_PROMISED_SIGMAS, _BROKEN_PROMISE = 5.0, 5e-4
#: A jerk moves the velocity by 2.3 deviations for each of its own. So one that goes unnoticed
#: adds up to about so many variances.
_UNSEEN_JERK = 10.0
#: The prior odds that an echo is smeared beyond all curvatures that are searched unasked.
_SMEARED = 0.01
#: The most of an echo's power that its blades have, and the pulses that it takes to tell them.
_BLADES, _FEWEST_FOR_BLADES = 0.15, 48
#: The highest sidelobe of what a fit leaves, as a share of the echo.
_RESIDUE = 0.25
#: An echo lies in a notch if clutter removal leaves it less than this share.
_IN_NOTCH = 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    echo: Echo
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
    #: The RMS width of its power in delay and in stretch. None for a point.
    spread: tuple[float, float] | None = None
    #: The sine of its azimuth and its variance, if an array has shown it; that of its rate.
    azimuth: tuple[float, float] | None = None
    turn_variance: float = 0.0


def estimates_of(scene: Scene) -> list[Estimate]:
    """Those of the targets, strongest first."""
    found = (estimate_of(echo, scene) for echo in sorted(scene.echoes, key=lambda e: -e.energy))
    return [estimate for estimate in found if estimate is not None]


def estimate_of(echo: Echo, scene: Scene) -> Estimate | None:
    """None for an echo that is no target, or that foliage or a tone may have made."""
    space, noise, place = scene.space, scene.model.noise, echo.place
    if not is_target(echo, space, noise):
        return None
    background, (colour, streaked, may_be_cause) = (
        scene.background(place),
        scene.residual.colour(place),
    )
    # A spread echo's own variances allow for its gate.
    local = background.power / noise if background.misfit and not echo.spread else 1.0
    blades = _blades_of(echo, scene) if background.misfit else None
    widths = echo.spread.rms if echo.spread else (0.0, 0.0)
    background, power = background._replace(power=background.power * colour), noise * colour
    if colour > 1 and may_be_cause:
        # A tone may show in any cell, but foliage only in the few slow ones where it stands.
        needed = price(echo, space, background) if streaked else -math.log(space.task.false_alarm)
        if not (evidence(echo.significance, background) > needed and is_target(echo, space, power)):
            return None
    if background.local and not background.misfit:
        power = background.power
    delay, both, dilation = covariance_of(echo, space, power)
    dilation += min(_jerk_bias(echo, space) ** 2, _UNSEEN_JERK * dilation) * (not echo.spread)
    start, middle = space.reported(place)
    stretch = 1 / (1 + middle)
    x, y = _widening(echo, space, power * (2 * local - 1))
    y *= -(stretch**2)
    doubt, direction = (
        _p_wrong_peak(echo, scene, background),
        direction_of(echo, scene, power / noise),
    )
    # What is more likely wrong than right, in the gate of a stronger echo, is that one's residue.
    residue = doubt > 0.5 and any(_RESIDUE * e.energy > echo.energy for e in scene.crowd(place))
    return Estimate(
        echo=echo,
        delay=start,
        stretch=stretch,
        snr=echo.energy / noise,
        significance=echo.significance / noise,
        covariance=np.array([[delay * x * x, both * x * y], [both * x * y, dilation * y * y]]),
        p_wrong_peak=1 - (1 - doubt) / (1 + direction.odds) if direction else doubt,
        local_noise=local,
        on_edge=not clears_edge(echo, space, noise * local, _NEAR_EDGE) or _is_endfire(direction),
        misfit=(background.misfit and blades is None)
        or streaked
        or residue
        or bool(direction and direction.misfit)
        or is_paired(echo, scene.echoes, space),
        acceleration=_acceleration(echo, space, power),
        spread=(widths[0], math.hypot(widths[1], blades or 0.0) * stretch**2)
        if echo.spread or blades
        else None,
        azimuth=direction and direction[:2],
        turn_variance=_turn_variance(echo, space, power),
    )


def _jerk_bias(echo: Echo, space: Space) -> float:
    """A sine has the jerk −ω²·v, and a jerk j moves the fitted velocity by 0.3·j·mean(t²)."""
    return 0.3 * space.task.sway**2 * echo.place.dilation * space.curvatures.mean_square


def _is_endfire(direction: Direction | None) -> bool:
    return direction is not None and abs(direction.sine) + _NEAR_EDGE * direction.variance**0.5 > 1


def _turn_variance(echo: Echo, space: Space, noise: float) -> float:
    """One that was not fitted may be that of a target which crosses about as fast as it recedes."""
    if echo.bearing is None or not space.task.moving:
        return 0.0
    fastest = max(abs(1 / stretch - 1) for stretch in space.task.window.stretch) or 1.0
    usual = space.fastest_turn(echo.place.delay) * math.hypot(echo.place.dilation / fastest, 0.1)
    return min(echo.bearing.turn_variance * noise, math.inf if echo.place.turn else usual**2)


def _blades_of(echo: Echo, scene: Scene) -> float | None:
    """The width in dilation that parts add which are too fast to fit, such as a rotor's blades.

    They fill the gate as noise does, with a small share of the echo's power. Unlike an error of
    phase or gain they are circular. None if what is left in the gate is not like that.
    """
    background, gains, space = scene.background(echo.place), scene.residual.gains(echo), scene.space
    share = (
        (background.gate_power - scene.model.noise) * background.gate_degrees / echo.significance
    )
    weak, strong = sorted((float(gains.real @ gains.real), float(gains.imag @ gains.imag)))
    circular = strong < weak * ratio_limit(background.gate_degrees / 2, ASSUMPTION_RISK)
    # What is left may be another echo's, if that has more than it.
    others = (one for one in scene.crowd(echo.place) if one is not echo)
    alone = all(one.significance < share * echo.significance for one in others)
    if not (circular and alone and 0 < share < _BLADES and gains.size >= _FEWEST_FOR_BLADES):
        return None
    # A Gaussian spectrum of σ radians a pulse has the correlation exp(−σ²/2), up to a flat one.
    correlation = abs(np.vdot(gains[:-1], gains[1:])) / (weak + strong)
    per_pulse = math.tau * float(np.ptp(space.slopes[1])) / gains.size
    return math.sqrt(share * min(-2 * math.log(correlation + 1e-9), math.pi**2 / 3)) / per_pulse


def _p_wrong_peak(echo: Echo, scene: Scene, background: Background) -> float:
    """The posterior mass of the scenes that lack this echo: those that lost, and two more.

    The target may be anywhere else in the window, with this peak as noise. A peak of height P has
    the mass exp(P)/P^(d/2) in d dimensions, and the exponential noise under a level L has L in
    each cell. Or this may be the best fragment of an echo whose phases are as good as random.
    """
    space, top = scene.space, max(evidence(echo.significance, background), 1.0)
    beside = (one for one in scene.crowd(echo.place) if one.energy > echo.energy)
    if background.local or any(beside):
        # What a model or a stronger echo leaves may have raised the gate, short of a misfit.
        left = max(background.gate_degrees - 2 * len(scene.crowd(echo.place)), 1.0)
        own = Background(background.gate_power * background.gate_degrees / left, left)
        top = max(min(top, evidence(echo.significance, own)), 1.0)
    level = min(top, max(space.threshold, top / 2))
    odds = space.cells * level * top ** (space.dimensions / 2) * math.exp(-top)
    if space.curvatures.smears and not background.misfit:
        odds += _smear_odds(echo, scene, background)
    # Beside a notch of clutter removal, unsteady clutter leaves what looks like any echo.
    odds += (background.local or bool(space.lobes)) and echo.visible < _IN_NOTCH
    # An echo that the budget left unweighed is as likely to be wrong as right. On a ridge it may
    # hold its neighbours on wrong lobes too.
    odds += not all(one.weighing for one in (scene.crowd(echo.place) if space.lobes else [echo]))
    doubts = [doubt for one in scene.echoes if one.weighing for doubt in one.weighing.doubts]
    odds += sum(doubt.odds for doubt in doubts if space.is_among(doubt.place, [echo.place]))
    return float((odds + (1 - 1 / scene.model.ties(echo))) / (1 + odds))


def _smear_odds(echo: Echo, scene: Scene, background: Background) -> float:
    """Random phases raise the N values of a gate to a level L, with the evidence N·(L − 1 − ln L).

    Each point of power P there has the evidence P, but over only 1/P of its cell and of its
    amplitudes, and it could have been in any of the gate's cells.
    """
    space, noise, degrees = scene.space, scene.model.noise, background.gate_degrees
    (early, late), gate = space.task.window.delay, space.width / 2
    cells = max(space.cells * gate / max(late - early, gate), 1.0)
    left = level = background.gate_power / noise
    log_odds = math.log(_SMEARED / math.sqrt(degrees))
    for one in scene.crowd(echo.place):
        power, unasked = max(one.significance / noise, 1.0), one.place.curvature is not None
        level += power / degrees
        log_odds += math.log(cells * power**2 * (1 + 2 * space.curvatures.steps[1] * unasked))
    return math.exp(min(log_odds + degrees * (left - 1 - math.log(level)), 50))


def _acceleration(echo: Echo, space: Space, noise: float) -> tuple[float, float] | None:
    delay, dilation, curvature, *_ = echo.place
    if echo.bend is None or curvature is None:
        return None
    slope = space.curvatures.slopes(delay, dilation, curvature, echo.bend)[2]
    value = space.curvatures.reported(delay, dilation, curvature)[2]
    # Glint turns the pulses by about as many radians in curvature as in dilation.
    glint = echo.spread.glint[1] * (space.units[2] / space.units[1]) ** 2 if echo.spread else 0.0
    return value, slope**2 * max(echo.bend.variance * noise, glint)


def _widening(echo: Echo, space: Space, noise: float) -> tuple[float, float]:
    """The factors on the deviations of a steady echo's delay and dilation. Mostly they are 1.

    Let one deviation of curvature move an estimate by b of its own. The steady fit is then b·z from
    the free one, which is unbiased and has the deviation √(1 + b²). So whatever the acceleration,
    the steady fit's error tops b·|z| + k·√(1 + b²) only as often as a normal variable tops k.
    """
    if echo.bend is None or echo.place.curvature is not None:
        return 1.0, 1.0
    curvatures, bend, k = space.curvatures, echo.bend, sigmas_of(_BROKEN_PROMISE)
    deviation = math.sqrt(bend.variance * noise)
    z, ordinary = abs(bend.value) / deviation, 2 * ORDINARY / curvatures.speed / deviation
    slopes = curvatures.slopes(echo.place.delay, echo.place.dilation, 0.0, bend)
    delay, _, dilation = covariance_of(echo, space, noise)

    def factor(slope: float, variance: float) -> float:
        b = abs(slope) * deviation / math.sqrt(variance) if variance > 0 else 0.0
        # In a short CPI, no ordinary acceleration is large enough to matter.
        error = min(b * z + k * math.hypot(1, b), b * ordinary + k)
        return max(error / _PROMISED_SIGMAS, 1.0)

    return factor(slopes[0], delay), factor(slopes[1], dilation)
