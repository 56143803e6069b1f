"""The moves that propose another scene: add, drop, merge, and with an acceleration or a fade.

``rivals`` has the move to another peak.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from rsfsdr.estimator.decision.likelihood import (
    curvature_price,
    evidence,
    is_direct_path,
    log_odds,
    price,
    surplus,
)
from rsfsdr.estimator.decision.newton import refine
from rsfsdr.estimator.decision.scene import Echo, Residual, Scene, Weighing
from rsfsdr.estimator.decision.space import Place
from rsfsdr.estimator.decision.spread import fit_spread

#: A scene that loses by more than this is too unlikely to matter: e⁻¹² is 6e-6.
RIVAL_MARGIN = 12.0
#: An echo is weighed against its rivals again when its significance has changed by this factor.
_CHANGED = 1.5
#: An amplitude falls with no higher power of the range, and is tried if it explains so many noises.
_STEEPEST, _FADE_PRICE = 3.0, 2.0


@dataclass(frozen=True, eq=False)
class Site:
    """The echoes of a scene that overlap some places, and so must be fitted together."""

    scene: Scene
    group: list[Echo]

    @staticmethod
    def around(scene: Scene, places: Sequence[Place], points_only: bool = False) -> "Site":
        """A small change to a point need not move the spread echoes, which takes far longer."""
        return Site(scene, [e for e in scene.overlapping(places) if not (points_only and e.spread)])

    @cached_property
    def _others(self) -> tuple[Echo, ...]:
        return tuple(echo for echo in self.scene.echoes if echo not in self.group)

    @cached_property
    def _samples(self) -> Residual:
        return self.scene.model.residual(self._others) if self.group else self.scene.residual

    @cached_property
    def _explained(self) -> float:
        return self._samples.product(self.group) + self.scene.residual.product(self.group)

    def refitted(
        self,
        without: Sequence[Echo] = (),
        added: Sequence[Place] = (),
        loss: float = math.inf,
        seeds: Sequence[Echo] = (),
    ) -> Scene | None:
        """The added echoes come last. None if the group would explain this much ``loss`` less.

        The ``seeds`` are added as spread echoes.
        """
        if missing := [echo for echo in without if echo not in self.group]:
            return Site(self.scene, self.group + missing).refitted(without, added, loss, seeds)
        model, kept = self.scene.model, [echo for echo in self.group if echo not in without]
        if not kept and not added and not seeds:
            return Scene(model, self._others)
        bodies, kept = [*(e for e in kept if e.spread), *seeds], [e for e in kept if not e.spread]
        least = self._explained - loss if loss < math.inf and not bodies else -math.inf
        samples = (
            model.residual([*self._others, *bodies])
            if bodies and (kept or added)
            else self._samples
        )
        places = [*(echo.place for echo in kept), *added]
        echoes = refine(model, samples, places, least) if places and not seeds else list(kept)
        if echoes is None:
            return None
        moved = [echo.place for echo in without]
        same_company = len(without) == len(added) and all(
            model.space.is_among(p, moved) for p in added
        )
        for n, old in enumerate(kept):
            if old.weighing and (same_company or not model.space.lobes):
                holds = _still_holds(old.weighing, echoes[n])
                echoes[n] = replace(echoes[n], weighing=old.weighing) if holds else echoes[n]
        scene = Scene(model, (*self._others, *bodies, *echoes))
        while bodies:
            group = scene.overlapping([bodies[0].place])
            fitted = dict(
                zip(
                    group,
                    fit_spread(model, [e for e in scene.echoes if e not in group], group),
                    strict=True,
                )
            )
            scene = Scene(model, tuple(fitted.get(echo, echo) for echo in scene.echoes))
            bodies = [echo for echo in bodies if echo not in group]
        return scene


def _still_holds(weighing: Weighing, echo: Echo) -> bool:
    """A weighing counts what else is in the gate as noise, so a clear verdict stays clear.

    That is not so on a ridge, whose lobes differ in the pulse's shape and not in its gate.
    """
    clear = all(doubt.odds < math.exp(-RIVAL_MARGIN) for doubt in weighing.doubts)
    return clear and 1 / _CHANGED < echo.significance / weighing.significance < _CHANGED


def add(scene: Scene, places: Sequence[Place]) -> Scene:
    return Site.around(scene, places).refitted(added=places) or scene


def remeasure(scene: Scene) -> tuple[Scene, bool]:
    """Under the disturbance that its echoes leave. Also says if the likelihood has changed."""
    model, changed = scene.model.remeasured(scene.echoes)
    again = Scene(model, scene.echoes)
    if changed and scene.echoes:
        again = Site(again, list(scene.echoes)).refitted() or again
    return again, changed or model.noise < 0.9 * scene.model.noise


def drop(scene: Scene, on_trial: bool) -> Scene | None:
    """Without an echo that is not worth its price: the weakest in the gate of the worst."""
    failed = [echo for echo in scene.echoes if not surplus(echo, scene, on_trial) > 0]
    if not failed:
        return None
    crowd = scene.crowd(min(failed, key=lambda echo: surplus(echo, scene, on_trial)).place)
    echo = min((echo for echo in crowd if echo in failed), key=lambda echo: echo.significance)
    site = Site.around(scene, [echo.place])
    rest = tuple(other for other in scene.echoes if other is not echo)
    return site.refitted(without=[echo]) or Scene(scene.model, rest)


def merge(scene: Scene, echo: Echo) -> Scene | None:
    """Without this echo, or also all weaker ones in its gate, if the others can make up for it.

    Enough points fit anything, and each then stands out from the little that the rest leave.
    """
    if echo.spread or is_direct_path(echo.place, scene.space):
        return None
    background, choices = scene.background(echo.place), []
    if echo.distinct < 0.9 and surplus(echo, scene, share=echo.distinct / 4) < 0:
        choices.append([echo])
    weaker = [one for one in scene.crowd(echo.place) if one.significance <= echo.significance]
    own = background._replace(power=background.gate_power, degrees=background.gate_degrees)
    together = evidence(sum(one.significance for one in weaker), own)
    if len(weaker) > 1 and together < sum(price(one, scene.space, background) for one in weaker):
        choices.append(weaker)
    for without in choices:
        trial = Site.around(scene, [echo.place]).refitted(without)
        if trial and log_odds(trial, scene, echo.place) > 0:
            return trial
    return None


def bend(scene: Scene, echo: Echo, on_trial: bool) -> Scene | None:
    """With this echo's curvature fitted, or no longer, where Rao's score test expects a gain."""
    space, place = scene.space, echo.place
    # Whatever bends the direct path is the lock's error, which is no acceleration.
    if echo.bend is None or echo.spread or space.curvatures.asked or is_direct_path(place, space):
        return None
    gain, steady = echo.bend.value**2 / (2 * echo.bend.variance), place.curvature is None
    possible = abs(echo.bend.value) <= space.curvatures.most
    if steady and not (possible and gain > scene.model.noise):
        return None
    background = scene.background(place)
    if steady and background.misfit:
        left = max(background.power - gain / background.degrees, scene.model.noise)
        background = background._replace(power=left, misfit=left > 2 * scene.model.noise)
    if (
        possible and evidence(gain, background) > curvature_price(space, background, on_trial)
    ) != steady:
        return None
    other = place._replace(curvature=0.0 if steady else None)
    trial = Site.around(scene, [place], True).refitted([echo], [other])
    return trial if trial and log_odds(trial, scene, place, on_trial) > 0 else None


def fade(scene: Scene, echo: Echo) -> Scene | None:
    """With the change of amplitude that its pulses show, as far as its motion can be the cause.

    An amplitude that goes as 1/R² changes by −2·v/R per second, which is −2·ξ/τ. A hand 40 cm away
    leaves 5% of it unexplained without that. Not every echo has it, so it is fitted.
    """
    space, place, noise = scene.space, echo.place, scene.model.noise
    most = -_STEEPEST * place.dilation / max(place.delay, space.units[0])
    information = echo.significance * space.curvatures.mean_square
    if echo.spread or space.width == math.inf or information * most**2 < _FADE_PRICE * noise:
        return None
    step = float(scene.residual.gains(echo).real @ space.curvatures.times) / information
    rate = min(max(place.fade + step, min(most, 0.0)), max(most, 0.0))
    if information * (step**2 - (place.fade + step - rate) ** 2) < _FADE_PRICE * noise:
        return None
    trial = Site.around(scene, [place], True).refitted([echo], [place._replace(fade=rate)])
    return trial if trial and log_odds(trial, scene, place) > 0 else None
