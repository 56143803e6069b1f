"""Maximum likelihood for one echo or several at once, by Newton's method on the exact function.

For given delays and dilations the amplitudes follow by least squares; with one echo, the energy
that it explains is |A|²/Σ|replica|². Steps use the expected Hessian, which is the Fisher matrix,
so the joint bound comes with the estimate.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.compiler import inline, kernel
from rsfsdr.estimator.kernels.lanes import PAIRS
from rsfsdr.estimator.kernels.phasors import Complexes, Doubles, Integers, Pulses, dot
from rsfsdr.estimator.kernels.replicas import (
    Removed,
    remove_leakage,
    remove_static,
    render,
    row_span,
)

Products = NDArray[np.complex128]

#: Stop when a step would gain less than this many noise powers: it is under 0.1σ, and still taken.
_SETTLED = 0.005
_MOST_STEPS = 40
#: The columns of an estimate. SIGNIFICANCE is the energy that only this echo can explain.
DELAY, DILATION, REAL, IMAGINARY, ENERGY, SIGNIFICANCE, VAR_DELAY, COVARIANCE, VAR_DILATION = range(
    9
)


@kernel
def replicas(
    pulses: Pulses, removed: Removed, places: Doubles, units: Doubles
) -> tuple[Integers, Complexes, Doubles]:
    """First samples, rows and energies of the echoes at ``places``, as the samples hold them."""
    echoes, count = places.shape[0], pulses.levers.size
    starts, length = np.empty((echoes, count), dtype=np.int64), 0
    for i in range(echoes):
        length = max(length, row_span(pulses, removed, places[i, 0], places[i, 1], starts[i]))
    rows = np.empty((echoes, count, 3, length + PAIRS), dtype=np.complex64)
    energies, offsets = np.empty(echoes), np.empty(count, dtype=np.int64)
    for i in range(echoes):
        energies[i] = render(pulses, places[i, 0], places[i, 1], units, starts[i], rows[i])
        for part in range(3):
            for k in range(count):
                offsets[k] = (3 * k + part) * (length + PAIRS)
            if removed.leakage:
                remove_leakage(rows[i].reshape(-1), offsets, length, pulses, starts[i])
            if removed.members.size:
                remove_static(rows[i].reshape(-1), offsets, length, pulses, removed)
    return starts, rows, energies


@kernel
def products(
    samples: Complexes, starts: Integers, rows: Complexes, weights: Doubles
) -> tuple[Products, Products]:
    """Bᴴ·W·samples and Bᴴ·W·B, where B has three columns for each echo."""
    echoes, count, _, room = rows.shape
    length = room - PAIRS
    data = np.zeros(3 * echoes, dtype=np.complex128)
    gram = np.zeros((3 * echoes, 3 * echoes), dtype=np.complex128)
    for i in range(echoes):
        for k in range(count):
            mine = (i * count + k) * 3 * room
            skip = max(-starts[i, k], 0)
            stop = min(length, samples.size - PAIRS - starts[i, k])
            for a in range(3):
                value = dot(rows, mine + a * room + skip, samples, starts[i, k] + skip, stop - skip)
                data[3 * i + a] += value * weights[k]
        for j in range(i, echoes):
            first = 0
            for k in range(count):
                while first < count and starts[j, first] + length <= starts[i, k]:
                    first += 1
                for m in range(first, count):
                    lag = starts[j, m] - starts[i, k]
                    if lag >= length:
                        break
                    mine = (i * count + k) * 3 * room + max(lag, 0)
                    theirs = (j * count + m) * 3 * room + max(-lag, 0)
                    weight = math.sqrt(weights[k] * weights[m])
                    for a in range(3):
                        for b in range(a if i == j else 0, 3):
                            value = dot(
                                rows, mine + a * room, rows, theirs + b * room, length - abs(lag)
                            )
                            gram[3 * i + a, 3 * j + b] += value * weight
    for a in range(3 * echoes):
        for b in range(a):
            gram[a, b] = gram[b, a].conjugate()
    return data, gram


@inline
def _sweep(matrix: Doubles, pivot: int) -> None:
    """One Gauss-Jordan step. After it is done for a set of pivots, their block is inverted."""
    size = matrix.shape[0]
    inverse = 1 / max(matrix[pivot, pivot], 1e-30)
    matrix[pivot, pivot] = 1
    for column in range(size):
        matrix[pivot, column] *= inverse
    for row in range(size):
        if row != pivot:
            factor, matrix[row, pivot] = matrix[row, pivot], 0
            for column in range(size):
                matrix[row, column] -= factor * matrix[pivot, column]


@kernel
def solve(data: Products, gram: Products, moving: bool, out: Doubles) -> tuple[float, float]:
    """Fill ``out`` with amplitudes, the Newton step and its covariance per unit noise power.

    Returns the energy that the echoes explain, and what the step is expected to add to it.
    """
    echoes = out.shape[0]
    size = 4 * echoes
    # Real unknowns: each amplitude's two parts, then each delay and dilation. Each is a complex
    # factor times a column of B. The last column holds the right-hand side.
    columns, factors = np.empty(size, dtype=np.int64), np.zeros(size, dtype=np.complex128)
    for i in range(echoes):
        for part in range(2):
            columns[2 * i + part], columns[2 * (echoes + i) + part] = 3 * i, 3 * i + 1 + part
        factors[2 * i], factors[2 * i + 1] = 1, 1j
    matrix, explained, expected = np.zeros((size + 1, size + 1)), 0.0, 0.0
    for unknowns in (2 * echoes, size):
        for p in range(unknowns):
            for q in range(unknowns):
                matrix[p, q] = (
                    factors[p].conjugate() * factors[q] * gram[columns[p], columns[q]]
                ).real
            matrix[p, size] = matrix[size, p] = (factors[p].conjugate() * data[columns[p]]).real
            # Keeps echoes that coincide, or that a projection has removed, from dividing by zero.
            matrix[p, p] = matrix[p, p] * (1 + (1e-7 if echoes > 1 else 0.0)) + 1e-24
        matrix[size, size] = 0
        for p in range(2 * echoes):
            _sweep(matrix, p)
        explained = -matrix[size, size]
        if unknowns < size:
            for i in range(echoes):
                amplitude = complex(matrix[2 * i, size], matrix[2 * i + 1, size])
                out[i, REAL], out[i, IMAGINARY] = amplitude.real, amplitude.imag
                out[i, SIGNIFICANCE] = abs(amplitude) ** 2 / matrix[2 * i, 2 * i]
                factors[2 * (echoes + i)] = amplitude
                factors[2 * (echoes + i) + 1] = amplitude if moving else 0
    matrix[size, size] = 0
    for p in range(2 * echoes, size):
        if moving or p % 2 == 0:
            _sweep(matrix, p)
    expected = -matrix[size, size]
    for i in range(echoes):
        p = 2 * (echoes + i)
        out[i, DELAY], out[i, DILATION] = matrix[p, size], matrix[p + 1, size]
        out[i, VAR_DELAY], out[i, COVARIANCE] = matrix[p, p] / 2, matrix[p, p + 1] / 2
        out[i, VAR_DILATION] = matrix[p + 1, p + 1] / 2
    return explained, expected


@kernel
def refine(
    samples: Complexes,
    pulses: Pulses,
    removed: Removed,
    weights: Doubles,
    guesses: Doubles,
    units: Doubles,
    noise: float,
    moving: bool,
) -> tuple[Doubles, Integers, Complexes]:
    """Climb from ``guesses[echo] = (middle delay, dilation)`` to the nearest joint maximum.

    ``units`` are the changes that turn the tones by about one radian. Returns an estimate for
    each echo, with variances per unit noise power, and the replicas that belong to them.
    """
    echoes = guesses.shape[0]
    places, trial = guesses.copy(), guesses.copy()
    out, scratch = np.zeros((echoes, 9)), np.zeros((echoes, 9))
    best, reach, expected, hoped = -math.inf, 1.0, 0.0, 0.0
    starts, rows = np.empty((0, 0), dtype=np.int64), np.empty((0, 0, 0, 0), dtype=np.complex64)
    for _ in range(_MOST_STEPS):
        new_starts, new_rows, energies = replicas(pulses, removed, trial, units)
        data, gram = products(samples, new_starts, new_rows, weights)
        explained, promise = solve(data, gram, moving, scratch)
        # Single precision cannot tell smaller differences apart.
        if explained >= best - 2e-6 * abs(best) or starts.size == 0:
            if explained - best < 0.25 * hoped and hoped > 1e-5 * explained:
                reach *= 0.5
            best, expected, starts, rows = explained, promise, new_starts, new_rows
            out, scratch, places = scratch, out, trial.copy()
            for i in range(echoes):
                out[i, ENERGY] = energies[i]
        else:
            reach *= 0.4
        longest = 1e-30
        for i in range(echoes):
            longest = max(longest, abs(out[i, DELAY]), abs(out[i, DILATION]))
        share = min(reach, 0.7 / longest)
        if not math.isfinite(expected):
            break
        hoped = expected * share * (2 - share)
        for i in range(echoes):
            trial[i, 0] = places[i, 0] + share * out[i, DELAY] * units[0]
            trial[i, 1] = min(max(places[i, 1] + share * out[i, DILATION] * units[1], -0.7), 2.0)
        if hoped < max(_SETTLED * noise, 1e-13 * best):
            break
    for i in range(echoes):
        out[i, DELAY], out[i, DILATION] = trial[i, 0], trial[i, 1]
        out[i, VAR_DELAY] *= units[0] ** 2
        out[i, COVARIANCE] *= units[0] * units[1]
        out[i, VAR_DILATION] *= units[1] ** 2
    return out, starts, rows
