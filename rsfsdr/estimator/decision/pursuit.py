"""Propose, refine, keep the best, until nothing gains or the budget is spent.

This is Newtonised orthogonal matching pursuit (Mamandipoor, Ramasamy and Madhow 2016), with moves
that can undo an earlier choice.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from rsfsdr.estimator.cfar import ASSUMPTION_RISK
from rsfsdr.estimator.decision.families import grow, narrow, spread
from rsfsdr.estimator.decision.likelihood import evidence, is_target, surplus, trial_price
from rsfsdr.estimator.decision.moves import bend, drop, fade, merge, remeasure
from rsfsdr.estimator.decision.newton import hopes
from rsfsdr.estimator.decision.rivals import weigh
from rsfsdr.estimator.decision.scene import Bar, Echo, Peak, Scene
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.estimator.decision.spread import FEW_VALUES
from rsfsdr.estimator.decision.steering import split, steer

#: Echoes that are not reported still disturb those that are, so this many more are fitted.
_SPARE_ECHOES = 12
#: So many echoes in one gate may wait for another to unmask them.
_MOST_ON_TRIAL = 2
#: So many of a weak peak and its rivals are looked at.
_LOOKS = 2
Move = Callable[[Scene, Echo], Scene | None]


def pursue(scene: Scene, until: Callable[[Scene], bool] | None = None) -> tuple[Scene, bool]:
    """The best scene that is found from this one, and whether echoes were left untried or untested.

    A caller who would mend the samples and start again can say ``until`` when.
    """
    space, budget = scene.space, scene.model.budget
    near, failed, untried = None, list[Place](), list[Peak]()
    hosts = list[Place](), list[Place]()
    if scene.echoes and until and until(scene):
        return scene, True
    while True:
        found, room = _proposals(scene, near, failed), space.task.max_targets + _SPARE_ECHOES
        if found and not (len(scene.echoes) < room and budget.allows_more_echoes):
            found, untried = [], [peaks[0] for peaks in found]
        before, found, changed = scene, found[: room - len(scene.echoes)], False
        leaders = [peaks[0].place for peaks in found]
        if found:
            scene, changed = remeasure(grow(scene, [peaks[0] for peaks in found], hosts))
            changed |= _spreads(scene) > _spreads(before)
        measured, scene = scene, _improved(scene, found)
        if _missing(measured, scene) or _spreads(scene) > _spreads(measured):
            scene, again = remeasure(scene)
            scene, changed = _improved(scene, found), changed or again
        if found and until and until(scene):
            return scene, True
        gone, new = _missing(before, scene), _missing(scene, before)
        if len(scene.echoes) > len(before.echoes) or _spreads(scene) > _spreads(before):
            new = new or leaders or [echo.place for echo in scene.echoes if echo.spread]
        if not found and not new:
            left = any(_is_echo(peak, scene, [*failed, *gone]) for peak in untried)
            untested = not (budget.allows_tests and all(echo.weighing for echo in scene.echoes))
            return scene, left or untested
        # Where the best peak has failed, no other can do better until a new echo is found there.
        failed += [*leaders, *gone]
        failed = [one for one in failed if not any(space.overlap(one, other) for other in new)]
        near = None if changed else [*leaders, *gone, *new]


def _spreads(scene: Scene) -> int:
    return sum(echo.spread is not None for echo in scene.echoes)


def _missing(scene: Scene, other: Scene) -> list[Place]:
    """The places of one scene's echoes at which the other has none."""
    places = [echo.place for echo in other.echoes]
    moved = (echo.place for echo in scene.echoes if echo.place not in places)
    return [place for place in moved if not scene.space.is_among(place, places)]


