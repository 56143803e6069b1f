"""Pulse compression: each tone's matched filter, at range gates a few samples apart.

    z[k, g] = Σ_n y[n]·conj(s_k[n − g·stride]) / ‖s_k‖

s_k is the echo of pulse k at the first gate (see ``pulses``), and stride is in samples. Replicas
have unit energy, so white noise has the same power in z as in the samples y.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.pulses import Pulses, echo_phase, envelope
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.simd.compiler import inline, kernel
from rsfsdr.simd.lanes import (
    PAIRS,
    WIDTH,
    Lanes,
    load,
    pair_ramp,
    splat,
    store,
)
from rsfsdr.simd.phasors import aligned, packed_sums, pair_tone, times_j, total, whole_registers

#: Pulses on one carrier share their taps if their onsets are alike to this share of a sample.
_ALIKE = 1e-4


@inline
def _correlate(
    samples: Complexes, start: int, stride: int, taps: Singles, length: int, room: Singles
) -> Lanes:
    """One register of gates. Each keeps its sum spread over a register until the very end."""
    values = splat(0.0)
    for gate in range(0, PAIRS, 4):
        a, last = start + gate * stride, samples.size - length
        b, c, d = a + stride, a + 2 * stride, a + 3 * stride
        if a < 0 or d > last:
            # Both ends of the samples are zeros.
            a, b = min(max(a, 0), last), min(max(b, 0), last)
            c, d = min(max(c, 0), last), min(max(d, 0), last)
        a_cos = a_sin = b_cos = b_sin = c_cos = c_sin = d_cos = d_sin = splat(0.0)
        for n in range(0, length, PAIRS):
            cos, sin = load(taps, 4 * n), load(taps, 4 * n + WIDTH)
            one, two = load(samples, a + n), load(samples, b + n)
            three, four = load(samples, c + n), load(samples, d + n)
            a_cos, a_sin = a_cos + cos * one, a_sin + sin * one
            b_cos, b_sin = b_cos + cos * two, b_sin + sin * two
            c_cos, c_sin = c_cos + cos * three, c_sin + sin * three
            d_cos, d_sin = d_cos + cos * four, d_sin + sin * four
        one, two = a_cos + times_j(a_sin), b_cos + times_j(b_sin)
        values = packed_sums(one, two, c_cos + times_j(c_sin), d_cos + times_j(d_sin), gate, room)
    return values


@inline
def _make_taps(
    taps: Singles, length: int, lead: float, span: float, edge: float, step: float
) -> float:
    """The conjugate pulse from ``lead`` samples into it, with phase 0 there. Returns its norm."""
    energy = splat(0.0)
    for n in range(0, length, PAIRS):
        shape = envelope(pair_ramp(1 / span) + (lead + n) * (1 / span), edge)[0]
        cos, sin = pair_tone(-n * step, -step)
        store(taps, 4 * n, shape * cos)
        store(taps, 4 * n + WIDTH, shape * sin)
        energy += shape * shape
    return math.sqrt(total(energy) / 2)


@kernel
def compress(
    samples: Complexes,
    pulses: Pulses,
    tones: Integers,
    arrivals: Doubles,
    stretches: Doubles,
    stride: int,
    stale: NDArray[np.bool_],
    scales: Doubles,
    out: Complexes,
    valid: Integers,
) -> None:
    """Correlate with replicas of unit energy: ``out[group, row, gate]``, times ``scales``.

    Row r is tone ``tones[r]``, a flat index into the train's table. In a group, gate 0 of pulse k
    is ``arrivals[group, k]`` seconds late. Gates far from the ``stale[group, gate]`` are skipped.
    ``valid[group, row]`` gets the range of gates that lie wholly within the pulse's samples.
    """
    lines, gates = pulses.carriers.shape[1], out.shape[2]
    blocks, room = np.empty(gates // PAIRS + 1, dtype=np.int64), aligned(2 * WIDTH)
    factors = np.zeros(2 * whole_registers(gates), dtype=np.float32)
    turns = aligned(2 * WIDTH * blocks.size)
    # Loads are twice as fast when none of them straddles two cache lines.
    grain = PAIRS if stride % PAIRS == 0 else 1
    for group in range(stretches.size):
        count = 0
        for gate in range(gates):
            factors[2 * gate] = factors[2 * gate + 1] = scales[group, gate]
            if stale[group, gate] and (count == 0 or blocks[count - 1] + PAIRS <= gate):
                blocks[count] = max(min(gate, gates - PAIRS), 0)
                count += 1
        if count == 0:
            continue
        stretch = stretches[group]
        span = pulses.width * pulses.rate / stretch
        taps = aligned(4 * whole_registers(math.ceil(span) + grain))
        taps_step = taps_lead = lo = norm = math.nan
        length = 0
        for row in range(tones.size):
            pulse, line = tones[row] // lines, tones[row] % lines
            onset = pulses.positions[pulse] + arrivals[group, pulse] * pulses.rate
            start = math.ceil(onset) // grain * grain
            phase, step = echo_phase(pulses, pulse, line, arrivals[group, pulse], stretch, start)
            if step != taps_step or abs(start - onset - taps_lead) > _ALIKE:
                taps_step, taps_lead = step, start - onset
                length = whole_registers(math.ceil(span - 0.01 - taps_lead))
                norm = _make_taps(taps, length, taps_lead, span, pulses.edge, step)
            if pulses.los[pulse] != lo:
                # A later gate meets the LO at a later phase.
                lo = pulses.los[pulse]
                advance = lo / pulses.rate * stride
                for block in range(count):
                    cos, sin = pair_tone(advance * blocks[block], advance)
                    factor = load(factors, 2 * blocks[block])
                    store(turns, 2 * WIDTH * block, cos * factor)
                    store(turns, 2 * WIDTH * block + WIDTH, sin * factor)
            cos, sin = pair_tone(-phase, 0.0)
            cos, sin = cos * (1 / norm), sin * (1 / norm)
            first = (group * tones.size + row) * gates
            for block in range(count):
                gate, at = blocks[block], 2 * WIDTH * block
                values = _correlate(samples, start + gate * stride, stride, taps, length, room)
                values = values * cos + times_j(values) * sin
                values = values * load(turns, at) + times_j(values) * load(turns, at + WIDTH)
                if gates >= PAIRS:
                    store(out, first + gate, values)
                else:
                    store(room, 0, values)
                    for n in range(gates):
                        out[group, row, n] = complex(room[2 * n], room[2 * n + 1])
            low = min(max(math.ceil((pulses.first[pulse] - onset) / stride), 0), gates)
            high = math.floor((pulses.last[pulse] - onset - span) / stride) + 1
            valid[group, row, 0], valid[group, row, 1] = low, min(max(high, low), gates)
