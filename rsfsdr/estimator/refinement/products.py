"""All that Newton's method needs of the samples y and of the replicas B: BᴴR⁻¹y and BᴴR⁻¹B."""

import math
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.disturbance.whitening import Whitener, whiten_products
from rsfsdr.estimator.refinement.replicas import Replica
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import PAIRS
from rsfsdr.simd.phasors import add_dots, four_dots, no_dots

#: Sums stay in registers, in single precision, for so many pulses.
_BATCH = 8
_FROM_ZERO = np.zeros(1, np.int64)


class Normal(NamedTuple):
    """B has a column for each echo and for each of its derivatives."""

    #: BᴴR⁻¹B, of which the upper triangle counts, and then a column with BᴴR⁻¹y.
    table: Products
    #: See ``whiten_products``.
    partner: Products
    #: The share of each echo that the whitener leaves.
    whitened: list[float]


def normal_of(
    samples: Complexes, replicas: list[Replica], weights: Doubles, whitener: Whitener | None,
    anchor: int,
) -> Normal:  # fmt: skip
    """``weights`` are those of the pulses, and ``anchor`` is the first one's."""
    parts, whole = replicas[0].rows.shape[1], samples.reshape(1, 1, -1)
    size = parts * len(replicas)
    table, partner = np.zeros((size, size + 1), complex), np.zeros((size, size), complex)
    for i, one in enumerate(replicas):
        top = parts * i
        products(one.starts, one.rows, _FROM_ZERO, whole, weights, table, top, size)
        for j, other in enumerate(replicas[i:], i):
            products(one.starts, one.rows, other.starts, other.rows, weights, table, top, parts * j)
    if whitener is None:
        return Normal(table, partner, [1.0] * len(replicas))
    before = [max(table.item(n, n).real, 1e-30) for n in range(0, size, parts)]
    cells = np.array([one.cells(whitener.basis, anchor) for one in replicas])
    whiten_products(whitener, cells, weights, table, partner)
    left = [table.item(n * parts, n * parts).real / energy for n, energy in enumerate(before)]
    return Normal(table, partner, left)


@kernel
def products(
    starts: Integers,
    rows: Complexes,
    other_starts: Integers,
    other_rows: Complexes,
    weights: Doubles,
    out: Products,
    top: int,
    left: int,
) -> None:
    """Add Σ weight·conj(rows[:, a])·other_rows[:, b] to out[top + a, left + b].

    Any pulse of one may overlap any of the other. The samples pass as one long pulse.
    """
    (count, parts, room), (others, other_parts, other_room) = rows.shape, other_rows.shape
    reached = first = 0
    for batch in range(0, count, _BATCH):
        for b in range(other_parts):
            dots, first = no_dots(), reached
            for k in range(batch, min(batch + _BATCH, count)):
                while first < others and other_starts[first] + other_room - PAIRS <= starts[k]:
                    first += 1
                for m in range(first, others):
                    lag = other_starts[m] - starts[k]
                    if lag >= room - PAIRS:
                        break
                    weight = weights[k]
                    if others > 1 and m != k:
                        weight = math.sqrt(weight * weights[m])
                    mine, theirs = max(lag, 0), max(-lag, 0)
                    dots = four_dots(
                        dots, rows, k * parts * room + mine, room, parts - 1, other_rows,
                        (m * other_parts + b) * other_room + theirs,
                        min(room - mine, other_room - theirs) - PAIRS, weight,
                    )  # fmt: skip
            add_dots(dots, out, top, parts - 1, left + b)
        reached = first
