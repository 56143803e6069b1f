"""Measure a strong path pulse by pulse, where its place is nearly known."""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.pulses import envelope
from rsfsdr.simd.arrays import Complexes, Doubles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import PAIRS, load, pair_ramp, splat, sums
from rsfsdr.simd.phasors import pair_tone, times_j, total


@kernel
def correlate_pulses(
    samples: Complexes, onsets: Doubles, steps: Doubles, span: float, edge: float
) -> NDArray[np.complex128]:
    """Correlate each pulse with β, dβ/dt and (t − T/2)·β, each of unit energy, as [pulse, 3].

    Pulse k begins at sample ``onsets[k]`` with phase zero, turns by ``steps[k]`` per sample, and is
    ``span`` samples long. Pulses that reach outside the samples give zeros.
    """
    out = np.zeros((onsets.size, 3), dtype=np.complex128)
    length = math.ceil(span) + 1
    for k in range(onsets.size):
        if not 0 <= onsets[k] < samples.size - length - PAIRS:
            continue
        start = math.ceil(onsets[k])
        plain = timing = tuning = plain_energy = timing_energy = tuning_energy = splat(0.0)
        for n in range(0, length, PAIRS):
            lead = start + n - onsets[k]
            fraction = pair_ramp(1 / span) + lead / span
            shape, slope = envelope(fraction, edge)
            time_offset = shape * (fraction - 0.5)
            values, turns = load(samples, start + n), -lead * steps[k]
            cos, sin = pair_tone(turns, -steps[k])
            values = values * cos + times_j(values) * sin
            plain, plain_energy = plain + shape * values, plain_energy + shape * shape
            timing, timing_energy = timing + slope * values, timing_energy + slope * slope
            tuning, tuning_energy = (
                tuning + time_offset * values,
                tuning_energy + time_offset * time_offset,
            )
        for column, (product, energy) in enumerate(
            ((plain, plain_energy), (timing, timing_energy), (tuning, tuning_energy))
        ):
            real, imaginary = sums(product)
            out[k, column] = complex(real, imaginary) * math.sqrt(2 / max(total(energy), 1e-30))
    return out
