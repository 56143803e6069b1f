"""What is taken out of the samples whole: the still scene, the leakage, and blanked bursts.

Each is an orthogonal projection. The replicas go through it too, which keeps the estimate the
maximum-likelihood one and puts the signal that it costs into the bound.
"""

from typing import NamedTuple

from rsfsdr.estimator.pulses import Pulses, envelope
from rsfsdr.simd.arrays import Complexes, Integers, Products, Singles
from rsfsdr.simd.compiler import inline, kernel
from rsfsdr.simd.lanes import PAIRS, WIDTH, Lanes, less, load, maximum, pair_ramp, splat, store
from rsfsdr.simd.phasors import aligned, summed, times, total, whole_registers


class Removed(NamedTuple):
    """What was projected out of the samples, and so must be projected out of a replica too."""

    #: Pulses members[bounds[n]:bounds[n + 1]] share a carrier; their mean echo was removed.
    members: Integers
    bounds: Integers
    #: The phase with which each pulse was sent, as a unit phasor.
    turns: Products
    #: Whatever had the shape of the pulse at delay 0 was removed from each pulse.
    leakage: bool
    #: Two numbers for each sample, 0 where it is blanked and otherwise 1. Empty if none is.
    mask: Singles


@inline
def mask_at(mask: Singles, sample: int) -> Lanes:
    if mask.size == 0:
        return splat(1.0)
    return load(mask, min(max(2 * sample, 0), mask.size - WIDTH))


@kernel
def remove_static(
    values: Complexes,
    starts: Integers,
    length: int,
    removed: Removed,
    first_samples: Integers,
    still: Complexes,
) -> None:
    """From values[starts[k]:starts[k] + length], take the mean over pulses of the same carrier.

    The runs begin at ``first_samples``. Blanked values count for nothing, and become zero. Each
    carrier's mean is added to its row of ``still``, if that has any.
    """
    members, turns, mask = removed.members, removed.turns, removed.mask
    room = 2 * whole_registers(length)
    means, counts = aligned(room), aligned(room)
    for run in range(removed.bounds.size - 1):
        low, high = removed.bounds[run], removed.bounds[run + 1]
        means[:] = 0
        counts[:] = 0 if mask.size else high - low
        for k in members[low:high]:
            for n in range(0, length, PAIRS):
                received = times(load(values, starts[k] + n), turns[k].conjugate())
                if mask.size:
                    kept = mask_at(mask, first_samples[k] + n)
                    received = received * kept
                    store(counts, 2 * n, load(counts, 2 * n) + kept)
                store(means, 2 * n, load(means, 2 * n) + received)
        for n in range(0, length, PAIRS):
            inside = less(pair_ramp(1.0), length - n - 0.5)
            mean = load(means, 2 * n) * inside / maximum(load(counts, 2 * n), 1.0)
            store(means, 2 * n, mean)
            if still.size:
                at = run * still.shape[1] + n
                store(still, at, load(still, at) + mean)
        for k in members[low:high]:
            for n in range(0, length, PAIRS):
                left = load(values, starts[k] + n) - times(load(means, 2 * n), turns[k])
                if mask.size:
                    left = left * mask_at(mask, first_samples[k] + n)
                store(values, starts[k] + n, left)


@kernel
def remove_leakage(
    values: Complexes, starts: Integers, length: int, pulses: Pulses, first_samples: Integers
) -> None:
    """Project the envelope at delay 0 out of runs of values that begin at ``first_samples``.

    Its slope goes too: ripple within the pulse's band, or an error in the lag, leaves that shape.
    """
    span, shapes = pulses.width * pulses.rate, aligned(4 * whole_registers(length))
    for k in range(starts.size):
        lead = first_samples[k] - pulses.positions[k]
        by_shape = by_slope = shape_energy = slope_energy = both = splat(0.0)
        for n in range(0, length, PAIRS):
            shape, slope = envelope(pair_ramp(1 / span) + (lead + n) / span, pulses.edge)
            store(shapes, 4 * n, shape)
            store(shapes, 4 * n + WIDTH, slope)
            received = load(values, starts[k] + n)
            by_shape, by_slope = by_shape + shape * received, by_slope + slope * received
            shape_energy, slope_energy = shape_energy + shape * shape, slope_energy + slope * slope
            both += shape * slope
        a, b, c = total(shape_energy) / 2, total(both) / 2, total(slope_energy) / 2
        if a > 0.5:
            x, y, scale = summed(by_shape), summed(by_slope), 1 / (a * c - b * b)
            x, y = (x * c - y * b) * scale, (y * a - x * b) * scale
            for n in range(0, length, PAIRS):
                leakage = load(shapes, 4 * n) * x + load(shapes, 4 * n + WIDTH) * y
                store(values, starts[k] + n, load(values, starts[k] + n) - leakage)
