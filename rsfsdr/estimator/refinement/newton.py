"""Maximum likelihood for one echo or several at once, by Newton's method on the exact function.

    θ̂ = argmin rᴴR⁻¹r,    r = y − Σ_i a_i·s(θ_i),    step = J⁻¹·2·Re(DᴴR⁻¹r),    J = 2·Re(DᴴR⁻¹D)

θ is (middle delay in seconds, dilation, curvature), a the complex amplitude, R the covariance of
the disturbance, and D the derivatives of the model by all real unknowns. The samples hold R⁻¹y.
A curvature that is held still gets the step that it would take, which is Rao's score test.

For given delays and dilations the amplitudes follow by least squares; with one echo, the energy
that it explains is |A|²/Σ|replica|². Steps use the expected Hessian, which is the Fisher matrix,
so the joint bound comes with the estimate.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.disturbance.projections import Removed, remove_leakage, remove_static
from rsfsdr.estimator.disturbance.whitening import Whitener, whiten_products
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.estimator.refinement.replicas import render, row_span
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products
from rsfsdr.simd.compiler import inline, kernel
from rsfsdr.simd.lanes import PAIRS, load, splat, swap
from rsfsdr.simd.phasors import conjugate_product, dot, total

#: Stop when a step would gain less than this many noise powers. That step of 0.3σ is still taken,
#: and misses the top by a few hundredths of σ.
_SETTLED = 0.05
_MOST_STEPS = 40
#: The columns of an estimate. SIGNIFICANCE is the energy that only this echo can explain.
DELAY, DILATION, CURVATURE, REAL, IMAGINARY, ENERGY, SIGNIFICANCE = range(7)
#: The amplitude is that of the replica, from before the last step. TURNS carries it over the step.
TURNS, VAR_DELAY, COVARIANCE, VAR_DILATION = range(7, 11)
#: The share of the echo that the whitener leaves.
WHITENED = 11
#: The curvature's variance, and how far the best delay and dilation move with the curvature.
VAR_CURVATURE, DELAY_SLOPE, DILATION_SLOPE = range(12, 15)


@kernel
def replicas(
    pulses: Pulses, removed: Removed, places: Doubles, units: Doubles
) -> tuple[Integers, Complexes, Doubles]:
    """First samples, rows and energies of the echoes at ``places``, as the samples hold them."""
    echoes, count = places.shape[0], pulses.slow_times.size
    starts, length = np.empty((echoes, count), dtype=np.int64), 0
    for i in range(echoes):
        length = max(length, row_span(pulses, removed, places[i], starts[i]))
    parts = units.size + 1
    rows = np.empty((echoes, count, parts, length + PAIRS), dtype=np.complex64)
    energies, offsets = np.empty(echoes), np.empty(count, dtype=np.int64)
    nowhere = np.empty((0, 0), dtype=np.complex64)
    for i in range(echoes):
        energies[i] = render(pulses, removed.mask, places[i], units, starts[i], rows[i])
        for part in range(parts):
            for k in range(count):
                offsets[k] = (parts * k + part) * (length + PAIRS)
            if removed.leakage:
                remove_leakage(rows[i].reshape(-1), offsets, length, pulses, starts[i])
            if removed.members.size:
                remove_static(rows[i].reshape(-1), offsets, length, removed, starts[i], nowhere)
    return starts, rows, energies


@inline
def _own_products(
    samples: Complexes, starts: Integers, rows: Complexes, weights: Doubles, data: Products,
    gram: Products,
) -> None:  # fmt: skip
    """Those of each pulse with the samples and with itself, which are nearly all of them.

    A pulse's sums stay in registers, in single precision, for a few pulses only.
    """
    count, parts, room = rows.shape
    for batch in range(0, count, 16):
        ax = ax_ = bx = bx_ = cx = cx_ = splat(0.0)
        aa = bb = cc = ab = ab_ = ac = ac_ = bc = bc_ = splat(0.0)
        for k in range(batch, min(batch + 16, count)):
            weight = splat(weights[k])
            for n in range(0, room - PAIRS, PAIRS):
                at = parts * k * room + n
                a, b, c = load(rows, at), load(rows, at + room), load(rows, at + 2 * room)
                wa, wb, wc = a * weight, b * weight, c * weight
                # Both ends of the samples are zeros.
                x = load(samples, min(max(starts[k] + n, 0), samples.size - PAIRS))
                x_, b_, c_ = swap(x), swap(b), swap(c)
                ax, bx, cx = ax + wa * x, bx + wb * x, cx + wc * x
                ax_, bx_, cx_ = ax_ + wa * x_, bx_ + wb * x_, cx_ + wc * x_
                aa, bb, cc = aa + wa * a, bb + wb * b, cc + wc * c
                ab, ac, bc = ab + wa * b, ac + wa * c, bc + wb * c
                ab_, ac_, bc_ = ab_ + wa * b_, ac_ + wa * c_, bc_ + wb * c_
        data[0] += conjugate_product(ax, ax_)
        data[1] += conjugate_product(bx, bx_)
        data[2] += conjugate_product(cx, cx_)
        gram[0, 0] += total(aa)
        gram[1, 1] += total(bb)
        gram[2, 2] += total(cc)
        gram[0, 1] += conjugate_product(ab, ab_)
        gram[0, 2] += conjugate_product(ac, ac_)
        gram[1, 2] += conjugate_product(bc, bc_)
        if parts == 3:
            continue
        dx = dx_ = dd = ad = ad_ = bd = bd_ = cd = cd_ = splat(0.0)
        for k in range(batch, min(batch + 16, count)):
            for n in range(0, room - PAIRS, PAIRS):
                at = parts * k * room + n
                a, b, c = load(rows, at), load(rows, at + room), load(rows, at + 2 * room)
                d = load(rows, at + 3 * room)
                x = load(samples, min(max(starts[k] + n, 0), samples.size - PAIRS))
                wd = d * weights[k]
                wd_ = swap(wd)
                dx, dx_, dd = dx + wd * x, dx_ + wd * swap(x), dd + wd * d
                ad, bd, cd = ad + a * wd, bd + b * wd, cd + c * wd
                ad_, bd_, cd_ = ad_ + a * wd_, bd_ + b * wd_, cd_ + c * wd_
        data[3] += conjugate_product(dx, dx_)
        gram[3, 3] += total(dd)
        gram[0, 3] += conjugate_product(ad, ad_)
        gram[1, 3] += conjugate_product(bd, bd_)
        gram[2, 3] += conjugate_product(cd, cd_)


@kernel
def products(
    samples: Complexes, starts: Integers, rows: Complexes, weights: Doubles
) -> tuple[Products, Products]:
    """Bᴴ·W·samples and Bᴴ·W·B, where B has a column for each echo and each of its derivatives."""
    echoes, count, parts, room = rows.shape
    length = room - PAIRS
    data = np.zeros(parts * echoes, dtype=np.complex128)
    gram = np.zeros((parts * echoes, parts * echoes), dtype=np.complex128)
    for i in range(echoes):
        own = parts * i
        _own_products(samples, starts[i], rows[i], weights, data[own:], gram[own:, own:])
        for j in range(i, echoes):
            first = 0
            for k in range(count):
                while first < count and starts[j, first] + length <= starts[i, k]:
                    first += 1
                for m in range(first, count):
                    lag = starts[j, m] - starts[i, k]
                    if lag >= length:
                        break
                    if i == j and k == m:
                        continue
                    mine = (i * count + k) * parts * room + max(lag, 0)
                    theirs = (j * count + m) * parts * room + max(-lag, 0)
                    weight = math.sqrt(weights[k] * weights[m])
                    for a in range(parts):
                        for b in range(a if i == j else 0, parts):
                            value = dot(
                                rows, mine + a * room, rows, theirs + b * room, length - abs(lag)
                            )
                            gram[own + a, parts * j + b] += value * weight
    for a in range(parts * echoes):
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


@inline
def _distance(amplitude: complex, covariance: Doubles) -> float:
    """Mahalanobis's, squared, from zero. Phase noise makes the two parts unequally sure."""
    a, b, c = covariance[0, 0], covariance[0, 1] / covariance[0, 0], covariance[1, 1]
    rest = amplitude.imag - b * amplitude.real
    return float(amplitude.real**2 / a + rest**2 / (c - a * b * b))


