"""The estimator's entry point for a sweep: values in, echoes out."""

import math
from dataclasses import replace

import numpy as np

from rsfsdr.estimator.cfar import ASSUMPTION_RISK
from rsfsdr.estimator.detection.echoes import Echo, echoes_of
from rsfsdr.estimator.detection.pursuit import choose_lobes, pursue, thin_out
from rsfsdr.estimator.plan import Task
from rsfsdr.estimator.sweep.dispersion import allow_for_dispersion
from rsfsdr.estimator.sweep.plan import SweepPlan
from rsfsdr.estimator.sweep.residual import SweepResidual
from rsfsdr.simd.arrays import Doubles, Products

#: Echoes that are not yet found count as noise and mask each other. So a peak gets a trial at a
#: threshold that noise alone passes this often, and is judged when all have been subtracted.
_TRIAL_RISK = 0.3
#: For the same reason so many echoes are fitted, however few are to be reported.
_FEWEST_FITS = 12


def detect_in_sweep(
    frequencies: Doubles, values: Products, times: Doubles, task: Task
) -> tuple[list[Echo], float]:
    """The echoes, strongest first, and the energy over noise that is neither theirs nor white.

    Times count from the first, and are zeros unless the task is ``moving``.
    """
    if not values.any():
        return [], 0.0
    order = np.argsort(frequencies, kind="stable")
    frequencies, times = frequencies[order], times[order]
    parts = values[order].view(np.float64)
    parts /= np.abs(parts).max()
    lenient = replace(
        task,
        false_alarm=max(task.false_alarm, _TRIAL_RISK),
        max_targets=max(task.max_targets, _FEWEST_FITS),
    )
    plan, trials = SweepPlan(frequencies, times, task), SweepPlan(frequencies, times, lenient)
    residual = SweepResidual(parts.view(np.complex128), plan)
    residual.set_trial(trials.threshold)
    pursue(residual, trials)
    residual.set_trial(0.0)
    thin_out(residual, plan)
    choose_lobes(residual, plan)
    allow_for_dispersion(residual, plan)
    return echoes_of(residual, plan)[: task.max_targets], _coloured(residual)


def _coloured(residual: SweepResidual) -> float:
    """An echo that is spread over many cells shows no peak, but neighbouring values correlate."""
    left, noise = residual.values, residual.search.noise.power
    energy = float(abs(np.vdot(left[:-1], left[1:]))) / noise
    return energy if energy**2 > -math.log(ASSUMPTION_RISK) * left.size else 0.0
