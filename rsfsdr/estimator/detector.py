"""The estimator's entry point: the small data of one CPI in, estimates out."""

from collections.abc import Callable
from dataclasses import dataclass

from rsfsdr.estimator.array.channels import Channels, array_model, residual_of
from rsfsdr.estimator.array.echo_model import ArrayModel
from rsfsdr.estimator.cpi import Cpi
from rsfsdr.estimator.decision.budget import Budget
from rsfsdr.estimator.decision.estimates import Estimate, estimates_of
from rsfsdr.estimator.decision.families import may_belong, spread
from rsfsdr.estimator.decision.likelihood import TRIAL_SHARE, surplus
from rsfsdr.estimator.decision.moves import add, remeasure
from rsfsdr.estimator.decision.newton import hopes
from rsfsdr.estimator.decision.pursuit import pursue
from rsfsdr.estimator.decision.scene import Bar, Echo, Scene
from rsfsdr.estimator.decision.space import Place
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.disturbance.zone import FASTEST_WIND, GALE
from rsfsdr.estimator.model.echo_model import PulseModel
from rsfsdr.estimator.model.sensitivity import gate_levels_of, sensitivity, spread_loss, unexplained
from rsfsdr.estimator.plan import Plan

#: An echo is tried before the wind is measured if it explains this share of its gate, or the second
#: if it is faster than a branch. With the third it is tried as a spread echo too.
_LONE_SHARE, _BRISK_SHARE, _WALKER_SHARE = 0.8, 0.5, 0.88


@dataclass(frozen=True, eq=False)
class Findings:
    #: Strongest first.
    estimates: list[Estimate]
    scene: Scene
    #: The SNR at which a point would be found half of the time.
    sensitivity: float
    #: ``max_targets`` or the budget was reached, with echoes left.
    crowded: bool
    #: Energy over noise in the gate that holds the most which no echo explains; 0 if none does.
    unexplained: float


def findings_of(
    scene: Scene, estimates: list[Estimate], least: float, untried: bool, left: float
) -> Findings:
    """An echo that is left out for want of room would have pushed out any weaker one too."""
    most = scene.space.task.max_targets
    least = max([least, *(estimate.snr for estimate in estimates[most:])])
    return Findings(estimates[:most], scene, least, untried or len(estimates) > most, left)


def budget_for(plan: Plan) -> Budget:
    return Budget(
        plan.search.grid.tones.size * (plan.pulses.shape.span + 2 * plan.pulses.shape.tail),
        plan.task.max_targets,
        plan.task.channels,
    )


def detect(
    cpi: Cpi | Channels,
    plan: Plan,
    budget: Budget | None = None,
    until: Callable[[Scene], bool] | None = None,
) -> Findings:
    budget = budget or budget_for(plan)
    model: PulseModel | ArrayModel
    if isinstance(cpi, Cpi):
        model = PulseModel(plan, Disturbance.of(cpi, plan), budget)
    else:
        model = array_model(cpi, plan, budget)
    scene, untried = pursue(first_scene(model), until)
    least = left = 0.0
    for residual in (channels := residual_of(scene).channels):
        levels = gate_levels_of(residual)
        least += sensitivity(residual, levels) / len(channels)
        left += unexplained(residual, levels)
    return findings_of(scene, estimates_of(scene), least * spread_loss(scene), untried, left)


def first_scene(model: PulseModel | ArrayModel) -> Scene:
    """The echoes that must be known before the disturbance is measured, and that disturbance.

    The lock has said where the direct path is; a search might end on another lobe of it, and no
    beam of an array fits the leakage. A slow echo would pass for wind, unless it is tried first:
    wind comes from many points, so no one point explains most of it. An echo that is too fast for
    wind needs no such share.
    """
    scene, task, plan = Scene(model), model.plan.task, model.plan
    leaks = task.array is not None and task.window.delay[0] < 2 * plan.space.width
    if (task.direct_path or leaks) and not task.remove_clutter:
        # There may be none, or a learned background may have taken it with it.
        if (
            hopes(scene.residual, plan.space, [plan.space.straight])[0]
            < plan.threshold * model.noise / 2
        ):
            return scene
        return remeasure(add(scene, [plan.space.straight]))[0]
    extents = (
        one.model.disturbance.unsteady_extent(one.samples) for one in model.residual(()).channels
    )
    if (extent := next(filter(None, extents), None)) is None:
        return scene
    near = [Place(delay, 0.0) for delay in extent.delays[1::4].tolist()]
    bar = Bar(plan.threshold, TRIAL_SHARE)
    while len(scene.echoes) < task.max_targets:
        places = [
            place
            for (power, _, place), *_ in scene.residual.peaks(bar, near)
            if extent.has_top_at(place.delay, plan.space.width)
            and not any(
                may_belong(place, power / e.significance, e, plan.space) for e in scene.echoes
            )
            and (
                _is_fast(place, scene)
                or power > _share_for(place, scene) ** 2 * _gate_energy(place, scene)
            )
        ]
        grown = add(scene, places) if places else scene
        kept = tuple(echo for echo in grown.echoes if _is_kept(echo, grown))
        if len(kept) <= len(scene.echoes):
            break
        scene = grown if len(kept) == len(grown.echoes) else Scene(model, kept)
        if not all(_is_lone(echo, grown) for echo in kept):
            break
    slow = [echo for echo in scene.echoes if not _is_fast(echo.place, scene)]
    # A walker's limbs would pass for wind too.
    if slow and scene.background(slow[0].place).misfit and _is_lone(slow[0], scene, _WALKER_SHARE):
        scene = spread(scene, slow[0]) or scene
    return remeasure(scene)[0]


def _is_kept(echo: Echo, scene: Scene) -> bool:
    return surplus(echo, scene) > 0 and (
        _is_fast(echo.place, scene) or _is_lone(echo, scene, _share_for(echo.place, scene))
    )


def _is_lone(echo: Echo, scene: Scene, share: float = _LONE_SHARE) -> bool:
    return echo.significance > share * (echo.significance + _gate_energy(echo.place, scene))


def _share_for(place: Place, scene: Scene) -> float:
    return _BRISK_SHARE if abs(place.dilation) * scene.space.task.speed / 2 > GALE else _LONE_SHARE


def _is_fast(place: Place, scene: Scene) -> bool:
    speed = abs(place.dilation) * scene.space.task.speed / 2
    return speed > FASTEST_WIND and scene.space.contains(place)


def _gate_energy(place: Place, scene: Scene) -> float:
    """Beyond that of the noise."""
    background = scene.background(place)
    return (background.gate_power - scene.model.noise) * background.gate_degrees
