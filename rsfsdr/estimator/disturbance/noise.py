"""The noise in the band of the pulses, measured from the samples themselves."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.compression import compress
from rsfsdr.estimator.disturbance.levels import noise_levels
from rsfsdr.estimator.plan import ENOUGH_VALUES, Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles

#: Trimming the echoes away makes the estimate vary as if it had fewer values.
_EFFICIENCY = 0.7

#: From the first gate's onset for each pulse, the stride and the number of gates: the share of its
#: white noise that each [row, gate] holds, 0 where it holds more than that. Empty for all ones.
Shares = Callable[[Doubles, int, int], Singles]


class Noise(NamedTuple):
    #: Power per sample.
    power: float
    #: How many independent values the estimate is worth.
    values: float
    #: For each row of the grid: 1, or less where its carrier is noisier than the rest. None
    #: if no carrier is.
    weights: Doubles | None


def from_gates(
    plan: Plan, gated: Complexes, valid: Integers, shares: Singles, stride: int, floor: float
) -> Noise:
    worth = (
        min(stride / plan.correlation, 1.0) * plan.degrees_of_freedom / plan.kept.size * _EFFICIENCY
    )
    bounds = plan.grid.cells.bounds
    power, values, excess = noise_levels(gated, valid, bounds, plan.noise_scales, shares, worth)
    if power <= floor:
        return Noise(floor, max(values, 1.0), None)
    if not excess.size:
        return Noise(power, values, None)
    if plan.train.carriers.shape[1] > 1:
        # The tones of an OFDM pulse are refined together, so they share one weight.
        return Noise(power * float(excess.mean()), values, None)
    return Noise(power, values, 1 / excess)


def from_probes(
    plan: Plan, samples: Complexes, pulses: Pulses, shares: Shares, floor: float
) -> Noise:
    """Listen on each carrier over all the time that there is, not only within the window."""
    rows, count = plan.grid.tones.size, pulses.first.size
    first, lengths = pulses.first.astype(np.float64), pulses.last - pulses.first
    if plan.train.dwell is None and not plan.task.remove_clutter:
        # Every pulse hears the whole buffer, so those that share a carrier split it among them.
        bounds = plan.grid.cells.bounds
        sizes = np.repeat(np.diff(bounds), np.diff(bounds))
        ranks = np.arange(rows) - np.repeat(bounds[:-1], np.diff(bounds))
        parts, places = np.empty(count), np.empty(count)
        parts[plan.owners], places[plan.owners] = sizes, ranks
        first += lengths * places / parts
        lengths = lengths // parts.max()
    depth = int(lengths.max())
    stride = max(round(plan.correlation * 0.7), depth * rows // (2 * ENOUGH_VALUES), 1)
    gates = max(depth // stride, 1)
    gated, valid = np.empty((1, rows, gates), np.complex64), np.empty((1, rows, 2), np.int64)
    onsets = first + 0.5
    if plan.task.remove_leakage:
        onsets += math.ceil(pulses.width * pulses.rate)
    arrivals = ((onsets - pulses.positions) / pulses.rate)[np.newaxis]
    stretch = plan.stretches[plan.stretches.size // 2 :][:1]
    everywhere, scales = np.ones((1, gates), dtype=np.bool_), np.ones((1, gates))
    compress(
        samples,
        pulses,
        plan.grid.tones,
        arrivals,
        stretch,
        stride,
        everywhere,
        scales,
        gated,
        valid,
    )
    return from_gates(plan, gated[0], valid[0], shares(onsets, stride, gates), stride, floor)
