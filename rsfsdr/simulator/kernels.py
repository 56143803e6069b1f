"""The simulator's loops over samples. Phases are in cycles, and in double precision."""

import math

import numpy as np

from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products, Singles
from rsfsdr.simd.compiler import inline, kernel
from rsfsdr.simd.lanes import PAIRS, load, maximum, pair_ramp, store
from rsfsdr.simd.phasors import pair_tone, times, times_j


@inline
def _phasor(cycles: float) -> complex:
    angle = math.tau * (cycles - np.rint(cycles))
    return complex(math.cos(angle), math.sin(angle))


@inline
def _envelope(x: float, edge: float) -> tuple[float, float]:
    """β and dβ/dx at x = t/T, for an envelope with this ``Envelope.edge``."""
    if edge == 0:
        arch = 4 * x * (1 - x)
        return arch**3, 12 * arch**2 * (1 - 2 * x)
    rise = min(x, 1 - x) / edge
    if rise >= 1:
        return 1.0, 0.0
    slope = math.copysign(math.pi / (2 * edge), 0.5 - x) * math.sin(math.pi * rise)
    return 0.5 - 0.5 * math.cos(math.pi * rise), slope


@kernel
def add_pulses(
    samples: Complexes,
    places: Doubles,
    lengths: Doubles,
    edge: float,
    gains: Products,
    tilts: Products,
    frequencies: Doubles,
    bends: Doubles,
    cycles: Doubles,
) -> None:
    """For each pulse r and tone l, and with m = n − places[r], add to sample n

        gains[r, l]·(β(x) + tilts[r, l]·β′(x))·exp(j2π(frequencies[r, l]·m + cycles[r, l]·b)),

    where x = m/lengths[r] + b lies in (0, 1). ``bends`` is empty, for b = 0, or holds b for each
    sample from ceil(places[r]) on.
    """
    turns = np.empty(PAIRS, np.complex64)
    for row in range(places.size):
        first, step = math.ceil(places[row]), 1 / lengths[row]
        count = bends.shape[1] if bends.size else math.ceil(lengths[row])
        low, high = max(-first, 0), min(count, samples.size - first)
        lead = first - places[row]
        for tone in range(gains.shape[1]):
            value = gains[row, tone] * _phasor(frequencies[row, tone] * (lead + low))
            turn, tilt = _phasor(frequencies[row, tone]), tilts[row, tone]
            if edge == 0 and not bends.size and low == 0 and first + high + PAIRS <= samples.size:
                # The usual pulse, a register at a time. Beyond its end, the arch is 0.
                leap = 1 + 0j
                for n in range(PAIRS):
                    turns[n], leap = leap, leap * turn
                for n in range(0, high, PAIRS):
                    middle = pair_ramp(2 * step) + (2 * (lead + n) * step - 1)
                    arch = maximum(1.0 - middle * middle, 0.0)
                    wave = times(load(turns, 0), value) * (arch * arch)
                    wave = wave * arch - times(wave, 12 * tilt) * middle
                    store(samples, first + n, load(samples, first + n) + wave)
                    value *= leap
                continue
            for n in range(low, high):
                bend = bends[row, n] if bends.size else 0.0
                x = (lead + n) * step + bend
                if 0 < x < 1:
                    height, slope = _envelope(x, edge)
                    shape = complex(height + tilt.real * slope, tilt.imag * slope)
                    if bend:
                        shape *= _phasor(cycles[row, tone] * bend)
                    samples[np.uint64(first + n)] += value * shape
                value *= turn


@kernel
def turn_rows(samples: Complexes, phases: Doubles, frequencies: Doubles) -> None:
    """Cut the samples into equal rows, and multiply each by exp(j2π(phase + n·frequency))."""
    length = samples.size // phases.size
    whole = length // PAIRS * PAIRS
    for row in range(phases.size):
        first, phase, frequency = row * length, phases[row], frequencies[row]
        for n in range(0, whole, PAIRS):
            cosine, sine = pair_tone(phase + n * frequency, frequency)
            values = load(samples, first + n)
            store(samples, first + n, values * cosine + times_j(values) * sine)
        for n in range(whole, length):
            samples[first + n] *= _phasor(phase + n * frequency)


@kernel
def markov_walk(start: float, decay: float, ticks: Integers, draws: Singles) -> Doubles:
    """dx = −decay·x·dt + dW at the rising ``ticks``, from x(0) = ``start`` and normal draws."""
    values = np.empty(ticks.size)
    value, tick, gap, kept, fresh = start, 0, 0, 1.0, 0.0
    for n in range(ticks.size):
        if ticks[n] - tick != gap:
            gap = ticks[n] - tick
            kept = math.exp(-decay * gap)
            fresh = math.sqrt(-math.expm1(-2 * decay * gap) / (2 * decay))
        value, tick = kept * value + fresh * draws[n], ticks[n]
        values[n] = value
    return values


@kernel
def add_tone(samples: Complexes, tone: Complexes, gain: complex) -> None:
    """samples += gain·tone."""
    factor = np.complex64(gain)
    for n in range(samples.size):
        samples[n] += factor * tone[n]


@kernel
def occupied(samples: Complexes, ticks: Integers) -> int:
    """Puts the numbers of the samples that are not zero into ``ticks``, and counts them."""
    count = 0
    for n in range(samples.size):
        ticks[np.uint64(count)] = n
        count += samples[n] != 0
    return count


@kernel
def add_image(samples: Complexes, image: complex) -> None:
    """samples += image·conj(samples)."""
    factor = np.complex64(image)
    for n in range(samples.size):
        samples[n] += factor * samples[n].conjugate()


@kernel
def quantise(parts: Singles, gain: float, step: float) -> None:
    """Round gain·parts to multiples of ``step``, a power of two, from −1 to 1 − step."""
    scale, unit, most = np.float32(gain / step), np.float32(step), np.float32(1 / step)
    for n in range(parts.size):
        code = np.rint(parts[n] * scale)
        code = code if code < most - np.float32(1) else most - np.float32(1)
        parts[n] = (code if code > -most else -most) * unit
