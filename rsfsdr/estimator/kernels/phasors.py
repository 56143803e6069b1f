"""Complex arithmetic, tones and the envelope, a register at a time. Phases are in turns."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.compiler import inline
from rsfsdr.estimator.kernels.lanes import (
    PAIRS,
    WIDTH,
    Lanes,
    alternate,
    less,
    load,
    maximum,
    minimum,
    nearest_whole,
    pair_ramp,
    splat,
    sums,
    swap,
)

Complexes = NDArray[np.complex64]
Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Integers = NDArray[np.int64]
Products = NDArray[np.complex128]

_SINE = tuple((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(6))


class Pulses(NamedTuple):
    """A pulse train as the kernels see it.

    An echo is given by its dilation ξ = 1/γ − 1 and its middle delay τ + ξ·middle, because errors
    in these two hardly correlate. Pulse k then arrives ``middle delay + ξ·levers[k]`` late.
    """

    #: Start of each pulse, counted from the middle of the train, in seconds.
    levers: Doubles
    positions: Doubles
    #: Whole sample numbers that keep the same distance from ``positions``.
    anchors: Integers
    los: Doubles
    carriers: Doubles
    magnitudes: Doubles
    phases: Doubles
    #: Pulse k is heard only in samples first[k] ≤ n < last[k].
    first: Integers
    last: Integers
    rate: float
    width: float
    edge: float
    mean_carrier: float


@inline
def total(values: Lanes) -> float:
    even, odd = sums(values)
    return float(even + odd)


@inline
def summed(values: Lanes) -> Lanes:
    """The sum of the complex numbers, in every pair of lanes."""
    real, imaginary = sums(values)
    return alternate(real, imaginary)


@inline
def wrapped(turns: float) -> float:
    return float(turns - np.rint(turns))


@inline
def sine(turns: Lanes) -> Lanes:
    x = turns - nearest_whole(turns)
    x = maximum(minimum(x, 0.5 - x), -0.5 - x)
    square = x * x
    high = _SINE[3] + square * (_SINE[4] + square * _SINE[5])
    return x * (_SINE[0] + square * (_SINE[1] + square * (_SINE[2] + square * high)))


@inline
def tone(phase: float, step: float) -> Lanes:
    """exp(j2π(phase + n·step)) for n = 0, 1, …"""
    return sine(pair_ramp(wrapped(step)) + (alternate(0.25, 0.0) + wrapped(phase)))


@inline
def pair_tone(phase: float, step: float) -> tuple[Lanes, Lanes]:
    """The real and imaginary parts of ``tone``, each in both lanes of its pair."""
    turns = pair_ramp(wrapped(step)) + wrapped(phase)
    return sine(turns + 0.25), sine(turns)


@inline
def times_j(values: Lanes) -> Lanes:
    return swap(values) * alternate(-1.0, 1.0)


@inline
def times(values: Lanes, factor: complex) -> Lanes:
    return values * factor.real + times_j(values) * factor.imag


@inline
def envelope(fraction: Lanes, edge: float) -> tuple[Lanes, Lanes]:
    """β and T·dβ/dt at t = fraction·T; ``edge`` is that of ``Envelope``."""
    x = minimum(maximum(fraction, 0.0), 1.0)
    if edge == 0:
        arch = 4.0 * x * (1.0 - x)
        return arch * arch * arch, arch * arch * (12.0 - 24.0 * x)
    rise = minimum(minimum(x, 1.0 - x) * (0.5 / edge), 0.5)
    sign = less(x, 0.5) * 2.0 - 1.0
    return 0.5 - 0.5 * sine(rise + 0.25), sine(rise) * sign * (math.pi / (2 * edge))


@inline
def conjugate_product(straight: Lanes, crossed: Lanes) -> complex:
    """Σ conj(a)·b, from the sums of a·b and of a·swap(b), lane by lane."""
    real, imaginary = sums(alternate(straight + swap(straight), swap(crossed) - crossed))
    return complex(real, imaginary)


@inline
def dot(a: Complexes, a_start: int, b: Complexes, b_start: int, count: int) -> complex:
    """Σ conj(a)·b over ``count`` elements, rounded up to whole registers."""
    straight, crossed = splat(0.0), splat(0.0)
    for n in range(0, count, PAIRS):
        left, right = load(a, a_start + n), load(b, b_start + n)
        straight += left * right
        crossed += left * swap(right)
    return conjugate_product(straight, crossed)


@inline
def whole_registers(count: int) -> int:
    return (count + PAIRS - 1) // PAIRS * PAIRS


@inline
def aligned(count: int) -> Singles:
    """An empty array that starts on a cache line, so that no load straddles two."""
    room = np.empty(count + WIDTH, dtype=np.float32)
    skip = np.int64(-room.ctypes.data // 4) % WIDTH
    return room[skip : skip + count]


@inline
def echo_phase(
    pulses: Pulses, pulse: int, line: int, arrival: float, stretch: float, sample: int
) -> tuple[float, float]:
    """The phase of one tone's echo at a sample, and its step from each sample to the next."""
    local = (sample - pulses.positions[pulse]) / pulses.rate
    carrier = pulses.carriers[pulse, line] * stretch
    offset = carrier - pulses.los[pulse]
    phase = pulses.phases[pulse, line] + offset * local - wrapped(carrier * arrival)
    return phase, offset / pulses.rate
