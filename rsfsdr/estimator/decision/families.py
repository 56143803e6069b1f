"""The move from points to a spread echo.

An object fitted as a point leaves peaks at its own range: beside it, from its body, and weak ones
at other velocities, from its limbs or wheels. Points at such places are its family.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsfsdr.estimator.decision.distortion import ALIKE, LIMB_LENGTH, are_close
from rsfsdr.estimator.decision.likelihood import SPREAD_PRICE, is_direct_path, log_odds
from rsfsdr.estimator.decision.moves import Site, add
from rsfsdr.estimator.decision.profiles import (
    FIDGET,
    SHARES,
    TAPS,
    WIDTHS,
    slants_of,
    time_basis,
    widest_for_speed,
    widest_for_taps,
)
from rsfsdr.estimator.decision.scene import Doubt, Echo, Peak, Profile, Scene, Spread, Weighing
from rsfsdr.estimator.decision.space import CELL, Place, Space
from rsfsdr.estimator.decision.spread import FEW_VALUES, SUBTENDED

#: A point's residue peaks within so many radians of it.
_REACH = 1.3 * CELL
#: So far from it, a weak part that moves with it is still tried as its skirt.
_FINGERS = 2.8 * CELL
#: An echo is tried as a spread one if a smooth gain on it explains so many noise powers.
_HINT = 6.0
#: The most of an object's power that one limb or wheel has.
_LIMB = 0.3
#: Two points 0.4 cells apart each have this share of their energy to themselves.
_RESOLVED = 0.45
#: A pair gets back the part of a price that is the chance of a false alarm, and not the cells.
_REFUND = 0.7
#: A point explains at most so many times the power of its coarse peak, if that is well resolved.
_RIVAL = 2.0
#: From this colour on, wind has as much power around an echo as the echo's own parts may have.
_WINDY = 4.0
#: A spread echo moves if its velocity is so many times its own width in velocity.
_MOVING = 2.7
#: A fit begins with at least this width, in radians.
_FIRST_WIDTH = 0.2


def grow(scene: Scene, peaks: Sequence[Peak], tried: tuple[list[Place], list[Place]]) -> Scene:
    """With points at these peaks, unless one is better explained as a part of a stronger echo.

    Each echo is ``tried`` for that once on a hint, and once for a peak that may belong to it.
    """
    space = scene.space
    for host in sorted(scene.echoes, key=lambda echo: -echo.energy):
        if host.spread or not _may_host(host, scene):
            continue
        shares = {
            peak.place: peak.power / host.significance
            for peak in peaks
            if not space.is_among(peak.place, [host.place]) or space.aperture
        }
        own = [place for place in shares if may_belong(place, shares[place], host, space)]
        if space.is_among(host.place, tried[bool(own)]):
            continue
        weak = any(
            shares[place] < _LIMB / 3 and space.overlap(place, host.place) for place in shares
        )
        if not (own or (weak and _is_hinted(host, scene))):
            continue
        tried[bool(own)].append(host.place)
        wider = merged(scene, _family(host, scene), own)
        if wider and (odds := _odds(wider, scene, host.place, True)) > 0:
            return _or_pair(wider, odds, scene, host, peaks)
    return add(scene, [peak.place for peak in peaks])


def spread(scene: Scene, echo: Echo) -> Scene | None:
    """With one spread echo in place of this one and its family, or of it alone."""
    if not _may_host(echo, scene):
        return None
    family, background = _family(echo, scene), scene.background(echo.place)
    choices = [family] if len(family) > 1 else []
    raised = background.misfit and echo.significance > background.power * background.degrees
    # Where foliage sways as fast, it would pass for the echo's parts.
    hinted = not echo.spread and (raised or _is_hinted(echo, scene))
    if hinted and scene.residual.colour(echo.place).factor < _WINDY:
        choices.append([echo])
    for members in choices:
        if (trial := merged(scene, members)) and _odds(trial, scene, echo.place, False) > 0:
            return trial
    return None


def narrow(scene: Scene, echo: Echo) -> Scene | None:
    """With a point in place of a spread echo that may have been made of another's sidelobes, or of
    a target in its cell that an array has since told apart."""
    if echo.spread is None:
        return None
    space, points = scene.space, (one.place for one in scene.echoes if not one.spread)
    aside = (
        space.sideways(p, echo.place) > ALIKE and are_close(p, echo.place, space) for p in points
    )
    if echo.spread.cost > SPREAD_PRICE and not any(aside):
        return None
    trial = Site.around(scene, [echo.place], True).refitted([echo], [echo.place])
    return trial if trial and log_odds(trial, scene, echo.place) > SPREAD_PRICE / 2 else None


def may_belong(place: Place, share: float, echo: Echo, space: Space) -> bool:
    """Whether a point with this share of an echo's power may be a part of it."""
    (delay, dilation), units = map(abs, space.apart(place, echo.place)), space.units
    if is_direct_path(place, space):
        return False
    if space.aperture and space.sideways(place, echo.place) > ALIKE:
        angle, distance = abs(place.sine - echo.place.sine), echo.place.delay * space.task.speed / 2
        if angle > SUBTENDED and (share > _LIMB or angle * distance > LIMB_LENGTH):
            return False
    # A gate of few pulses shows where a weak part is by its envelope, and no better.
    if (
        share < _LIMB
        and delay
        < min(space.width / 2, 2 * LIMB_LENGTH / space.task.speed)
        < space.width
        < math.inf
    ):
        return True
    widths = echo.spread.rms if echo.spread else (0.0, 0.0)
    reach = _FINGERS if share < _LIMB and dilation < _REACH * units[1] else _REACH
    limbs = (abs(echo.place.dilation) + FIDGET * units[1]) * (share < _LIMB)
    return delay < reach * units[0] + 2 * widths[0] and dilation < max(_REACH * units[1], limbs)


