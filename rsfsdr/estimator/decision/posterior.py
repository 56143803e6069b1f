"""The linear algebra of ``spread``: coefficients with Gaussian priors, given the samples.

Phase noise is not circular, so the real and imaginary parts are unknowns of their own.
"""

from collections.abc import Sequence
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.decision.scene import Modes
from rsfsdr.simd.arrays import Doubles, Integers, Products

#: Single precision leaves errors of this share in the products.
_ROUNDING = 1e-6


class Columns(NamedTuple):
    """One echo's coefficients [q, d]: its ``modes`` q, each with a gain d in the ``cells``."""

    modes: slice
    cells: Products
    products: Products
    #: Those that are solved for, and the noise's power over their variances. The first is free.
    chosen: tuple[Integers, ...]
    priors: Doubles


def tables_of(modes: Modes) -> Products:
    """Their ``gram`` and ``partner``, or the first alone if R is circular, with the cells last."""
    parts = [modes.gram, modes.partner] if modes.partner.any() else [modes.gram]
    return np.array([part.transpose(1, 2, 0) for part in parts], order="C")


def _paired(values: Doubles) -> Doubles:
    """The mean for each real and imaginary part."""
    return (values[::2] + values[1::2]) / 2


class Posterior:
    def __init__(self, tables: Products, echoes: Sequence[Columns]) -> None:
        from scipy.linalg import lapack

        self._tables, self._echoes = tables, echoes
        ends = list(accumulate((echo.priors.size for echo in echoes), initial=0))
        self._own = [slice(low, high) for low, high in pairwise(ends)]
        self._priors = np.concatenate([echo.priors for echo in echoes])
        self._owners = np.concatenate([echo.modes.start + echo.chosen[0] for echo in echoes])
        #: [coefficient, cell].
        self._cells = np.concatenate([echo.cells.T[echo.chosen[1]] for echo in echoes])
        self.work = 400_000 + ends[-1] ** 2 * (self._cells.shape[1] + ends[-1]) / 2
        matrix = self._gram()
        self._alone = _paired(matrix.diagonal())
        added = (self._priors + _ROUNDING * self._alone + 1e-18).repeat(2)
        matrix.flat[:: len(matrix) + 1] += added
        root, failed = lapack.dpotrf(matrix, lower=True, clean=True)
        if failed:
            root = np.diag(np.sqrt(matrix.diagonal()))
        #: L⁻¹, for the Cholesky factor L of the precision.
        self._inverse = lapack.dtrtri(root, lower=True)[0]
        #: Each coefficient's part of ln det.
        self._costs = 2 * _paired(np.log(root.diagonal())) - np.log(self._priors + 1e-300)
        self._variances = _paired(np.einsum("ij,ij->j", self._inverse, self._inverse))
        self._products = self._chosen([echo.products for echo in echoes])
        self._means = self._solved(self._products)

    def _gram(self) -> Doubles:
        """The lower triangle of UᴴR⁻¹U, for each real part and imaginary part in turn."""
        cells, owners, count = self._cells, self._owners, self._owners.size
        sums, sides, high = np.zeros((2, count, count), cells.dtype), len(self._tables), 0
        factors = np.array([cells.conj(), cells])[:sides]
        for mode, run in groupby(owners.tolist()):
            low, high = high, high + len(list(run))
            weighted = self._tables[:, mode].take(owners[:high], axis=1) * cells[:high]
            sums[:sides, low:high, :high] = factors[:, low:high] @ weighted.swapaxes(1, 2)
        matrix, plus, minus = np.empty((count, 2, count, 2)), sums[0] + sums[1], sums[0] - sums[1]
        matrix[:, 0, :, 0], matrix[:, 0, :, 1] = plus.real, -plus.imag
        matrix[:, 1, :, 0], matrix[:, 1, :, 1] = minus.imag, minus.real
        return matrix.reshape(2 * count, 2 * count)

    def _chosen(self, tables: Sequence[Products]) -> Products:
        return np.concatenate(
            [table[e.chosen] for table, e in zip(tables, self._echoes, strict=True)]
        )

    def _solved(self, products: Products) -> Products:
        return np.asarray(self._inverse.T @ (self._inverse @ products.view(np.float64))).view(
            complex
        )

    def correct(self, left: Sequence[Products]) -> None:
        """From each echo's products with what the means leave of the samples."""
        self._means = self._means + self._solved(self._chosen(left) - self._priors * self._means)

    def likelihood(self, noise: float) -> float:
        """The logarithm, over that without these echoes."""
        costs = self._costs[self._priors > 0].sum()
        return float(np.vdot(self._products, self._means).real) / noise - float(costs)

    def means(self, echo: int) -> Products:
        means = np.zeros(self._echoes[echo].products.shape, complex)
        means[self._echoes[echo].chosen] = self._means[self._own[echo]]
        return means

    def measured(self, echo: int, norms: Doubles) -> tuple[Products, Doubles]:
        """Each coefficient without its own prior, and its precision. ``norms`` are those alone."""
        columns, own = self._echoes[echo], self._own[echo]
        owned = np.arange(self._tables.shape[1])[:, None] == self._owners
        gains = (owned * self._means).astype(self._cells.dtype) @ self._cells
        explained, *others = (self._tables[:, columns.modes] * gains).sum(axis=2)
        explained += sum(other.conj() for other in others)
        measured, norms = (
            (columns.products - explained @ columns.cells.conj()) / norms,
            norms.copy(),
        )
        precisions = 1 / self._variances[own]
        norms[columns.chosen] = np.maximum(precisions - columns.priors, 1e-4 * precisions)
        measured[columns.chosen] = self._means[own] * precisions / norms[columns.chosen]
        return measured, norms

    def significance(self, echo: int) -> tuple[float, float]:
        """As those of ``Echo``: the energy that only it explains, and how distinct it is."""
        own = self._own[echo]
        block, parts = (
            self._inverse[2 * own.start :, 2 * own.start : 2 * own.stop],
            self._means[own].view(np.float64),
        )
        energy = float(parts @ np.linalg.solve(block.T @ block, parts)) + 1e-300
        return energy, energy / max(float(np.abs(self._means[own]) ** 2 @ self._alone[own]), energy)

    def freedom(self, echo: int, modes: int) -> tuple[float, float, float]:
        """Its parts of cᴴΛ⁻¹c times the noise, and of ln det; and the values that so many of its
        first ``modes`` take up."""
        own = slice(self._own[echo].start + 1, self._own[echo].stop)
        priors = self._priors[own]
        return (
            float(priors @ np.abs(self._means[own]) ** 2),
            float(self._costs[own].sum()),
            float((1 - priors * self._variances[own]) @ (self._echoes[echo].chosen[0][1:] < modes)),
        )
