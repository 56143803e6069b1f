"""The normal equations of an array, from those of its channels.

Channel c holds an echo of amplitude a as

    a·w_c·exp(−j2π·f̄·Δ_c)·s(τ + Δ_c, ξ + dΔ_c/dt),

with the offsets Δ of ``geometry`` and the replica s of ``pulses``. By the chain rule, each column
of the array's B is a mixture of that channel's own columns.

The weights w are 1 for elements that are alike. No real ones are, and an echo of 60 dB shows a
difference of 0.3%. So each echo's amplitude is also fitted in each channel alone, and w follows
those amplitudes where they surely differ. Magnitudes tell nothing of a point's place, so that
costs no accuracy.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.decision.least_squares import PARAMETERS, sweep
from rsfsdr.estimator.decision.scene import DEAF
from rsfsdr.estimator.geometry import Constants, fill_offsets
from rsfsdr.simd.arrays import Doubles, Products
from rsfsdr.simd.compiler import brief_kernel, inline

BY_DELAY, BY_SINE = range(2)
#: Three or more elements tell two targets in one cell by their magnitudes too. So theirs may differ
#: by no more than this share, unless their phases are unknown anyway.
_TOLERANCE = 0.35
#: Within so many radians of another, an echo keeps equal weights. They would otherwise make up for
#: an error in that one's place.
_CLOSE = 2.7
#: A channel with under this SNR may hold no echo at all.
_NOISE = 9.0


@brief_kernel
def steer(
    elements: Doubles, constants: Constants, direct: Doubles, places: Doubles,
    leaks: NDArray[np.bool_], steps: tuple[float, float], gains: Products, carrier: float,
) -> tuple[Doubles, Products, Doubles]:  # fmt: skip
    """For each [channel, echo]: the slopes of Δ by delay and by sine, which are differences over
    these ``steps``; its gain; and its place there. The ``leaks`` come by the ``direct`` line."""
    shape, offsets = (gains.size, len(places)), np.empty((3, gains.size))
    slopes, turned, own = (
        np.zeros((2, *shape)),
        np.empty(shape, np.complex128),
        np.empty((*shape, 3)),
    )
    for n in range(len(places)):
        delay, dilation, sine, turn = places[n, 0], places[n, 1], places[n, 3], places[n, 4]
        fill_offsets(elements, constants, delay, sine, offsets[0])
        fill_offsets(elements, constants, delay + steps[0], sine, offsets[1])
        fill_offsets(elements, constants, delay, sine + steps[1], offsets[2])
        for c in range(gains.size):
            offset = direct[c] - direct.mean() if leaks[n] else offsets[0, c]
            for part in range(0 if leaks[n] else 2):
                slopes[part, c, n] = (offsets[1 + part, c] - offset) / steps[part]
            turned[c, n] = gains[c] * cmath.rect(1.0, -math.tau * carrier * offset)
            own[c, n, 0], own[c, n, 2] = delay + offset, places[n, 2]
            own[c, n, 1] = dilation * (1 + slopes[BY_DELAY, c, n]) + slopes[BY_SINE, c, n] * turn
    return slopes, turned, own


@inline
def _fit_alone(table: Products, partner: Products, echoes: int, matrix: Doubles) -> None:
    """One channel's amplitudes end in the last column, and their covariance in the rest."""
    parts, size = len(table) // echoes, 2 * echoes
    for p in range(size):
        left, a = 1j if p % 2 else 1 + 0j, p // 2 * parts
        for q in range(size):
            right, b = 1j if q % 2 else 1 + 0j, q // 2 * parts
            gram = table[a, b] if a <= b else table[b, a].conjugate()
            product = left.conjugate() * gram + left * partner[min(a, b), max(a, b)]
            matrix[p, q] = (product * right).real
        matrix[p, size] = matrix[size, p] = (left.conjugate() * table[a, len(table)]).real
        matrix[p, p] = matrix[p, p] * (1 + 1e-7) + 1e-24
    for p in range(size):
        sweep(matrix, p)


@inline
def _follow(ratios: Products, snrs: Doubles, slopes: Doubles, phases: bool, out: Products) -> None:
    """The weights that these amplitudes over their steering ask for.

    A phase that runs along the ``slopes`` is left to the azimuth.
    """
    count, total, size, mean, centre = ratios.size, 1e-300, 1e-300, 0j, 0.0
    for c in range(count):
        total, size = total + snrs[c], size + snrs[c] * abs(ratios[c])
        mean, centre = mean + snrs[c] * ratios[c], centre + snrs[c] * slopes[c]
    along, length = 0.0, 1e-300
    for c in range(count):
        slope, weight = slopes[c] - centre / total, snrs[c] * abs(ratios[c]) ** 2
        along += weight * slope * cmath.phase(ratios[c] * mean.conjugate())
        length += weight * slope * slope
    for c in range(count):
        out[c] = abs(ratios[c]) * total / size
        if phases:
            slope = slopes[c] - centre / total
            out[c] *= cmath.exp(
                1j * (cmath.phase(ratios[c] * mean.conjugate()) - along / length * slope)
            )
        snrs[c] *= (size / total) ** 2


