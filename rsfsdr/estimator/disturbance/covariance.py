"""The covariance of the still scene's modulation, by maximum likelihood.

In a cell (see ``whitening``), and in units of the white noise, mode m holds

    x_m = n_m + Σ_i φ_i·J_im,    E|n_m|² = D_m = 1 + wind_m·λ(ω) + other_m,    var φ_i = phase_i/2.

λ is the cell's share of a spectrum exp(−|2πf|/ω), which is Billingsley's for wind-blown clutter.
J_i is j times the carrier's still scene times a polynomial in fast time, and φ_i is the LOs' phase
in that shape. ``other`` is the same in all cells. It stands for echoes that are not yet
subtracted, so that they do not pass for wind, and is left out of the whitener.

Each variance is fitted in turn to what the rest of the model leaves of its own direction.
"""

import math
from typing import NamedTuple

import numpy as np

from rsfsdr.simd.arrays import Doubles, Integers, Products
from rsfsdr.simd.compiler import inline, kernel

#: So many of the strongest modes choose the spectrum's width.
_LEADING_MODES = 3


class Variances(NamedTuple):
    wind: Doubles
    other: Doubles
    phase: Doubles


@kernel
def factorise(
    shapes: Products, carriers: Integers, spectrum: Doubles, variances: Variances
) -> tuple[Doubles, Products]:
    """1/D and F for each cell, from J = shapes[carriers[cell]] and λ = spectrum[cell].

    By Woodbury's identity F = L⁻¹·Θ½·Jᴴ/D, where L·Lᵀ = I + Θ½·Re(Jᴴ·J/D)·Θ½.
    """
    count, modes = np.count_nonzero(variances.phase), shapes.shape[2]
    inverse = np.empty((carriers.size, modes))
    factors = np.zeros((carriers.size, count, modes), dtype=np.complex128)
    for cell in range(carriers.size):
        for m in range(modes):
            inverse[cell, m] = 1 / (1 + variances.other[m] + variances.wind[m] * spectrum[cell])
        row = 0
        for i in range(shapes.shape[1]):
            if variances.phase[i] == 0:
                continue
            # One more row is R⁻¹·J_i under the rows so far, normalised.
            shape, factor = shapes[carriers[cell], i], factors[cell, row]
            for m in range(modes):
                factor[m] = _scaled(shape[m].conjugate(), inverse[cell, m])
            for earlier in range(row):
                part = _real_product(factors[cell, earlier], shape)
                for m in range(modes):
                    factor[m] -= _scaled(factors[cell, earlier, m], part)
            scale = 1 / math.sqrt(1 / variances.phase[i] + max(_real_product(factor, shape), 0.0))
            for m in range(modes):
                factor[m] = _scaled(factor[m], scale)
            row += 1
    return inverse, factors


@inline
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@inline
def _real_product(a: Products, b: Products) -> float:
    product = 0.0
    for m in range(a.size):
        product += a[m].real * b[m].real - a[m].imag * b[m].imag
    return product


@inline
def _whitened(values: Products, inverse: Doubles, factors: Products, out: Products) -> None:
    for m in range(values.size):
        out[m] = _scaled(values[m], inverse[m])
    for i in range(factors.shape[0]):
        part = _real_product(factors[i], values)
        for m in range(values.size):
            out[m] -= _scaled(factors[i, m].conjugate(), part)


@inline
def _log_likelihood(
    squares: Doubles, floors: Doubles, shares: Doubles, flat: float, shaped: float
) -> float:
    total, product = 0.0, 1.0
    for n in range(squares.size):
        variance = floors[n] + flat + shaped * shares[n]
        total += squares[n] / variance
        product *= variance
        if n % 8 == 7:
            total, product = total + math.log(product), 1.0
    return -(total + math.log(product)) / 2


@kernel
def fit_variances(
    squares: Doubles, floors: Doubles, shares: Doubles, shaped_too: bool
) -> tuple[float, float, float]:
    """Fisher scoring for real values of variance floors + flat + shaped·shares, with both ≥ 0.

    Returns flat, shaped and the log-likelihood.
    """
    flat = shaped = 0.0
    for _ in range(5 if shaped_too else 3):
        a = b = c = u = v = 0.0
        for n in range(squares.size):
            weight = 1 / (floors[n] + flat + shaped * shares[n]) ** 2
            excess, tilted = squares[n] - floors[n], weight * shares[n]
            a, b, c = a + weight, b + tilted, c + tilted * shares[n]
            u, v = u + weight * excess, v + tilted * excess
        determinant = a * c - b * b
        if not shaped_too or a * v <= b * u or determinant <= 1e-9 * a * c:
            flat, shaped = max(u / a, 0.0), 0.0
        elif c * u <= b * v:
            flat, shaped = 0.0, max(v / c, 0.0)
        else:
            flat, shaped = (c * u - b * v) / determinant, (a * v - b * u) / determinant
    return flat, shaped, _log_likelihood(squares, floors, shares, flat, shaped)


