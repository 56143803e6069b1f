"""The linear algebra of one Newton step, by Gauss-Jordan sweeps (Goodnight 1979)."""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.simd.arrays import Doubles, Products
from rsfsdr.simd.compiler import brief_kernel, inline

#: The columns of a solution: the step in radians, and the amplitude before it.
DELAY, DILATION, CURVATURE, SINE, TURN, REAL, IMAGINARY = range(7)
PARAMETERS = TURN + 1
#: The energy that only this echo can explain, and its share of what it would explain alone.
SIGNIFICANCE, DISTINCT = range(7, 9)
VAR_DELAY, COVARIANCE, VAR_DILATION = range(9, 12)
#: The curvature's variance, and how far the best delay and dilation move with the curvature.
VAR_CURVATURE, DELAY_SLOPE, DILATION_SLOPE = range(12, 15)
#: The amplitude that goes with the step.
_NEXT_REAL, _NEXT_IMAGINARY = range(15, 17)
VAR_PHASE, VAR_SINE, VAR_TURN, _COLUMNS = range(17, 21)


@inline
def sweep(matrix: Doubles, pivot: int) -> None:
    """One Gauss-Jordan step. After it is done for a set of pivots, their block is inverted."""
    size = matrix.shape[0]
    if matrix[pivot, pivot] <= 0:
        # Rounding has taken all that the others left of this unknown. It stays 0, and unknown.
        for other in range(size):
            matrix[pivot, other] = matrix[other, pivot] = 0
    inverse = 1 / max(matrix[pivot, pivot], 1e-30)
    matrix[pivot, pivot] = 1
    for column in range(size):
        matrix[pivot, column] *= inverse
    for row in range(size):
        # Echoes that share no samples leave most of the matrix zero.
        if row != pivot and matrix[row, pivot] != 0:
            factor, matrix[row, pivot] = matrix[row, pivot], 0
            for column in range(size):
                matrix[row, column] -= factor * matrix[pivot, column]


@inline
def _distance(amplitude: complex, matrix: Doubles, n: int) -> float:
    """Mahalanobis's, squared, from zero. Phase noise makes the two parts unequally sure."""
    a, b, c = matrix[n, n], matrix[n, n + 1] / matrix[n, n], matrix[n + 1, n + 1]
    rest = amplitude.imag - b * amplitude.real
    return float(amplitude.real**2 / a + rest**2 / (c - a * b * b))


