"""Weigh samples and replicas by the inverse covariance of the still scene's modulation.

Where the still scene is unsteady, each pulse is compressed into M modes of fast time, and the
pulses of each carrier into orthonormal polynomials of slow time. A cell is one polynomial of one
carrier. Cells are independent, and for the M complex values x of a cell

    R⁻¹x = x − damping·x − Fᴴ·Re(F·x),

in units of the white noise. ``covariance`` measures the damping and F. The real part is there
because an LO's phase is real: it spoils one of an echo's two parts, and leaves the other clean.
"""

from typing import NamedTuple

import numpy as np

from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products, Singles
from rsfsdr.simd.compiler import inline, kernel
from rsfsdr.simd.lanes import PAIRS, alternate, load, splat, store, sums
from rsfsdr.simd.phasors import aligned, conjugate_times, times, times_lanes, whole_registers


class Basis(NamedTuple):
    """The modes cover ``length`` samples, from sample ``first`` after each pulse's anchor."""

    first: int
    length: int
    #: [mode, 2·sample], each value twice, and [carrier, sample]. Rows end in a register of zeros.
    modes: Singles
    tones: Complexes
    #: Pulses members[bounds[c]:bounds[c + 1]] are on carrier c; its cells have the same numbers.
    members: Integers
    bounds: Integers
    #: The value of each cell's polynomial at each pulse of its carrier.
    polynomials: Doubles
    #: The phase with which each pulse was sent, as a unit phasor.
    turns: Products


class Whitener(NamedTuple):
    basis: Basis
    #: [cell, mode], and F as [cell, phase shape, mode].
    damping: Doubles
    phase: Products


def no_whitener() -> Whitener:
    none, empty = np.zeros(0, np.int64), np.zeros((0, 0))
    modes, tones = empty.astype(np.float32), empty.astype(np.complex64)
    basis = Basis(0, 0, modes, tones, none, none, empty, np.zeros(0, np.complex128))
    return Whitener(basis, empty, np.zeros((0, 0, 0), np.complex128))


@kernel
def analyse(values: Complexes, starts: Integers, low: int, high: int, basis: Basis) -> Products:
    """[cell, mode] from the basis's samples low ≤ n < high, which are values[starts[k] + n]."""
    count, width = basis.modes.shape[0], basis.tones.shape[1]
    cells = np.zeros((basis.members.size, count), dtype=np.complex128)
    baseband, own = aligned(2 * whole_registers(high - low)), np.empty(count + 3, np.complex128)
    for carrier in range(basis.bounds.size - 1):
        first, last = basis.bounds[carrier], basis.bounds[carrier + 1]
        for member in range(first, last):
            k = basis.members[member]
            for n in range(low, high, PAIRS):
                tone = load(basis.tones, carrier * width + n)
                store(baseband, 2 * (n - low), conjugate_times(tone, load(values, starts[k] + n)))
            back = basis.turns[k].conjugate()
            # Four sums at once do not wait for each other.
            for mode in range(0, count, 4):
                a = b = c = d = splat(0.0)
                at = 2 * (mode * width + low)
                to_b, to_c, to_d = (
                    min(1, count - 1 - mode),
                    min(2, count - 1 - mode),
                    min(3, count - 1 - mode),
                )
                for n in range(0, 2 * (high - low), 2 * PAIRS):
                    wave = load(baseband, n)
                    a += load(basis.modes, at + n) * wave
                    b += load(basis.modes, at + n + 2 * width * to_b) * wave
                    c += load(basis.modes, at + n + 2 * width * to_c) * wave
                    d += load(basis.modes, at + n + 2 * width * to_d) * wave
                for i, product in enumerate((a, b, c, d)):
                    real, imaginary = sums(product)
                    own[mode + i] = complex(real, imaginary) * back
            for cell in range(first + 1, last):
                weight = basis.polynomials[cell, member - first]
                for mode in range(count):
                    cells[cell, mode] += complex(weight * own[mode].real, weight * own[mode].imag)
    return cells


