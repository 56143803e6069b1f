"""The move to another peak, and the doubt that comes from the scenes that lost.

A sidelobe, a grating lobe or a Doppler alias may be nearly as high as the peak. Each is tried in
the echo's place, with its neighbours refitted, since an echo on a wrong lobe pulls them along.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from rsfsdr.estimator.decision.likelihood import (
    CURVATURE_PRICE,
    OUTSIDE_PRICE,
    curvature_price,
    energy_for,
    evidence,
    is_direct_path,
    log_odds,
    price,
    surplus,
)
from rsfsdr.estimator.decision.moves import RIVAL_MARGIN, Site
from rsfsdr.estimator.decision.scene import Bar, Doubt, Echo, Peak, Scene, Weighing
from rsfsdr.estimator.decision.space import Place, Space

#: So many peaks of the search are tried, and so many lobes on the way up a ridge.
_MOST_PEAKS, _MOST_LOBES = 8, 16
#: An echo that leaves more than it explains is flagged whatever its doubt, so fewer will do.
_POOR_PEAKS = 3
#: A peak with less likeness to an echo is no sidelobe that could top it, but another echo.
_SIDELOBE = 0.1
#: A fragment of a smeared echo, or one of two echoes, leaves at least this share of its own energy.
_FRAGMENT = 0.25
#: A scene that loses casts doubt on each echo that it puts so many standard deviations away.
_ELSEWHERE = 3.0


def weigh(scene: Scene, echo: Echo, listed: Sequence[Peak], on_trial: bool) -> Scene | None:
    """The scene with the best of this echo and its rivals, which then has its ``weighing``.

    The rivals may have been ``listed`` by the search that found it. None if that is too early,
    since another echo as strong has yet to be added.
    """
    space, noise, place = scene.space, scene.model.noise, echo.place
    if echo.spread or is_direct_path(place, space):
        return _weighed(scene, echo, [])
    background = scene.background(place)
    curved, wide = _may_be_smeared(scene, echo), _may_be_sidelobe(scene, echo)
    alone, passes = echo.significance / echo.distinct, surplus(echo, scene, on_trial) > 0
    margin = min(energy_for(RIVAL_MARGIN, background), max(alone / 2, RIVAL_MARGIN * noise))
    # Beside a notch of clutter removal, the coarse search may miss up to half of a peak's power.
    least = max(alone - margin, alone / 2) * min(0.5 + echo.visible, 1.0)
    if not (wide or passes):
        # It is about to be dropped, so only a rival that could pass in its place is of use.
        needed = price(echo, space, background, on_trial) - OUTSIDE_PRICE * (
            not space.contains(place)
        )
        least = energy_for(needed, background)
        bent = energy_for(needed + curvature_price(space, background, on_trial), background)
        curved = curved and echo.significance + _rest(scene, echo) > bent
        listed = _searched(scene, echo, least, curved, wide) if curved or not listed else listed
        listed = [
            peak
            for peak in listed
            if peak.bound > (bent if peak.place.curvature and not place.curvature else least)
        ]
        rivals = (peak for peak in listed if not space.is_among(peak.place, [place]))
        if not any(space.contains(peak.place) for peak in rivals):
            return None
    elif (
        curved
        or wide
        or not listed
        or least < space.threshold * noise
        or listed[0].power > 1.2 * alone
    ):
        listed = _searched(scene, echo, least, curved, wide)
    peaks = _in_the_running(scene, echo, listed, least)
    others = (
        peak
        for peak in peaks
        if peak.power > space.threshold * noise and space.contains(peak.place)
    )
    if (
        on_trial
        and passes
        and not (curved or wide)
        and _leaves_much(scene, echo)
        and any(space.likeness(p.place, place) < _SIDELOBE for p in others)
    ):
        return None
    poor = background.misfit and echo.significance < background.power * background.degrees
    queue = _lobes(place, space, background.beside)
    tried = _POOR_PEAKS if poor else _MOST_PEAKS
    queue += [peak.place for peak in peaks[:tried]]
    if not queue:
        return _weighed(scene, echo, [])
    site, loss = (
        Site.around(scene, [place, *queue], True),
        margin + OUTSIDE_PRICE * background.power,
    )
    seen = [one.place for one in site.group]
    winner, chosen, losers = scene, echo, list[tuple[Scene, Echo, float | None]]()
    while queue and len(seen) < len(site.group) + 2 * (_MOST_PEAKS + _MOST_LOBES):
        if not scene.model.budget.allows_tests:
            return None
        if space.is_among(start := queue.pop(0), seen):
            continue
        trial = site.refitted([echo], [start], loss)
        if trial and not space.is_among((rival := trial.echoes[-1]).place, seen):
            seen.append(rival.place)
            if (odds := log_odds(trial, winner, rival.place, on_trial)) > 0:
                # The noise depends on what two scenes differ in, so odds do not add up.
                losers = [(one, its, None) for one, its, _ in [*losers, (winner, chosen, None)]]
                winner, chosen, queue = trial, rival, _lobes(rival.place, space) + queue
            else:
                losers.append((trial, rival, odds))
        seen.append(start)
    doubts = _untried(chosen, peaks, tried, space)
    for loser, rival, known in losers:
        odds = log_odds(loser, winner, rival.place, on_trial) if known is None else known
        odds = math.exp(min(odds + _refund(rival, space) - _refund(chosen, space), 50))
        pulled = [one.place for one in _pulled(winner, loser) if one is not chosen]
        doubts += [Doubt(one, odds) for one in (chosen.place, *pulled)]
    return _weighed(winner, chosen, doubts)


def _untried(chosen: Echo, peaks: Sequence[Peak], tried: int, space: Space) -> list[Doubt]:
    """The doubt from the peaks that got no trial. An echo that is heard in only a few pulses has
    dozens of lobes of nearly one height, which the coarse search cannot rank.

    Each may be as high as anything from its coarse power to its bound. If n may top the best of the
    m that were tried, the odds that one of them does are n/m. A ridge is climbed instead.
    """
    top = chosen.significance / chosen.distinct
    count = sum(
        min((peak.bound - top) / max(peak.bound - peak.power, 1e-300), 1.0)
        for peak in peaks[tried:]
        if peak.bound > top and space.contains(peak.place)
    )
    return [Doubt(chosen.place, count / tried)] if count and not space.lobes else []


def _weighed(scene: Scene, echo: Echo, doubts: list[Doubt]) -> Scene:
    weighed = replace(echo, weighing=Weighing(tuple(doubts), echo.significance))
    return scene.described_as(weighed if one is echo else one for one in scene.echoes)


def _may_be_smeared(scene: Scene, echo: Echo) -> bool:
    """Whether accelerations that were not asked for are worth a search in this echo's gate."""
    curvatures = scene.space.curvatures
    searched = not curvatures.asked and any(curvatures.steps)
    return searched and _leaves_much(scene, echo)


