"""Wind-blown clutter from pulse to pulse.

Billingsley's spectrum exp(−|2πf|/ω) has the correlation ρ(t) = 1/(1 + (ω·t)²), with t in seconds.
For velocities that fall as exp(−β·|v|), ω is 4π/(λ·β).
"""

import math

import numpy as np

from rsfsdr.simd.arrays import Doubles, Integers
from rsfsdr.simd.compiler import kernel

#: The widths ω that are tried, in radians over half of the CPI.
WIDTHS = 0.025 * 1.5 ** np.arange(13)
#: Higher polynomials share what the lower ones leave of the wind.
_MOST_DEGREE = 12


@kernel
def polynomials_of(times: Doubles, bounds: Integers) -> Doubles:
    """Row bounds[c] + q is the orthonormal polynomial of degree q on the times of run c."""
    table = np.zeros((times.size, np.diff(bounds).max()))
    for run in range(bounds.size - 1):
        low, count = bounds[run], bounds[run + 1] - bounds[run]
        for cell in range(low, low + count):
            row = table[cell]
            for n in range(count):
                row[n] = table[cell - 1, n] * times[low + n] if cell > low else 1.0
            # Twice, since rounding undoes the first pass at high degrees.
            for earlier in range(2 * (cell - low)):
                other, part = table[low + earlier % (cell - low)], 0.0
                for n in range(count):
                    part += other[n] * row[n]
                for n in range(count):
                    row[n] -= part * other[n]
            row /= math.sqrt((row * row).sum())
    return table


@kernel
def spectra_of(times: Doubles, bounds: Integers, polynomials: Doubles, widths: Doubles) -> Doubles:
    """λ[width, cell] = uᵀ·ρ·u: the wind's power in the polynomial u, over that in one pulse."""
    spectra = np.zeros((widths.size, times.size))
    for w in range(widths.size):
        for run in range(bounds.size - 1):
            low, count = bounds[run], bounds[run + 1] - bounds[run]
            known = min(count, _MOST_DEGREE + 1)
            for a in range(count):
                for b in range(a + 1):
                    correlation = (1 + (a > b)) / (
                        1 + (widths[w] * (times[low + a] - times[low + b])) ** 2
                    )
                    for cell in range(low, low + known):
                        spectra[w, cell] += (
                            polynomials[cell, a] * correlation * polynomials[cell, b]
                        )
            rest = count - spectra[w, low : low + known].sum()
            for cell in range(low + known, low + count):
                spectra[w, cell] = rest / (count - known)
    return np.maximum(spectra, 0.0)


@kernel
def swaying_level(
    times: Doubles,
    bounds: Integers,
    polynomials: Doubles,
    wind: Doubles,
    width: float,
    power: float,
    phases: Doubles,
) -> float:
    """How much more than the model says an echo's filter gives, if all wind is at its range.

    The model takes the carriers to be independent, which holds for many swaying points. One point
    adds up over them, in the filter of a slow echo. ``wind`` is its power in each cell and
    ``power`` that in a pulse; the echo has these ``phases``, in radians.
    """
    filter_, echo = np.zeros(times.size, np.complex128), np.exp(1j * phases)
    modelled, level = 1e-30, 0.0
    for run in range(bounds.size - 1):
        low, count = bounds[run], bounds[run + 1] - bounds[run]
        for cell in range(low + 1, low + count):
            weight = 0j
            for n in range(count):
                weight += polynomials[cell, n] * echo[low + n] / (1 + wind[cell])
            level += abs(weight) ** 2
            modelled += abs(weight) ** 2 * (1 + wind[cell])
            for n in range(count):
                filter_[low + n] += weight * polynomials[cell, n]
    for a in range(times.size):
        for b in range(a + 1):
            product = filter_[a].real * filter_[b].real + filter_[a].imag * filter_[b].imag
            level += power * (1 + (a > b)) * product / (1 + (width * (times[a] - times[b])) ** 2)
    return max(level / modelled, 1.0)
