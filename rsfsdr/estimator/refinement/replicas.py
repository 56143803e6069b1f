"""The exact echo and its derivatives, on just the samples under the pulses."""

import math

from rsfsdr.estimator.disturbance.projections import Removed, mask_at
from rsfsdr.estimator.pulses import Pulses, echo_phase, envelope
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.simd.compiler import brief_kernel, inline
from rsfsdr.simd.lanes import (
    PAIRS,
    alternate,
    less,
    load,
    pair_ramp,
    splat,
    store,
)
from rsfsdr.simd.phasors import times, times_j, tone, total, whole_registers


@inline
def row_span(
    pulses: Pulses, removed: Removed, delay: float, dilation: float, starts: Integers
) -> int:
    """Fill in the first sample of each pulse's row, and return the length that rows need."""
    span = pulses.width * pulses.rate
    earliest, latest = math.inf, -math.inf
    for k in range(starts.size):
        onset = pulses.positions[k] + (delay + dilation * pulses.slow_times[k]) * pulses.rate
        starts[k] = math.ceil(onset)
        earliest = min(earliest, onset - pulses.anchors[k])
        latest = max(latest, onset - pulses.anchors[k] + span * (1 + dilation))
    blanked = removed.leakage and earliest < span + 1 and latest > 0
    if not blanked and removed.members.size == 0:
        return whole_registers(math.ceil(span * (1 + dilation)))
    # A projection spreads the echo over all the samples that it mixes.
    if blanked:
        earliest, latest = min(earliest, 0.0), max(latest, span + 1)
    for k in range(starts.size):
        starts[k] = pulses.anchors[k] + math.ceil(earliest)
    return whole_registers(math.ceil(latest - earliest))


@inline
def render(
    pulses: Pulses,
    mask: Singles,
    delay: float,
    dilation: float,
    units: Doubles,
    starts: Integers,
    rows: Complexes,
) -> float:
    """Write rows[pulse, 0:3]: the echo and its derivatives by middle delay and by dilation.

    Derivatives are per ``units``. The one by delay leaves out the phase that all tones share,
    which the amplitude takes up: at RF it would swamp the rest. Each row ends in one register of
    zeros. Returns the echo's energy.
    """
    stretch, room = 1 / (1 + dilation), rows.shape[2]
    span = pulses.width * pulses.rate / stretch
    by_delay, by_dilation = -stretch * units[0], -stretch * units[1]
    energy = 0.0
    for k in range(starts.size):
        arrival = delay + dilation * pulses.slow_times[k]
        lead = starts[k] - pulses.positions[k] - arrival * pulses.rate
        low, high = pulses.first[k] - starts[k] - 0.5, pulses.last[k] - starts[k] - 0.5
        power = splat(0.0)
        for n in range(0, room - PAIRS, PAIRS):
            fraction = pair_ramp(1 / span) + (lead + n) / span
            shape, slope = envelope(fraction, pulses.edge)
            valid = less(low - n, pair_ramp(1.0)) * less(pair_ramp(1.0), high - n)
            valid = valid * mask_at(mask, starts[k] + n)
            plain, offset = splat(0.0), splat(0.0)
            for line in range(pulses.carriers.shape[1]):
                phase, step = echo_phase(pulses, k, line, arrival, stretch, starts[k] + n)
                wave = tone(phase, step) * valid * pulses.magnitudes[k, line]
                plain += wave
                offset += wave * (math.tau * (pulses.carriers[k, line] - pulses.mean_carrier))
            echo = shape * plain
            change = slope * plain * (1 / pulses.width) + shape * times_j(offset)
            whole_change = change + times_j(echo) * (math.tau * pulses.mean_carrier)
            time_offset = (
                fraction * (pulses.width * by_dilation) + pulses.slow_times[k] * by_dilation
            )
            store(rows, 3 * k * room + n, echo)
            store(rows, (3 * k + 1) * room + n, change * by_delay)
            store(rows, (3 * k + 2) * room + n, whole_change * time_offset)
            power += echo * echo
        for part in range(3):
            store(rows, (3 * k + part + 1) * room - PAIRS, splat(0.0))
        energy += total(power)
    return energy


@brief_kernel
def add_echo(
    samples: Complexes, starts: Integers, rows: Complexes, amplitude: complex, real: bool
) -> None:
    """Add ``amplitude`` times a rendered echo to the samples; if they are real, its mirror too."""
    room = rows.shape[2]
    parts = alternate(2.0, 0.0) if real else splat(1.0)
    for k in range(starts.size):
        for n in range(0, room - PAIRS, PAIRS):
            if 0 <= starts[k] + n <= samples.size - PAIRS:
                echo = times(load(rows, 3 * k * room + n), amplitude) * parts
                store(samples, starts[k] + n, load(samples, starts[k] + n) + echo)