def _leaves_much(scene: Scene, echo: Echo) -> bool:
    """Whether its gate may hold the rest of a smeared echo, or another echo."""
    return _rest(scene, echo) > _FRAGMENT * echo.significance


def _rest(scene: Scene, echo: Echo) -> float:
    """The most of an echo that its gate may still hold. Two deviations of the noise hide some."""
    degrees, noise = scene.model.degrees, scene.model.noise
    excess = scene.background(echo.place).gate_power - noise
    return excess * degrees + 2 * noise * math.sqrt(degrees)


def _may_be_sidelobe(scene: Scene, echo: Echo) -> bool:
    """Whether an echo far outside the window may be the cause of this one."""
    background, space = scene.background(echo.place), scene.space
    if not (background.misfit and scene.model.has_high_sidelobes):
        return False
    # Under a short period, what lies a PRI further adds up as well as a true echo.
    return (
        space.task.period < scene.model.degrees
        or evidence(echo.significance, background) < space.threshold
    )


def _searched(scene: Scene, echo: Echo, least: float, curved: bool, wide: bool) -> list[Peak]:
    """The peaks around an echo once it is back in the samples, strongest first."""
    residual = scene.model.residual([other for other in scene.echoes if other is not echo])
    bar, found = Bar(least / scene.model.noise), list[Peak]()
    if curved or not wide:
        found += chain(*residual.peaks(bar, [echo.place], curved=curved))
    if wide and not (found and found[0].power > 2 * echo.significance):
        found += chain(*residual.peaks(bar, [echo.place], wide=True))
    return sorted(found, key=lambda peak: -peak.power)


def _in_the_running(scene: Scene, echo: Echo, listed: Sequence[Peak], least: float) -> list[Peak]:
    """The other peaks that may have the ``least`` power.

    One outside the window is tried only if it may win, since its price leaves little doubt.
    """
    space = scene.space
    # The search misses the same share of the echo's own peak as of its aliases.
    scale = (
        min(max(echo.significance / echo.distinct / listed[0].power, 1.0), 2.0) if listed else 1.0
    )
    outside, peaks = OUTSIDE_PRICE * scene.model.noise, list[Peak]()
    least -= outside * (not space.contains(echo.place))
    for peak in listed:
        high = peak.bound * scale > least + 2 * outside * (not space.contains(peak.place))
        if high and not space.is_among(peak.place, [echo.place, *(one.place for one in peaks)]):
            peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.power)


def _lobes(place: Place, space: Space, hidden: bool = False) -> list[Place]:
    """An echo beyond the search, or ``hidden`` in a raised gate, shows its grating lobes."""
    lobes = list(space.lobes)
    if space.grating < space.width and (hidden or not space.contains(place)):
        lobes.append((space.grating, 0.0))
    return [
        place._replace(delay=place.delay + step * delay, dilation=place.dilation + step * dilation)
        for delay, dilation in lobes
        for step in (1 + place.dilation, -1 - place.dilation)
    ]


def _refund(echo: Echo, space: Space) -> float:
    """To be reported a curvature must pass its test, but doubt takes all searched ones as alike."""
    if echo.place.curvature is None or space.curvatures.asked:
        return 0.0
    return CURVATURE_PRICE - math.log(1 + 2 * space.curvatures.steps[1])


def _pulled(winner: Scene, loser: Scene) -> list[Echo]:
    """The winner's echoes that the loser has nowhere near their error bars."""
    limit, space = _ELSEWHERE**2 * winner.model.noise, winner.space

    def is_near(echo: Echo, other: Echo) -> bool:
        x, y = space.apart(echo.place, other.place)
        return x * x <= limit * echo.covariance[0] and y * y <= limit * echo.covariance[2]

    return [e for e in winner.echoes if not any(is_near(e, other) for other in loser.echoes)]
