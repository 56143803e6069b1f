"""The estimator's entry point: samples of one CPI in, echoes out."""

from dataclasses import dataclass

from rsfsdr.estimator import trust
from rsfsdr.estimator.kernels.phasors import Complexes, Singles
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pursuit import outsiders, prune, pursue
from rsfsdr.estimator.residual import Residual
from rsfsdr.estimator.trust import Echo, Path

#: With fewer pulses, or a shorter period, a sidelobe can pass for an echo that fits badly.
#: The search is then done again far around the window, where the echo itself may lie.
_FEW_PULSES = 48


@dataclass(frozen=True, eq=False)
class Findings:
    echoes: list[Echo]
    #: Where there is a direct path, everything else that was subtracted.
    paths: list[Path]
    #: The noise power per sample.
    noise: float
    #: Energy over noise in the gate that holds the most which no echo explains; 0 if none does.
    unexplained: float
    #: If it was asked for, ``Search.power_map`` before any subtraction.
    power_map: Singles | None


def detect(
    samples: Complexes,
    heard: tuple[int, int],
    real: bool,
    peak: float,
    plan: Plan,
    with_map: bool = False,
) -> Findings:
    """The arguments are those of ``Residual``, and the samples are used up."""
    few = min(plan.freedom, plan.task.period) < _FEW_PULSES
    untouched = samples.copy() if few else None
    residual = Residual(samples, heard, real, peak, plan)
    power_map = residual.search.power_map() if with_map else None
    pursue(residual, plan)
    if untouched is not None and trust.may_hold_sidelobes(residual, plan) and plan.wide:
        around = Residual(untouched, heard, real, peak, plan.wide)
        if outside := outsiders(around, plan.wide):
            residual.start_over(outside)
            pursue(residual, plan)
    prune(residual, plan)
    search, echoes = residual.search, trust.judge(residual, plan)[: plan.task.max_targets]
    paths = trust.paths(residual, plan) if plan.task.direct_path or plan.task.remove_leakage else []
    return Findings(echoes, paths, search.noise.power, trust.unexplained(search, plan), power_map)
