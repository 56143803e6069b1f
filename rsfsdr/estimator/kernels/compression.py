"""Pulse compression: each tone's matched filter, at range gates a few samples apart."""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.compiler import kernel
from rsfsdr.estimator.kernels.lanes import PAIRS, pair_ramp, splat, store
from rsfsdr.estimator.kernels.phasors import (
    Complexes,
    Doubles,
    Integers,
    Pulses,
    dot,
    echo_phase,
    envelope,
    tone,
    total,
    whole_registers,
    wrapped,
)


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
    heard: Integers,
) -> None:
    """Correlate with replicas of unit energy: ``out[group, row, gate]``, times ``scales[gate]``.

    Row r is tone ``tones[r]``, a flat index into the train's table. In a group, gate 0 of pulse k
    is ``arrivals[group, k]`` seconds late. Only the ``stale[group, gate]`` are computed.
    ``heard[group, row]`` gets the range of gates that lie wholly within the pulse's samples.
    """
    lines, gates = pulses.carriers.shape[1], out.shape[2]
    wanted = np.empty(gates, dtype=np.int64)
    for group in range(stretches.size):
        count = 0
        for gate in range(gates):
            wanted[count] = gate
            count += stale[group, gate]
        if count == 0:
            continue
        stretch = stretches[group]
        span = pulses.width * pulses.rate / stretch
        length = whole_registers(math.ceil(span - 0.01))
        taps = np.empty(length, dtype=np.complex64)
        for row in range(tones.size):
            pulse, line = tones[row] // lines, tones[row] % lines
            onset = pulses.positions[pulse] + arrivals[group, pulse] * pulses.rate
            start = math.ceil(onset)
            phase, step = echo_phase(pulses, pulse, line, arrivals[group, pulse], stretch, start)
            energy = splat(0.0)
            for n in range(0, length, PAIRS):
                shape = envelope(pair_ramp(1 / span) + (start + n - onset) / span, pulses.edge)[0]
                store(taps, n, shape * tone(phase + n * step, step))
                energy += shape * shape
            # A later gate meets the LO at a later phase.
            angle = math.tau * wrapped(pulses.los[pulse] / pulses.rate * stride)
            advance = complex(math.cos(angle), math.sin(angle))
            factor, at = complex(math.sqrt(2 / total(energy))), 0
            for gate in wanted[:count]:
                while at < gate:
                    factor, at = factor * advance, at + 1
                begin = start + gate * stride
                if 0 <= begin <= samples.size - length:
                    value = dot(taps, 0, samples, begin, length) * factor * scales[gate]
                    out[group, row, gate] = value
                else:
                    out[group, row, gate] = 0
            low = min(max(math.ceil((pulses.first[pulse] - onset) / stride), 0), gates)
            high = math.floor((pulses.last[pulse] - onset - span) / stride) + 1
            heard[group, row, 0], heard[group, row, 1] = low, min(max(high, low), gates)