def _family(echo: Echo, scene: Scene) -> list[Echo]:
    family = [echo]
    for member in family:
        family += [
            one
            for one in scene.echoes
            if one not in family
            and one.energy < echo.energy
            and may_belong(one.place, one.energy / member.energy, member, scene.space)
        ]
    return family


def _may_host(echo: Echo, scene: Scene) -> bool:
    """It leads its family, and is no alias. On a ridge, a spread echo would fit on any lobe."""
    space, place = scene.space, echo.place
    sure = space.contains(place) or (echo.weighing is not None and space.depths(place)[1] >= 0)
    stronger = (one for one in scene.echoes if one.energy > echo.energy)
    led = any(may_belong(place, echo.energy / one.energy, one, space) for one in stronger)
    return sure and not led and not space.lobes and not is_direct_path(place, space)


def _or_pair(wider: Scene, odds: float, scene: Scene, host: Echo, peaks: Sequence[Peak]) -> Scene:
    """A scene with the peaks as points instead, if that leaves as little and is likelier."""
    space, (ours, before) = scene.space, (one.background(host.place) for one in (wider, scene))
    # A peak beside the host, or among few pulses, shows only a part of what its point explains.
    near = before.gate_degrees < FEW_VALUES or any(
        are_close(p.place, host.place, space) for p in peaks
    )
    most = _RIVAL * (peaks[0].power + space.threshold * scene.model.noise)
    if not near and (before.gate_power - ours.gate_power) * before.gate_degrees > most:
        return wider
    pair = add(scene, [peak.place for peak in peaks])
    clean = pair.background(host.place).power < _RIVAL * ours.power
    return pair if clean and _odds(pair, scene, host.place, True) > odds else wider


def _odds(trial: Scene, scene: Scene, place: Place, on_trial: bool) -> float:
    """``log_odds``, with the prior odds between one spread echo and two points.

    A point's price keeps noise out, and beside another echo the question is not noise. Two points
    that are resolved get most of one price back. Two that are not are seldom two targets.
    """

    def prices(one: Scene) -> float:
        pair = [e for e in one.echoes if not e.spread and may_belong(e.place, 0.0, host, one.space)]
        if len(pair) < 2:
            return 0.0
        return (
            1.0
            if min(e.distinct for e in pair) < _RESOLVED
            else -_REFUND * (len(pair) == 2 and are_close(pair[0].place, pair[1].place, one.space))
        )

    host = next(echo for echo in scene.echoes if echo.place is place)
    return (
        log_odds(trial, scene, place, on_trial)
        - (prices(trial) - prices(scene)) * scene.space.threshold
    )


def _is_hinted(echo: Echo, scene: Scene) -> bool:
    """Score tests of what is left under its pulses, against that residue's own power.

    A body leaves gains of the first or second order. Limbs fill the first functions of time.
    """
    gains = scene.residual.gains(echo)
    count, energy = gains.size, float(np.vdot(gains, gains).real) or math.inf
    best = float((np.abs(slants_of(scene.space, count) @ gains) ** 2).max(initial=0.0))
    if -(count - 2) * math.log1p(-min(best / count / energy, 0.999)) > _HINT:
        return True
    if not scene.background(echo.place).misfit:
        return False
    sums = (np.abs(gains @ time_basis(scene.space, count).functions[:, 1:]) ** 2).cumsum()
    expected = np.arange(1, sums.size + 1)
    levels = np.maximum(sums / energy / expected, 1.0)
    return bool((expected * (levels - 1 - np.log(levels))).max(initial=0.0) > _HINT / 2)


