"""The estimator's entry point: samples of one CPI in, echoes out."""

from dataclasses import dataclass

from rsfsdr.estimator.detection.echoes import Echo, Path, echoes_of, paths_of
from rsfsdr.estimator.detection.pursuit import (
    choose_lobes,
    outsiders,
    prune,
    pursue,
    take_strongest,
)
from rsfsdr.estimator.detection.significance import (
    may_hold_sidelobes,
    unexplained,
)
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.simd.arrays import Complexes, Singles

#: With fewer pulses, or a shorter period, a sidelobe can pass for an echo that fits badly.
#: The search is then done again far around the window, where the echo itself may lie.
_FEW_PULSES = 48


@dataclass(frozen=True, eq=False)
class Estimates:
    echoes: list[Echo]
    #: Where there is a direct path, everything else that was subtracted.
    paths: list[Path]
    #: The noise power per sample.
    noise: float
    #: Energy over noise in the gate that holds the most which no echo explains; 0 if none does.
    unexplained: float
    #: Where the pulses were turned, the energy of the still scene beyond the direct path.
    far_clutter: float
    #: If it was asked for, ``Search.power_map`` before any subtraction.
    power_map: Singles | None


def detect(
    samples: Complexes,
    valid: tuple[int, int],
    real: bool,
    peak: float,
    plan: Plan,
    with_map: bool = False,
) -> Estimates:
    """The arguments are those of ``Residual``, and the samples are used up."""
    few = min(plan.degrees_of_freedom, plan.task.period) < _FEW_PULSES
    untouched = samples.copy() if few else None
    residual = Residual(samples, valid, real, peak, plan)
    power_map = residual.search.power_map() if with_map else None
    pursue(residual, plan)
    if untouched is not None and may_hold_sidelobes(residual, plan) and plan.wide:
        around = Residual(untouched, valid, real, peak, plan.wide)
        if outside := outsiders(around, plan.wide):
            residual.start_over(outside)
            pursue(residual, plan)
    prune(residual, plan)
    choose_lobes(residual, plan)
    search, echoes = residual.search, echoes_of(residual, plan)[: plan.task.max_targets]
    if few and not echoes and unexplained(search, plan):
        take_strongest(residual, plan)
        echoes = echoes_of(residual, plan)[:1]
    paths = paths_of(residual, plan) if plan.task.direct_path or plan.task.remove_leakage else []
    far = (
        residual.disturbance.far_clutter(search.noise.power)
        if plan.task.phases_from_leakage
        else 0.0
    )
    return Estimates(echoes, paths, search.noise.power, unexplained(search, plan), far, power_map)
