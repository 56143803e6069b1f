"""The estimator's entry point for a sweep: values in, estimates out."""

import math

import numpy as np

from rsfsdr.estimator.cfar import ASSUMPTION_RISK
from rsfsdr.estimator.decision.budget import Budget
from rsfsdr.estimator.decision.likelihood import energy_for
from rsfsdr.estimator.decision.pursuit import pursue
from rsfsdr.estimator.decision.scene import Echo, Scene
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.estimator.detector import Findings, findings_of
from rsfsdr.estimator.sweep.dispersion import estimates_at_peaks
from rsfsdr.estimator.sweep.echo_model import SweepModel, energy_of
from rsfsdr.estimator.sweep.search import grid_of, phasors
from rsfsdr.estimator.sweep.space import space_of
from rsfsdr.estimator.task import Task
from rsfsdr.simd.arrays import Doubles, Products


def scale_of(values: Products) -> float:
    """That by which the estimator divides these."""
    return float(max(np.abs(values.real).max(), np.abs(values.imag).max()))


def phase_of(echo: Echo, space: Space, frequencies: Doubles, times: Doubles) -> float:
    """At the middle of the band and of the times, which count from the first."""
    delay, dilation, *_ = echo.place
    amplitude = np.vdot(phasors(-np.array([delay, dilation]) @ space.slopes), echo.wave.rows)
    carrier, walks = (
        float(frequencies.min() + frequencies.max()) / 2,
        frequencies * (times - space.middle),
    )
    turns = (float(frequencies.mean()) - carrier) * delay
    turns += (float(walks.mean()) - carrier * (float(times.max()) / 2 - space.middle)) * dilation
    return math.remainder(float(np.angle(amplitude)) + math.tau * turns, math.tau)


def detect_in_sweep(frequencies: Doubles, values: Products, times: Doubles, task: Task) -> Findings:
    """Some value is not 0. Times count from the first, and are zeros unless anything moves."""
    order = np.argsort(frequencies, kind="stable")
    frequencies, times, parts = frequencies[order], times[order], values[order].view(np.float64)
    values, space = (
        (parts / scale_of(values)).view(np.complex128),
        space_of(frequencies, times, task),
    )
    grid, band = (
        grid_of(frequencies, times, space),
        np.interp(frequencies, frequencies[[0, -1]], (-1, 1)),
    )
    budget = Budget(16 * values.size, task.max_targets)
    budget.allow_for(grid, 60 * grid.cells)
    model = SweepModel(space, grid, values, band, budget, energy_of(values) / values.size)
    scene, untried = pursue(Scene(model))
    noise, left = scene.model.noise, model.residual(scene.echoes).values
    # An echo that is spread over many cells shows no peak, but neighbouring values correlate.
    spread = float(abs(np.vdot(left[:-1], left[1:]))) / noise
    spread *= spread**2 > -math.log(ASSUMPTION_RISK) * left.size
    least = energy_for(space.threshold, scene.background(Place(0.0, 0.0))) / noise
    return findings_of(scene, estimates_at_peaks(scene), least, untried, spread)