def merged(scene: Scene, members: list[Echo], parts: Sequence[Place] = ()) -> Scene | None:
    """With a spread echo for these. The first is the strongest, and its doubts go with it."""
    space, first, seed = scene.space, members[0], _seed(scene, members, parts)
    trial = Site.around(scene, [first.place]).refitted(members, seeds=[seed]) or scene
    echo = next(one for one in trial.echoes if one.weighing is seed.weighing)
    doubts = first.weighing.doubts if first.weighing else ()
    own = (
        Doubt(echo.place, one.odds) for one in doubts if space.is_among(one.place, [first.place])
    )
    if _may_be_wind(echo, space) or _fits_anything(echo, scene):
        return None
    weighed = replace(echo, weighing=Weighing(tuple(own), echo.significance))
    return trial.described_as(weighed if one is echo else one for one in trial.echoes)


def _fits_anything(echo: Echo, scene: Scene) -> bool:
    """An echo that takes up half of a gate's values would fit random phases, or another code, too.

    Only a pulse that is shorter than the object says where it is then, and its core must stand out.
    """
    if not echo.spread or echo.spread.values < scene.model.degrees / 2 - 2:
        return False
    length = scene.space.width * scene.space.task.speed / 2
    return length > LIMB_LENGTH / 2 or echo.spread.core < _LIMB


def _may_be_wind(echo: Echo, space: Space) -> bool:
    """Wind is a spread echo at zero velocity, which the disturbance models.

    Clutter removal cuts its middle out, so either side may look like an echo that moves.
    """
    if not (echo.spread and space.task.remove_clutter):
        return False
    (by_delay, by_dilation), speed = echo.spread.rms, abs(echo.place.dilation)
    in_notch = speed < _REACH * space.units[1]
    return speed < _MOVING * by_dilation or (in_notch and by_delay > 0.4 * space.units[0])


def _seed(scene: Scene, members: list[Echo], parts: Sequence[Place]) -> Echo:
    """Where the fit begins: a body with the moments of those that move alike, and a full skirt."""
    space, first = scene.space, members[0]
    offsets = np.array([space.apart(one.place, first.place) for one in members]) / space.units[:2]
    # Points that nearly coincide have large amplitudes that cancel.
    weights = np.array([one.energy * one.distinct for one in members])
    weights *= np.abs(offsets[:, 1]) < _REACH
    centre = weights @ offsets / weights.sum()
    radians = np.sqrt(weights @ (offsets - centre) ** 2 / weights.sum())
    delay, body = WIDTHS[:-1].searchsorted(radians.clip(_FIRST_WIDTH)).tolist()
    background, place = scene.background(first.place), first.place
    left = (background.gate_power - scene.model.noise) * background.gate_degrees * background.misfit
    left += sum(one.significance for one in members[1:])
    share = int(SHARES[:-1].searchsorted(min(left / first.significance, _LIMB / 3)))
    skirt = widest_for_speed(place.dilation / space.units[1]) - 1
    profiles = Profile(delay), Profile(min(body, skirt - 2), skirt, share * space.task.moving)
    if first.spread:
        profiles = first.spread.profiles
    furthest = max(abs(space.apart(one, place)[0]) for one in [*parts, *(m.place for m in members)])
    wide = int(WIDTHS[:-1].searchsorted(furthest / space.units[0] / math.sqrt(3)))
    if furthest > _REACH * space.units[0] and wide > max(profiles[0][:2]):
        profiles = (
            Profile(min(delay, wide - 3), wide, max(share, profiles[0].share, 1)),
            profiles[1],
        )
    taps = next((n for n in TAPS if widest_for_taps(n) >= max(profiles[0][:2])), TAPS[-1])
    shifts = (centre * space.units[:2]).tolist()
    place = place._replace(delay=place.delay + shifts[0], dilation=place.dilation + shifts[1])
    if (bearing := first.bearing) and space.task.array and space.task.array.calibrated:
        # What made its magnitudes unlike is now a part of its spread.
        weights = np.ones_like(bearing.weights) if all(bearing.heard) else bearing.weights
        first = replace(first, bearing=bearing._replace(weights=weights))
    return replace(first, place=place, spread=Spread(profiles, taps), weighing=Weighing((), 0.0))