@kernel
def synthesise(samples: Complexes, starts: Integers, basis: Basis, cells: Products) -> None:
    """Add to the samples what ``analyse`` would turn into these cells."""
    count, width = basis.modes.shape[0], basis.tones.shape[1]
    own, baseband = np.empty(count, np.complex128), aligned(2 * width)
    for carrier in range(basis.bounds.size - 1):
        first, last = basis.bounds[carrier], basis.bounds[carrier + 1]
        for member in range(first, last):
            k = basis.members[member]
            own[:] = 0
            for cell in range(first + 1, last):
                weight = basis.polynomials[cell, member - first]
                for mode in range(count):
                    own[mode] += complex(
                        weight * cells[cell, mode].real, weight * cells[cell, mode].imag
                    )
            baseband[:] = 0
            for mode in range(count):
                factor = times(alternate(1.0, 0.0), own[mode] * basis.turns[k])
                for n in range(0, 2 * basis.length, 2 * PAIRS):
                    shape = load(basis.modes, 2 * mode * width + n)
                    store(baseband, n, load(baseband, n) + shape * factor)
            for n in range(0, basis.length, PAIRS):
                wave = times_lanes(load(basis.tones, carrier * width + n), load(baseband, 2 * n))
                store(samples, starts[k] + n, load(samples, starts[k] + n) + wave)


@inline
def _phase_part(whitener: Whitener, cells: Products, cell: int, shape: int) -> complex:
    part = 0j
    for mode in range(cells.shape[1]):
        part += whitener.phase[cell, shape, mode] * cells[cell, mode]
    return part


@kernel
def modulation_in(cells: Products, whitener: Whitener) -> Products:
    """x − R⁻¹x, which is the best estimate of the modulation."""
    found = cells * whitener.damping
    for cell in range(cells.shape[0]):
        for shape in range(whitener.phase.shape[1]):
            part = _phase_part(whitener, cells, cell, shape).real
            for mode in range(cells.shape[1]):
                found[cell, mode] += part * whitener.phase[cell, shape, mode].conjugate()
    return found


@kernel
def whiten_products(
    whitener: Whitener,
    anchors: Integers,
    starts: Integers,
    rows: Complexes,
    weights: Doubles,
    gram: Products,
) -> Products:
    """Turn BᴴB into BᴴR⁻¹B for the replicas B = rows[echo, pulse, column], and return its partner.

    For columns a and b with complex factors u and v, the real product under R⁻¹ is then
    Re(conj(u)·v·gram[a, b] + u·v·partner[a, b]).
    """
    basis, partner = whitener.basis, np.zeros_like(gram)
    echoes, pulses, parts, room = rows.shape
    offsets, columns = np.empty(pulses, dtype=np.int64), [(0, np.zeros((0, 0), np.complex128))]
    columns.pop()
    for echo in range(echoes):
        lead = starts[echo, 0] - anchors[0] - basis.first
        low, high = max(lead, 0), min(lead + room - PAIRS, basis.length)
        for part in range(parts * (low < high)):
            for k in range(pulses):
                offsets[k] = (parts * k + part) * room - lead
            cells = analyse(rows[echo].reshape(-1), offsets, low, high, basis)
            columns.append((parts * echo + part, cells))
    count, shapes = len(columns), whitener.phase.shape[1]
    phases = np.empty((count, shapes), dtype=np.complex128)
    for cell in range(basis.members.size * (count > 0)):
        weight = weights[basis.members[cell]]
        for i in range(count):
            a, left = columns[i]
            for shape in range(shapes):
                phases[i, shape] = _phase_part(whitener, left, cell, shape)
            for j in range(i + 1):
                b, right = columns[j]
                lost = paired = 0j
                for mode in range(left.shape[1]):
                    product = right[cell, mode].conjugate() * left[cell, mode]
                    damping = whitener.damping[cell, mode]
                    lost += complex(product.real * damping, product.imag * damping)
                for shape in range(shapes):
                    lost += 0.5 * phases[j, shape].conjugate() * phases[i, shape]
                    paired += 0.5 * phases[j, shape] * phases[i, shape]
                gram[b, a] -= weight * lost
                partner[b, a] -= weight * paired
    for a in range(gram.shape[0]):
        for b in range(a):
            gram[a, b], partner[a, b] = gram[b, a].conjugate(), partner[b, a]
    return partner
