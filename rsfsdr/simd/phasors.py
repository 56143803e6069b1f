"""Complex arithmetic and tones, a register at a time. Phases are in turns."""

import math

import numpy as np

from rsfsdr.simd.arrays import Complexes, Products, Singles
from rsfsdr.simd.compiler import inline, kernel
from rsfsdr.simd.lanes import (
    PAIRS,
    WIDTH,
    Lanes,
    add_neighbours,
    alternate,
    load,
    maximum,
    minimum,
    nearest_whole,
    pair_ramp,
    splat,
    store,
    sums,
    swap,
)

_SINE = tuple((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(6))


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
def times_lanes(a: Lanes, b: Lanes) -> Lanes:
    """a·b for each complex number."""
    return alternate(a, swap(a)) * b + alternate(swap(a), a) * times_j(b)


@inline
def conjugate_times(a: Lanes, b: Lanes) -> Lanes:
    """conj(a)·b for each complex number."""
    return alternate(a, swap(a)) * b - alternate(swap(a), a) * times_j(b)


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
def four_dots(
    so_far: tuple[Lanes, ...], columns: Complexes, at: int, pitch: int, last: int,
    values: Complexes, start: int, count: int, weight: float,
) -> tuple[Lanes, ...]:  # fmt: skip
    """Add to the lanes of ``dot`` for four columns, ``pitch`` apart. Those past ``last`` repeat."""
    a, a_, b, b_, c, c_, d, d_ = so_far
    to_b, to_c, to_d = at + min(last, 1) * pitch, at + min(last, 2) * pitch, at + last * pitch
    for n in range(0, count, PAIRS):
        x = load(values, start + n) * weight
        x_, one, two = swap(x), load(columns, at + n), load(columns, to_b + n)
        a, a_, b, b_ = a + one * x, a_ + one * x_, b + two * x, b_ + two * x_
        one, two = load(columns, to_c + n), load(columns, to_d + n)
        c, c_, d, d_ = c + one * x, c_ + one * x_, d + two * x, d_ + two * x_
    return a, a_, b, b_, c, c_, d, d_


@inline
def no_dots() -> tuple[Lanes, ...]:
    zero = splat(0.0)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inline
def add_dots(dots: tuple[Lanes, ...], out: Products, top: int, last: int, column: int) -> None:
    """Add what ``four_dots`` has summed to out[top : top + last + 1, column]."""
    for n in range(last + 1):
        out[top + n, column] += conjugate_product(dots[2 * n], dots[2 * n + 1])


@inline
def packed_sums(a: Lanes, b: Lanes, c: Lanes, d: Lanes, number: int, room: Singles) -> Lanes:
    """Given four registers at a time, from ``number`` 0 on: each one's sum, PAIRS to a register."""
    four = add_neighbours(add_neighbours(a, b), add_neighbours(c, d))
    if PAIRS == 4:
        return four
    store(room, number // 4 * WIDTH, four)
    return add_neighbours(load(room, 0), four)


@inline
def whole_registers(count: int) -> int:
    return (count + PAIRS - 1) // PAIRS * PAIRS


@kernel
def aligned(count: int) -> Singles:
    """An empty array that starts on a cache line, so that no load straddles two."""
    room = np.empty(count + WIDTH, dtype=np.float32)
    skip = np.int64(-room.ctypes.data // 4) % WIDTH
    return room[skip : skip + count]