@kernel
def solve(
    data: Products, gram: Products, partner: Products, free: NDArray[np.bool_], out: Doubles
) -> tuple[float, float]:
    """Fill ``out`` with amplitudes, the Newton step and its covariance per unit noise power.

    Only what is ``free[echo, parameter]`` moves. Returns the energy that the echoes explain, and
    what the step is expected to add to it.
    """
    echoes = out.shape[0]
    slopes = data.size // echoes - 1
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
                product = factors[p].conjugate() * gram[a, b] + factors[p] * partner[a, b]
                matrix[p, q] = (product * factors[q]).real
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
                out[i, SIGNIFICANCE] = _distance(amplitude, matrix[2 * i :, 2 * i :])
                for part in range(slopes):
                    factors[2 * echoes + slopes * i + part] = amplitude
    matrix[size, size] = 0
    for p in range(slopes * echoes):
        if free[p // slopes, p % slopes]:
            _sweep(matrix, 2 * echoes + p)
    expected = -matrix[size, size]
    for i in range(echoes):
        p = 2 * echoes + slopes * i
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
    return explained, expected


@kernel
def refine(
    samples: Complexes,
    pulses: Pulses,
    removed: Removed,
    whitener: Whitener,
    weights: Doubles,
    guesses: Doubles,
    units: Doubles,
    noise: float,
    free: NDArray[np.bool_],
) -> tuple[Doubles, Integers, Complexes]:
    """Climb from ``guesses[echo] = (middle delay, dilation, curvature)`` to a joint maximum.

    ``units`` are the changes that turn the tones by about one radian; without a third, curvature
    is neither fitted nor scored. Returns an estimate for each echo, with variances per unit noise
    power, and the replicas that belong to them.
    """
    echoes, parts = guesses.shape[0], units.size + 1
    places, trial = guesses.copy(), guesses.copy()
    out, scratch = np.zeros((echoes, 15)), np.zeros((echoes, 15))
    best, reach, expected, hoped = -math.inf, 1.0, 0.0, 0.0
    starts, rows = np.empty((0, 0), dtype=np.int64), np.empty((0, 0, 0, 0), dtype=np.complex64)
    for _ in range(_MOST_STEPS):
        new_starts, new_rows, energies = replicas(pulses, removed, trial, units)
        data, gram = products(samples, new_starts, new_rows, weights)
        for i in range(echoes):
            scratch[i, WHITENED] = 1 / max(gram[parts * i, parts * i].real, 1e-30)
        partner = whiten_products(whitener, pulses.anchors, new_starts, new_rows, weights, gram)
        for i in range(echoes):
            scratch[i, WHITENED] *= gram[parts * i, parts * i].real
        explained, promise = solve(data, gram, partner, free, scratch)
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
            for part in range(parts - 1):
                longest = max(longest, abs(out[i, part]) * free[i, part])
        share = min(reach, 0.7 / longest)
        if not math.isfinite(expected):
            break
        hoped = expected * share * (2 - share)
        for i in range(echoes):
            for part in range(parts - 1):
                trial[i, part] = (
                    places[i, part] + share * out[i, part] * units[part] * free[i, part]
                )
            trial[i, 1] = min(max(trial[i, 1], -0.7), 2.0)
        if hoped < max(_SETTLED * noise / echoes**2, 1e-13 * best):
            break
    for i in range(echoes):
        out[i, DELAY], out[i, DILATION] = trial[i, 0], trial[i, 1]
        out[i, SIGNIFICANCE] += min(hoped, _SETTLED * noise) / echoes
        out[i, TURNS] = (trial[i, 0] - places[i, 0]) * pulses.mean_carrier / (1 + trial[i, 1])
        out[i, VAR_DELAY] *= units[0] ** 2
        out[i, COVARIANCE] *= units[0] * units[1]
        out[i, VAR_DILATION] *= units[1] ** 2
        if parts > 3:
            out[i, CURVATURE] = trial[i, 2] if free[i, 2] else out[i, CURVATURE] * units[2]
            out[i, VAR_CURVATURE] *= units[2] ** 2
            out[i, DELAY_SLOPE] *= units[0] / units[2]
            out[i, DILATION_SLOPE] *= units[1] / units[2]
    return out, starts, rows
