"""The estimator's entry points: samples of one CPI in, echoes out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsfsdr.errors import InputError
from rsfsdr.estimator import trust
from rsfsdr.estimator.kernels.phasors import Complexes, Singles
from rsfsdr.estimator.plan import Plan, Task, extent, padding
from rsfsdr.estimator.pursuit import outsiders, prune, pursue
from rsfsdr.estimator.residual import Residual
from rsfsdr.estimator.trust import Echo
from rsfsdr.waveform.train import PulseTrain
from rsfsdr.waveform.window import Window

#: With fewer pulses, a sidelobe can pass for an echo that fits badly. The search is then done
#: again far around the window, where the echo itself may lie.
_FEW_PULSES = 48


@dataclass(frozen=True, eq=False)
class Findings:
    echoes: list[Echo]
    #: The noise power per sample.
    noise: float
    #: Energy over noise in the gate that holds the most which no echo explains; 0 if none does.
    unexplained: float
    #: If it was asked for, ``Search.power_map`` before any subtraction.
    power_map: Singles | None


def estimate_echoes(
    samples: ArrayLike,
    train: PulseTrain,
    window: Window,
    false_alarm: float = 1e-4,
    max_targets: int = 1,
) -> list[Echo]:
    """The echoes in samples that begin with the CPI, strongest first."""
    values, task = np.asarray(samples), Task(window, false_alarm, max_targets)
    values = values[: max(extent(train, task)[1], train.length)]
    peak = float(np.abs(values).max(initial=0.0))
    if not math.isfinite(peak):
        raise InputError("The samples hold NaN or infinity.")
    margin = padding(train)
    buffer = np.zeros(values.size + 2 * margin, dtype=np.complex64)
    buffer[margin:-margin] = values / (peak or 1.0)
    plan = Plan(train.shifted(margin), task)
    return detect(buffer, (margin, margin + values.size), np.isrealobj(values), 1.0, plan).echoes


def detect(
    samples: Complexes,
    heard: tuple[int, int],
    real: bool,
    peak: float,
    plan: Plan,
    with_map: bool = False,
) -> Findings:
    """The arguments are those of ``Residual``, and the samples are used up."""
    untouched = samples.copy() if plan.freedom < _FEW_PULSES else None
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
    return Findings(echoes, search.noise.power, trust.unexplained(search, plan), power_map)