@brief_kernel
def weights_of(
    tables: Products, partners: Products, steering: Products, slopes: Doubles, noises: Doubles,
    free: NDArray[np.bool_], limits: Doubles, radians: Doubles,
) -> Products:  # fmt: skip
    """w as [channel, echo], for places in ``radians``. The phases of ``free`` echoes follow too.

    A misfit χ² counts beyond the limit for magnitudes alone, or that for both, by the share
    1 − limit/χ² (Breiman's garrote). Under it, w is exactly 1.
    """
    count, echoes = steering.shape
    ratios, snrs = np.empty((echoes, count), np.complex128), np.empty((echoes, count))
    matrix, out = (
        np.zeros((2 * echoes + 1, 2 * echoes + 1)),
        np.empty((count, echoes), np.complex128),
    )
    own, along = np.empty(count, np.complex128), np.empty(count)
    for c in range(count):
        _fit_alone(tables[c], partners[c], echoes, matrix)
        for n in range(echoes):
            amplitude = complex(matrix[2 * n, 2 * echoes], matrix[2 * n + 1, 2 * echoes])
            variance = (matrix[2 * n, 2 * n] + matrix[2 * n + 1, 2 * n + 1]) / 2 * noises[c]
            ratios[n, c], snrs[n, c] = (
                amplitude / steering[c, n],
                abs(steering[c, n]) ** 2 / variance,
            )
    for n in range(echoes):
        for c in range(count):
            along[c] = slopes[c, n]
        _follow(ratios[n], snrs[n], along, free[n], own)
        misfit = 1e-300
        for c in range(count):
            misfit += snrs[n, c] * abs(own[c] - 1) ** 2
        share = max(1 - limits[int(free[n])] / misfit, 0.0)
        for other in range(echoes * (not free[n])):
            apart = math.hypot(radians[n, 0] - radians[other, 0], radians[n, 1] - radians[other, 1])
            share *= other == n or apart > _CLOSE
        for c in range(count):
            change = share * (own[c] - 1)
            if share and abs(own[c]) < min(_TOLERANCE, math.sqrt(_NOISE / snrs[n, c])):
                change = -1 + 0j
            elif count > 2 and not free[n] and abs(change) > _TOLERANCE and abs(own[c]) > DEAF:
                change *= _TOLERANCE / abs(change)
            out[c, n] = 1 + change
    return out


@brief_kernel
def mixed(
    tables: Products, partners: Products, gains: Products, steered: Doubles, shares: Doubles,
    units: Doubles, carrier: float,
) -> tuple[Products, Products, Products]:  # fmt: skip
    """The array's table and partner, and the mixtures M[channel, echo, its column, the channel's].

    They are Σ share·Mᴴ·table·M and Σ share·Mᵀ·partner·M over the channels.
    """
    (count, echoes), columns = gains.shape, PARAMETERS + 1
    parts, size = tables.shape[1] // echoes, echoes * columns
    mixes = np.zeros((count, echoes, columns, parts), np.complex128)
    table, partner = (
        np.zeros((size, size + 1), np.complex128),
        np.zeros((size, size), np.complex128),
    )
    halves = np.zeros((2, echoes * parts, size), np.complex128)
    for c in range(count):
        for n in range(echoes):
            gain, mix = gains[c, n], mixes[c, n]
            by_delay, by_sine = steered[BY_DELAY, c, n], steered[BY_SINE, c, n]
            turned = -1j * math.tau * carrier * gain
            mix[0, 0], mix[1, 0] = gain, turned * by_delay * units[0]
            mix[1, 1] = mix[2, 2] = gain * (1 + by_delay)
            if parts > 3:
                mix[3, 3] = gain
            mix[4, 0], mix[4, 1] = turned * by_sine * units[3], gain * by_sine * units[3] / units[0]
            mix[5, 2] = gain * by_sine * units[4] / units[1]
        for a in range(echoes * parts):
            for q in range(size):
                plain = other = 0j
                for part in range(parts):
                    b, factor = (
                        q // columns * parts + part,
                        mixes[c, q // columns, q % columns, part],
                    )
                    plain += (tables[c, a, b] if a <= b else tables[c, b, a].conjugate()) * factor
                    other += partners[c, min(a, b), max(a, b)] * factor
                halves[0, a, q], halves[1, a, q] = plain, other
        for p in range(size):
            for part in range(parts):
                a = p // columns * parts + part
                factor = mixes[c, p // columns, p % columns, part] * shares[c]
                if factor != 0:
                    table[p, size] += factor.conjugate() * tables[c, a, echoes * parts]
                    for q in range(p, size):
                        table[p, q] += factor.conjugate() * halves[0, a, q]
                        partner[p, q] += factor * halves[1, a, q]
    return table, partner, mixes
