"""The exact echo and its derivatives, on just the samples under the pulses."""

import math

from rsfsdr.estimator.disturbance.projections import Removed, mask_at
from rsfsdr.estimator.pulses import Pulses, arrival_of, echo_phase, envelope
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
def row_span(pulses: Pulses, removed: Removed, place: Doubles, starts: Integers) -> int:
    """Fill in the first sample of each pulse's row, and return the length that rows need."""
    span = pulses.width * pulses.rate
    earliest, latest, longest = math.inf, -math.inf, 0.0
    for k in range(starts.size):
        arrival, dilation = arrival_of(pulses, k, place[0], place[1], place[2])
        onset = pulses.positions[k] + arrival * pulses.rate
        longest = max(longest, span * (1 + dilation))
        starts[k] = math.ceil(onset)
        earliest = min(earliest, onset - pulses.anchors[k])
        latest = max(latest, onset - pulses.anchors[k] + span * (1 + dilation))
    blanked = removed.leakage and earliest < span + 1 and latest > 0
    if not blanked and removed.members.size == 0:
        return whole_registers(math.ceil(longest))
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
    place: Doubles,
    units: Doubles,
    starts: Integers,
    rows: Complexes,
) -> float:
    """Write rows[pulse]: the echo at a (middle delay, dilation, curvature), and its derivatives.

    There is one by each of those that has a unit, which curvature may lack.

    Derivatives are per ``units``. The one by delay leaves out the phase that all tones share,
    which the amplitude takes up: at RF it would swamp the rest. Each row ends in one register of
    zeros. Returns the echo's energy.
    """
    _, parts, room = rows.shape
    energy, ratio = 0.0, units[units.size - 1] / units[1]
    for k in range(starts.size):
        arrival, dilation = arrival_of(pulses, k, place[0], place[1], place[2])
        stretch, span = 1 / (1 + dilation), pulses.width * pulses.rate * (1 + dilation)
        by_delay, by_dilation = -stretch * units[0], -stretch * units[1]
        # The tangent to (t² − mean t²)/2 at the pulse's centre.
        centre = pulses.slow_times[k] + pulses.width / 2
        tilt, lift = centre * ratio, (centre**2 + pulses.mean_square) / 2 * by_dilation * ratio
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
            at = parts * k * room + n
            store(rows, at, echo)
            store(rows, at + room, change * by_delay)
            store(rows, at + 2 * room, whole_change * time_offset)
            if parts > 3:
                store(rows, at + 3 * room, whole_change * (time_offset * tilt - lift))
            power += echo * echo
        for part in range(parts):
            store(rows, (parts * k + part + 1) * room - PAIRS, splat(0.0))
        energy += total(power)
    return energy


@brief_kernel
def add_echo(
    samples: Complexes, starts: Integers, rows: Complexes, amplitude: complex, real: bool
) -> None:
    """Add ``amplitude`` times a rendered echo to the samples; if they are real, its mirror too."""
    room, pitch = rows.shape[2], rows.shape[1] * rows.shape[2]
    parts = alternate(2.0, 0.0) if real else splat(1.0)
    for k in range(starts.size):
        for n in range(0, room - PAIRS, PAIRS):
            if 0 <= starts[k] + n <= samples.size - PAIRS:
                echo = times(load(rows, k * pitch + n), amplitude) * parts
                store(samples, starts[k] + n, load(samples, starts[k] + n) + echo)