@brief_kernel
def solve(
    table: Products, partner: Products, free: NDArray[np.bool_]
) -> tuple[Doubles, float, float, float]:
    """For each echo its amplitude, the Newton step and its covariance per unit noise power.

    The matrices are those of ``Normal``. Only what is ``free[echo, parameter]`` moves. Also returns
    the energy that the echoes explain, what the step is expected to add to it, and the least of
    their ``DISTINCT``.
    """
    echoes, last = free.shape[0], table.shape[0]
    slopes, out = last // echoes - 1, np.zeros((echoes, _COLUMNS))
    size = (2 + slopes) * echoes
    # Real unknowns: each amplitude's two parts, then each echo's parameters. Each is a complex
    # factor times a column of B. The last column holds the right-hand side.
    columns, factors = np.empty(size, dtype=np.int64), np.zeros(size, dtype=np.complex128)
    for i in range(echoes):
        columns[2 * i] = columns[2 * i + 1] = (slopes + 1) * i
        for part in range(slopes):
            columns[2 * echoes + slopes * i + part] = (slopes + 1) * i + 1 + part
        factors[2 * i], factors[2 * i + 1] = 1, 1j
    matrix, explained, closest = np.zeros((size + 1, size + 1)), 0.0, 1.0
    for unknowns in (2 * echoes, size):
        for p in range(unknowns):
            for q in range(unknowns):
                a, b = columns[p], columns[q]
                gram = table[a, b] if a <= b else table[b, a].conjugate()
                product = factors[p].conjugate() * gram + factors[p] * partner[min(a, b), max(a, b)]
                matrix[p, q] = (product * factors[q]).real
            data = factors[p].conjugate() * table[columns[p], last]
            matrix[p, size] = matrix[size, p] = data.real
            # Keeps echoes that coincide, or that a projection has removed, from dividing by zero.
            matrix[p, p] = matrix[p, p] * (1 + (1e-7 if echoes > 1 else 0.0)) + 1e-24
        matrix[size, size] = 0
        for p in range(2 * echoes):
            sweep(matrix, p)
        explained = -matrix[size, size]
        if unknowns < size:
            for i in range(echoes):
                amplitude = complex(matrix[2 * i, size], matrix[2 * i + 1, size])
                out[i, REAL], out[i, IMAGINARY] = amplitude.real, amplitude.imag
                out[i, SIGNIFICANCE] = _distance(amplitude, matrix, 2 * i)
                own = (slopes + 1) * i
                alone = abs(amplitude) ** 2 * table[own, own] + amplitude**2 * partner[own, own]
                out[i, DISTINCT] = out[i, SIGNIFICANCE] / max(alone.real, 1e-300)
                closest = min(closest, out[i, DISTINCT])
                for part in range(slopes):
                    factors[2 * echoes + slopes * i + part] = amplitude
    matrix[size, size] = 0
    for p in range(slopes * echoes):
        if free[p // slopes, p % slopes]:
            sweep(matrix, 2 * echoes + p)
    expected = -matrix[size, size]
    for i in range(echoes):
        p = 2 * echoes + slopes * i
        out[i, _NEXT_REAL], out[i, _NEXT_IMAGINARY] = matrix[2 * i, size], matrix[2 * i + 1, size]
        x, y, n = out[i, REAL], out[i, IMAGINARY], 2 * i
        across = y * y * matrix[n, n] - 2 * x * y * matrix[n, n + 1] + x * x * matrix[n + 1, n + 1]
        out[i, VAR_PHASE] = across / (2 * (x * x + y * y) ** 2 + 1e-300)
        out[i, DELAY], out[i, VAR_DELAY] = matrix[p, size], matrix[p, p] / 2
        if free[i, DILATION]:
            out[i, DILATION], out[i, COVARIANCE] = matrix[p + 1, size], matrix[p, p + 1] / 2
            out[i, VAR_DILATION] = matrix[p + 1, p + 1] / 2
        if slopes > 2:
            # Where it was not swept, the diagonal holds the information that the others leave.
            left, held = max(matrix[p + 2, p + 2], 1e-30), not free[i, CURVATURE]
            out[i, CURVATURE] = matrix[p + 2, size] / (left if held else 1.0)
            out[i, VAR_CURVATURE] = 0.5 / left if held else left / 2
            for part in range(2):
                out[i, DELAY_SLOPE + part] = matrix[p + part, p + 2] / (-1.0 if held else left)
        if slopes > SINE:
            out[i, SINE], out[i, VAR_SINE] = matrix[p + SINE, size], matrix[p + SINE, p + SINE] / 2
            left, held = max(matrix[p + TURN, p + TURN], 1e-30), not free[i, TURN]
            out[i, TURN] = matrix[p + TURN, size] / (left if held else 1.0)
            out[i, VAR_TURN] = 0.5 / left if held else left / 2
    return out, explained, expected, closest


@inline
def _squared_step(solution: Doubles, free: NDArray[np.bool_], echo: int) -> float:
    square = 0.0
    for part in range(free.shape[1]):
        square += solution[echo, part] ** 2 * free[echo, part]
    return square


@brief_kernel
def step_sizes(
    solution: Doubles, free: NDArray[np.bool_], energies: Doubles
) -> tuple[float, float]:
    """The longest step δ of any echo, and Σ E·δ⁴ over the echoes of energy E."""
    longest, missed = 1e-30, 0.0
    for i in range(len(solution)):
        square = _squared_step(solution, free, i)
        longest = max(longest, math.sqrt(square))
        missed += energies[i] * (solution[i, REAL] ** 2 + solution[i, IMAGINARY] ** 2) * square**2
    return longest, missed


@brief_kernel
def last_step(
    solution: Doubles, free: NDArray[np.bool_], share: float, gain: float
) -> tuple[Products, Doubles]:
    """The factors on each echo's columns after a ``share`` of its step, and what it gains."""
    factors, gains = np.empty((len(free), 1 + free.shape[1]), np.complex128), np.empty(len(free))
    whole = 1e-300
    for i in range(len(solution)):
        amplitude = complex(solution[i, REAL], solution[i, IMAGINARY])
        after = complex(solution[i, _NEXT_REAL], solution[i, _NEXT_IMAGINARY])
        factors[i, 0] = amplitude + share * (after - amplitude)
        for part in range(free.shape[1]):
            factors[i, 1 + part] = amplitude * (share * solution[i, part] * free[i, part])
        gains[i] = solution[i, SIGNIFICANCE] * _squared_step(solution, free, i)
        whole += gains[i]
    for i in range(len(solution)):
        gains[i] *= gain / whole
    return factors, gains


def work(columns: int) -> float:
    """The operations of ``solve`` for a table of so many columns."""
    return 4.0 * columns**3