@kernel
def fit_phase(
    cells: Products, shapes: Products, carriers: Integers, spectrum: Doubles, variances: Variances
) -> float:
    """Update the phase's variances. Returns what they add to the log-likelihood."""
    inverse, factors = factorise(shapes, carriers, spectrum, variances)
    count, modes = shapes.shape[1], shapes.shape[2]
    squares, floors = np.empty((count, carriers.size)), np.empty((count, carriers.size))
    white = np.empty(modes, dtype=np.complex128)
    for cell in range(carriers.size):
        _whitened(cells[cell], inverse[cell], factors[cell], white)
        for i in range(count):
            shape, weight, value = shapes[carriers[cell], i], 0.0, 0.0
            for m in range(modes):
                weight += (shape[m].real ** 2 + shape[m].imag ** 2) * inverse[cell, m]
                value += shape[m].real * white[m].real + shape[m].imag * white[m].imag
            least = 1 / max(weight, 1e-12)
            for row in range(factors.shape[1]):
                weight -= _real_product(factors[cell, row], shape) ** 2
            weight = max(weight, 1e-15)
            squares[i, cell] = 2 * (value / weight) ** 2
            floors[i, cell] = max(1 / weight - variances.phase[i], least)
    gain = 0.0
    for i in range(count):
        variances.phase[i], _, best = fit_variances(squares[i], floors[i], spectrum, False)
        gain += best - _log_likelihood(squares[i], floors[i], spectrum, 0.0, 0.0)
    return gain


@kernel
def fit_wind(
    cells: Products,
    shapes: Products,
    carriers: Integers,
    spectra: Doubles,
    width: int,
    variances: Variances,
) -> tuple[int, float]:
    """Update ``wind`` and ``other``, which now go with λ = spectra[width].

    Returns the best width, and what the wind adds to the log-likelihood.
    """
    inverse, factors = factorise(shapes, carriers, spectra[width], variances)
    count, modes = carriers.size, shapes.shape[2]
    squares, floors = np.empty((modes, 2 * count)), np.empty((modes, 2 * count))
    white, shares = np.empty(modes, dtype=np.complex128), np.empty((len(spectra), 2 * count))
    for cell in range(count):
        _whitened(cells[cell], inverse[cell], factors[cell], white)
        for n in range(len(spectra)):
            shares[n, 2 * cell] = shares[n, 2 * cell + 1] = spectra[n, cell]
        for m in range(modes):
            # The two parts of a mode are independent along the axes of the phase's ellipse.
            size, axis = 0.0, 0j
            for factor in factors[cell, :, m]:
                size, axis = size + factor.real**2 + factor.imag**2, axis + factor * factor
            length = math.sqrt(axis.real**2 + axis.imag**2)
            power = white[m].real ** 2 + white[m].imag ** 2
            tilt = (axis * white[m] * white[m]).real / max(length, 1e-300)
            for part in range(2):
                sign = 1 - 2 * part
                weight = max(inverse[cell, m] - (size + sign * length) / 2, 1e-15)
                squares[m, 2 * cell + part] = (power + sign * tilt) / weight**2
                floors[m, 2 * cell + part] = 1 + max(1 / weight - 1 / inverse[cell, m], 0.0)
    best = -math.inf
    for step in (1, -1):
        trial = width if step == 1 else width - 1
        while 0 <= trial < len(spectra):
            likelihood = 0.0
            for m in range(min(modes, _LEADING_MODES)):
                likelihood += fit_variances(squares[m], floors[m], shares[trial], True)[2]
            if likelihood <= best:
                break
            best, width, trial = likelihood, trial, trial + step
    gain = 0.0
    for m in range(modes):
        other, wind, likelihood = fit_variances(squares[m], floors[m], shares[width], True)
        if wind > 0:
            gain += likelihood - fit_variances(squares[m], floors[m], shares[width], False)[2]
        variances.other[m], variances.wind[m] = other, wind
    return width, gain
