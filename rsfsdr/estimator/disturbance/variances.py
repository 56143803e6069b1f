"""Two variances from the squares of Gaussian values, by maximum likelihood.

E[square] = floor + flat + shaped·λ,    flat ≥ 0,    shaped ≥ 0
"""

import math
from typing import NamedTuple

from rsfsdr.simd.arrays import Singles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import WIDTH, less, load, splat, wide_products
from rsfsdr.simd.phasors import total


class Scatter(NamedTuple):
    #: [row, cell]. A fit takes some rows together.
    squares: Singles
    floors: Singles
    #: λ = spectra[width]·weights. Cells of weight 0 do not count.
    spectra: Singles
    weights: Singles


@kernel
def log_likelihood(
    scatter: Scatter, low: int, high: int, width: int, flat: float, shaped: float
) -> float:
    """Of the rows from ``low`` up to ``high``."""
    squares, floors, spectra, weights = scatter
    cells, ratios, logarithm = weights.size, splat(0.0), 0.0
    for cell in range(0, cells, WIDTH):
        held = less(0.0, load(weights, cell))
        added = load(spectra, width * cells + cell) * load(weights, cell) * shaped + flat
        for at in range(low * cells + cell, high * cells, cells):
            variance = (load(floors, at) + added) * held + (1.0 - held)
            ratios += load(squares, at) * held / variance
            even, odd = wide_products(variance)
            logarithm += math.log(even * odd)
    return -(total(ratios) + logarithm) / 2


@kernel
def fit_variances(
    scatter: Scatter, low: int, high: int, width: int, shaped_too: bool
) -> tuple[float, float, float]:
    """By Fisher scoring: flat, shaped and the log-likelihood."""
    squares, floors, spectra, weights = scatter
    cells, flat, shaped = weights.size, 0.0, 0.0
    for _ in range(5 if shaped_too else 3):
        plain = tilted = twice = plain_excess = tilted_excess = splat(0.0)
        for cell in range(0, cells, WIDTH):
            held = less(0.0, load(weights, cell))
            share = load(spectra, width * cells + cell) * load(weights, cell)
            for at in range(low * cells + cell, high * cells, cells):
                inverse = held / (load(floors, at) + flat + share * shaped)
                tilt, excess = inverse * share, inverse * (load(squares, at) - load(floors, at))
                plain, tilted = plain + inverse * inverse, tilted + inverse * tilt
                twice += tilt * tilt
                plain_excess += inverse * excess
                tilted_excess += tilt * excess
        a, b, c = max(total(plain), 1e-37), total(tilted), total(twice)
        u, v, determinant = total(plain_excess), total(tilted_excess), a * c - b * b
        if not shaped_too or a * v <= b * u or determinant <= 1e-5 * a * c:
            flat, shaped = max(u / a, 0.0), 0.0
        elif c * u <= b * v:
            flat, shaped = 0.0, max(v / c, 0.0)
        else:
            flat, shaped = (c * u - b * v) / determinant, (a * v - b * u) / determinant
    return flat, shaped, log_likelihood(scatter, low, high, width, flat, shaped)
