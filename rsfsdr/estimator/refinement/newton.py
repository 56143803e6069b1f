"""Maximum likelihood for one echo or several at once, by Newton's method on the exact function.

    θ̂ = argmin rᴴR⁻¹r,    r = y − Σ_i a_i·s(θ_i),    step = J⁻¹·2·Re(DᴴR⁻¹r),    J = 2·Re(DᴴR⁻¹D)

θ is (middle delay in seconds, dilation, curvature), a the complex amplitude, R the covariance of
the disturbance, and D the derivatives of the model by all real unknowns. The samples hold R⁻¹y.
A curvature that is held still gets the step that it would take, which is Rao's score test.

For given delays and dilations the amplitudes follow by least squares; with one echo, the energy
that it explains is |A|²/Σ|replica|². Steps use the expected Hessian, which is the Fisher matrix,
so the joint bound comes with the estimate.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.curvature import Bend
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.products import Normal
from rsfsdr.estimator.refinement.replicas import Place, Replica
from rsfsdr.simd.arrays import Doubles, Products
from rsfsdr.simd.compiler import brief_kernel, inline

#: Stop when a step would gain less than this many noise powers. That step of 0.3σ is still taken,
#: and misses the top by a few hundredths of σ.
_SETTLED = 0.05
#: A whole step of δ radians misses the top by about δ of its length, which is √(2E·δ⁴)·σ for an
#: echo of energy E. So it is the last one too if E·δ⁴ is under this many noise powers. What the
#: noise does to the Hessian limits δ itself.
_LINEAR, _SHORT_STEP = 0.002, 0.035
_MOST_STEPS = 40
#: The longest step, in radians of RMS phase.
LONGEST_STEP = 0.7
#: The columns of a solution, in units. SIGNIFICANCE is the energy that only this echo can explain.
DELAY, DILATION, CURVATURE, REAL, IMAGINARY, SIGNIFICANCE = range(6)
VAR_DELAY, COVARIANCE, VAR_DILATION = range(6, 9)
#: The curvature's variance, and how far the best delay and dilation move with the curvature.
VAR_CURVATURE, DELAY_SLOPE, DILATION_SLOPE = range(9, 12)
#: The amplitude that goes with the step.
_NEXT_REAL, _NEXT_IMAGINARY, _COLUMNS = range(12, 15)


@inline
def _sweep(matrix: Doubles, pivot: int) -> None:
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
        if row != pivot:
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
) -> tuple[Doubles, float, float]:
    """For each echo its amplitude, the Newton step and its covariance per unit noise power.

    The matrices are those of ``Normal``. Only what is ``free[echo, parameter]`` moves. Also returns
    the energy that the echoes explain, and what the step is expected to add to it.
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
    matrix, explained, expected = np.zeros((size + 1, size + 1)), 0.0, 0.0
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
            _sweep(matrix, p)
        explained = -matrix[size, size]
        if unknowns < size:
            for i in range(echoes):
                amplitude = complex(matrix[2 * i, size], matrix[2 * i + 1, size])
                out[i, REAL], out[i, IMAGINARY] = amplitude.real, amplitude.imag
                out[i, SIGNIFICANCE] = _distance(amplitude, matrix, 2 * i)
                for part in range(slopes):
                    factors[2 * echoes + slopes * i + part] = amplitude
    matrix[size, size] = 0
    for p in range(slopes * echoes):
        if free[p // slopes, p % slopes]:
            _sweep(matrix, 2 * echoes + p)
    expected = -matrix[size, size]
    for i in range(echoes):
        p = 2 * echoes + slopes * i
        out[i, _NEXT_REAL], out[i, _NEXT_IMAGINARY] = matrix[2 * i, size], matrix[2 * i + 1, size]
        out[i, DELAY], out[i, VAR_DELAY] = matrix[p, size], matrix[p, p] / 2
        if free[i, DILATION]:
            out[i, DILATION], out[i, COVARIANCE] = matrix[p + 1, size], matrix[p, p + 1] / 2
            out[i, VAR_DILATION] = matrix[p + 1, p + 1] / 2
        if slopes > 2:
            # Where it was not swept, the diagonal holds the information that the others leave.
            own, held = max(matrix[p + 2, p + 2], 1e-30), not free[i, CURVATURE]
            out[i, CURVATURE] = matrix[p + 2, size] / (own if held else 1.0)
            out[i, VAR_CURVATURE] = 0.5 / own if held else own / 2
            for part in range(2):
                out[i, DELAY_SLOPE + part] = matrix[p + part, p + 2] / (-1.0 if held else own)
    return out, explained, expected


class _Step(NamedTuple):
    """One echo's replica, its row of the solution, and the step from there in radians."""

    replica: Replica
    row: list[float]
    change: Place
    whitened: float
    #: Its curvature is fitted.
    bent: bool

    def end(self, share: float, units: Place) -> Place:
        (delay, dilation, curvature), (x, y, z) = self.replica.place, self.change
        dilation = min(max(dilation + share * y * units[1], -0.7), 2.0)
        return delay + share * x * units[0], dilation, curvature + share * z * units[2]


def refine(
    replicas: list[Replica],
    render: Callable[[Place], Replica],
    measure: Callable[[list[Replica]], Normal],
    units: Place,
    noise: float,
    free: list[tuple[bool, bool, bool]],
    mean_carrier: float,
) -> list[Fit]:
    """Climb from these replicas to a joint maximum. A step that loses is shortened.

    ``units`` are the changes that turn the tones by about one radian. Where the third is 0,
    curvature is neither fitted nor scored.
    """
    best, reach, hoped, moved = -math.inf, 1.0, 0.0, np.array(free)
    for tries in range(_MOST_STEPS):
        normal = measure(replicas)
        solution, explained, promise = solve(normal.table, normal.partner, moved)
        # Single precision cannot tell smaller differences apart.
        if explained >= best - 2e-6 * abs(best) or not tries:
            if explained - best < 0.25 * hoped and hoped > 1e-5 * explained:
                reach *= 0.5
            best, expected, steps, longest, missed = explained, promise, [], 1e-30, 0.0
            rows = zip(replicas, solution.tolist(), normal.whitened, free, strict=True)
            for replica, row, whitened, (_, _, bent) in rows:
                change = row[DELAY], row[DILATION], row[CURVATURE] * bent
                steps.append(_Step(replica, row, change, whitened, bent))
                longest, length = max(longest, *map(abs, change)), math.hypot(*change)
                size = math.hypot(row[REAL], row[IMAGINARY]) * length * length
                missed += replica.energy * size * size
        else:
            reach *= 0.4
        if not math.isfinite(expected):
            break
        share = min(reach, LONGEST_STEP / longest)
        hoped = expected * share * (2 - share)
        if hoped < max(_SETTLED * noise / len(steps) ** 2, 1e-13 * best) or (
            share == 1 and longest < _SHORT_STEP and missed < _LINEAR * noise
        ):
            return _fits(steps, share, best, hoped, units, mean_carrier)
        replicas = [render(step.end(share, units)) for step in steps]
    steps = [step._replace(change=(0.0, 0.0, 0.0)) for step in steps]
    return _fits(steps, 0.0, best, 0.0, units, mean_carrier)


def _fits(
    steps: list[_Step], share: float, explained: float, gain: float, units: Place, carrier: float
) -> list[Fit]:
    """The echoes after this ``share`` of their steps, which explains ``gain`` more energy."""
    fits, (a, b, c) = [], units
    parts = [row[SIGNIFICANCE] * (x * x + y * y + z * z) for _, row, (x, y, z), _, _ in steps]
    explained, gain = explained + gain, gain / (sum(parts) or 1.0)
    for step, part in zip(steps, parts, strict=True):
        replica, row, (x, y, z), whitened, bent = step
        delay, dilation, curvature = step.end(share, units)
        weight = complex(row[REAL], row[IMAGINARY])
        turns, slope = (delay - replica.place[0]) * carrier / (1 + dilation), weight * share
        if share:
            weight += share * (complex(row[_NEXT_REAL], row[_NEXT_IMAGINARY]) - weight)
        fit = Fit(
            delay,
            dilation,
            weight * cmath.exp(1j * math.tau * turns),
            replica.energy * abs(weight) ** 2,
            row[SIGNIFICANCE] + gain * part,
            whitened,
            (row[VAR_DELAY] * a * a, row[COVARIANCE] * a * b, row[VAR_DILATION] * b * b),
            replica,
            weight,
            (slope * x, slope * y, slope * z),
            explained,
        )
        if c:
            fit.curvature = curvature if bent else None
            fit.bend = Bend(
                curvature if bent else row[CURVATURE] * c,
                row[VAR_CURVATURE] * c * c,
                row[DELAY_SLOPE] * a / c,
                row[DILATION_SLOPE] * b / c,
            )
        fits.append(fit)
    return fits
