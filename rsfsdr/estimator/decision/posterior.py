"""The linear algebra of ``spread``: coefficients with Gaussian priors, given the samples.

Phase noise is not circular, so the real and imaginary parts are unknowns of their own.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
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


class Posterior:
    def __init__(self, modes: Modes, echoes: Sequence[Columns]) -> None:
        from scipy.linalg import lapack

        self._modes, self._echoes = modes, echoes
        ends = np.cumsum([0, *(echo.priors.size for echo in echoes)]).tolist()
        self._own = [slice(low, high) for low, high in pairwise(ends)]
        self._priors = np.concatenate([echo.priors for echo in echoes])
        self._owners = np.concatenate([echo.modes.start + echo.chosen[0] for echo in echoes])
        self._cells = np.hstack([echo.cells[:, echo.chosen[1]] for echo in echoes])
        self.work = 400_000 + ends[-1] ** 2 * (len(self._cells) + ends[-1]) / 2
        matrix = self._gram()
        self._alone = matrix.diagonal().reshape(-1, 2).mean(axis=1)
        added = (self._priors + _ROUNDING * self._alone + 1e-18).repeat(2)
        matrix.flat[:: len(matrix) + 1] += added
        root, failed = lapack.dpotrf(matrix, lower=True, clean=True)
        if failed:
            root = np.diag(np.sqrt(matrix.diagonal()))
        #: For the Cholesky factor L of the precision: the logarithms of its diagonal, and L⁻¹.
        self._logs, self._inverse = np.log(root.diagonal()), lapack.dtrtri(root, lower=True)[0]
        self._variances = (
            np.einsum("ij,ij->j", self._inverse, self._inverse).reshape(-1, 2).mean(axis=1)
        )
        self._products = self._chosen([echo.products for echo in echoes])
        self._means = self._solved(self._products)

    def _gram(self) -> Doubles:
        """The lower triangle of UᴴR⁻¹U, for each real part and imaginary part in turn."""
        modes, cells, owners, count = self._modes, self._cells, self._owners, self._owners.size
        gram, partner = np.zeros((2, count, count), cells.dtype)
        firsts, circular = (
            np.flatnonzero(np.diff(owners, prepend=-1)).tolist(),
            not modes.partner.any(),
        )
        for low, high in zip(firsts, [*firsts[1:], count], strict=True):
            own, pairs = cells[:, low:high].T, (slice(None), owners[low], owners[:high])
            gram[low:high, :high] = own.conj() @ (modes.gram[pairs] * cells[:, :high])
            if not circular:
                partner[low:high, :high] = own @ (modes.partner[pairs] * cells[:, :high])
        matrix, plus, minus = np.empty((count, 2, count, 2)), gram + partner, gram - partner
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
        cost = sum(self.freedom(n)[1] for n in range(len(self._echoes)))
        return float(np.vdot(self._products, self._means).real) / noise - cost

    def means(self, echo: int) -> Products:
        means = np.zeros(self._echoes[echo].products.shape, complex)
        means[self._echoes[echo].chosen] = self._means[self._own[echo]]
        return means

    def measured(self, echo: int, norms: Doubles) -> tuple[Products, Doubles]:
        """Each coefficient without its own prior, and its precision. ``norms`` are those alone."""
        columns, own, gram = self._echoes[echo], self._own[echo], self._modes.gram
        owned = self._owners[:, None] == np.arange(gram.shape[1])
        gains = (self._cells @ (owned * self._means[:, None]).astype(self._cells.dtype))[:, :, None]
        explained = (
            gram[:, columns.modes] @ gains + (self._modes.partner[:, columns.modes] @ gains).conj()
        )
        measured, norms = (
            (columns.products - explained[:, :, 0].T @ columns.cells.conj()) / norms,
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

    def freedom(self, echo: int, modes: float = math.inf) -> tuple[float, float, float]:
        """Its parts of cᴴΛ⁻¹c times the noise, and of ln det; and the values that so many of its
        first ``modes`` take up."""
        own = slice(self._own[echo].start + 1, self._own[echo].stop)
        priors, logs = self._priors[own], self._logs[2 * own.start : 2 * own.stop]
        return (
            float(priors @ np.abs(self._means[own]) ** 2),
            float(logs.sum() - np.log(priors).sum()),
            float((1 - priors * self._variances[own]) @ (self._echoes[echo].chosen[0][1:] < modes)),
        )