def _proposals(scene: Scene, near: list[Place] | None, failed: list[Place]) -> list[list[Peak]]:
    """The peaks that deserve a trial, each with its rivals. None overlaps another."""
    model, space = scene.model, scene.space
    wanted = space.task.max_targets - sum(is_target(e, space, model.noise) for e in scene.echoes)
    # Beyond ``max_targets`` only real echoes are of use, however many false alarms were asked for.
    sure = space.threshold_at(min(space.task.false_alarm, ASSUMPTION_RISK))
    share = -math.expm1(-trial_price(space, model.degrees, wanted > 0) / model.degrees)
    bar = Bar(space.threshold if wanted > 0 else sure, share)
    found = _promising(scene, scene.residual.peaks(bar, near, failed), bar)
    # Enough echoes would fit anything, so a gate keeps half of its values free.
    most = max(model.degrees / 4, 2)
    return [
        peaks
        for n, peaks in enumerate(found)
        if (n < max(wanted, 1) or peaks[0].bound > sure * model.noise)
        and len(crowd := scene.crowd(peaks[0].place)) < most
        and (
            model.degrees < FEW_VALUES or sum(surplus(e, scene) < 0 for e in crowd) < _MOST_ON_TRIAL
        )
    ]


def _promising(scene: Scene, found: list[list[Peak]], bar: Bar) -> list[list[Peak]]:
    """The search lists a peak that may pass the bar, of which noise has many. One look at the exact
    function rules most of them out, for far less than a trial takes."""
    least = scene.model.least_for(bar)
    unsure = [
        (n, peak.place)
        for n, peaks in enumerate(found)
        if peaks[0].power < least
        for peak in peaks[:_LOOKS]
        if peak.bound > least
    ]
    powers = hopes(scene.residual, scene.space, [place for _, place in unsure]) if unsure else []
    passed = {n for (n, _), power in zip(unsure, powers, strict=True) if power > least}
    return [peaks for n, peaks in enumerate(found) if peaks[0].power >= least or n in passed]


def _improved(scene: Scene, found: Sequence[Sequence[Peak]]) -> Scene:
    """Make every move that wins. While peaks are being ``found``, the echoes are on trial."""
    on_trial, made = bool(found), set[tuple[Move, Place, float]]()

    def weighed(scene: Scene, echo: Echo) -> Scene | None:
        if echo.weighing:
            return None
        return weigh(scene, echo, _listed(echo.place, found, scene.space), on_trial)

    def first_win(moves: Sequence[Move], sign: int) -> Scene | None:
        for echo in sorted(scene.echoes, key=lambda echo: sign * echo.significance):
            for move in moves:
                if (
                    key := (move, echo.place, echo.significance)
                ) not in made and scene.model.budget.allows_tests:
                    made.add(key)
                    if better := move(scene, echo):
                        return better
        return None

    # A strong echo that is wrong spoils the weaker ones, so it is put right first. Of the echoes
    # that may be needless, the weakest is.
    changes: tuple[Move, ...] = partial(bend, on_trial=on_trial), fade, weighed
    changes = (steer, *changes) if scene.space.aperture else changes
    merges = () if on_trial else (merge, narrow)
    spreads = () if on_trial else (split, spread) if scene.space.aperture else (spread,)
    while (
        better := first_win(changes, -1)
        or drop(scene, on_trial)
        or first_win(spreads, -1)
        or first_win(merges, 1)
    ):
        # A disturbance that was measured under an echo on a wrong peak would spoil other verdicts.
        left = _missing(scene, better) if len(better.echoes) == len(scene.echoes) else []
        spoiled = len(scene.echoes) > 1 and any(scene.background(one).misfit for one in left)
        scene = remeasure(better)[0] if spoiled else better
    return scene


def _listed(place: Place, found: Sequence[Sequence[Peak]], space: Space) -> Sequence[Peak]:
    """The peak at a place with its rivals, unless a stronger peak may have taken some of those."""
    for n, peaks in enumerate(found):
        if space.is_among(place, [peaks[0].place]):
            return () if any(space.overlap(place, one[0].place, 2) for one in found[:n]) else peaks
    return ()


def _is_echo(peak: Peak, scene: Scene, failed: Sequence[Place]) -> bool:
    """Whether a peak that was left untried lies beside an echo, or would have passed alone."""
    background = scene.background(peak.place)
    left = background.power - background.misfit * peak.power / background.degrees
    alone = evidence(peak.power, background._replace(power=max(left, scene.model.noise)))
    alone *= not any(scene.space.overlap(peak.place, other) for other in failed)
    beside = bool(scene.overlapping([peak.place]))
    return scene.space.contains(peak.place) and (beside or alone > scene.space.threshold)
