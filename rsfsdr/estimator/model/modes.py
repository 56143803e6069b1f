"""The ``Modes`` of pulses: echo shapes whose pulses each take a gain of their own.

The pulses of one carrier have nearly the same shape, so one of them stands for all. The products of
two shapes under R⁻¹ are then a number for each cell of ``whitening``, and cells do not mix.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from rsfsdr.estimator.decision.scene import Taps, Wave
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.disturbance.whitening import Whitener
from rsfsdr.estimator.model.replicas import aligned_replicas, project_static
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products
from rsfsdr.simd.lanes import PAIRS


class PulseModes:
    """For the taps at these ``centres``. ``whitened`` gives R⁻¹y without some waves."""

    def __init__(
        self,
        centres: Doubles,
        taps: Sequence[Taps],
        disturbance: Disturbance,
        whitened: Callable[[Sequence[Wave]], Complexes],
    ) -> None:
        self._disturbance, self._whitened = disturbance, whitened
        self._removed = removed = disturbance.losses.cleaned.removed
        places = [
            (delay + x, dilation, curvature)
            for (delay, dilation, curvature), one in zip(centres.tolist(), taps, strict=True)
            for x in one.offsets.tolist()
        ]
        self._starts, rows, energies = aligned_replicas(
            np.array(places), disturbance.cpi.pulses, removed
        )
        ends = np.cumsum([0, *(len(mixes) for _, _, mixes in taps)]).tolist()
        self._own = [slice(a, b) for a, b in pairwise(ends)]
        #: [pulse, mode, sample].
        self._rows = np.empty((rows.shape[1], ends[-1], rows.shape[2]), np.complex64)
        self.scales, first = list[float](), 0
        for own, (_, offsets, mixes) in zip(self._own, taps, strict=True):
            self.scales.append(1 / math.sqrt(energies.item(first) or math.inf))
            mixed = (mixes * self.scales[-1]).astype(np.complex64) @ rows[
                first : first + offsets.size
            ].reshape(offsets.size, -1)
            self._rows[:, own] = mixed.reshape(len(mixes), *rows.shape[1:]).swapaxes(0, 1)
            first += offsets.size
        self._slots = np.arange(len(self._rows))
        leaders = self._choose_leaders() if removed.members.size else self._slots
        shapes = self._rows[leaders]
        gram = shapes.conj() @ shapes.swapaxes(1, 2)
        self._whitener: Whitener | None = None
        self.gram, self.partner = (
            gram[self._slots],
            np.zeros((len(self._rows), *gram.shape[1:]), gram.dtype),
        )
        pulses = np.arange(len(self._rows))
        if disturbance.modulation:
            pulses = self._whiten(
                shapes * removed.turns[leaders, None, None].conj().astype(np.complex64), pulses
            )
        weights = disturbance.weights.pulses[pulses, None, None].astype(np.float32)
        self.gram, self.partner = self.gram * weights, self.partner * weights

    def _choose_leaders(self) -> Integers:
        """The pulse of each carrier that has lost least to blanking, and the others' factors."""
        (members, bounds, turns, *_), firsts = self._removed, [own.start for own in self._own]
        self._slots[members] = np.arange(bounds.size - 1).repeat(np.diff(bounds))
        centres = self._rows[:, firsts]
        energies = np.einsum("kon,kon->ko", centres.conj(), centres).real
        order = np.lexsort((energies.sum(axis=1).round(5), self._slots))
        leaders = order[bounds[1:] - 1]
        theirs = leaders[self._slots]
        factors = np.einsum("kon,kon->ko", centres[theirs].conj(), centres) / (
            energies[theirs] + 1e-30
        )
        self._factors = factors * (turns[theirs] * turns.conj())[:, None]
        return np.asarray(leaders)

    def _whiten(self, shapes: Complexes, pulses: Integers) -> Integers:
        """Turn the products into those of the zone's cells, and return a pulse for each."""
        assert self._disturbance.modulation is not None
        whitener = self._disturbance.modulation.whitener
        basis = whitener.basis
        lead = self._starts.item(0) - self._disturbance.cpi.pulses.anchors.item(0) - basis.first
        low, high = max(lead, 0), min(lead + shapes.shape[2] - PAIRS, basis.length)
        if low >= high:
            return pulses
        self._whitener, runs = whitener, (basis.bounds.size - 1) // len(shapes)
        parts = shapes[:, :, low - lead : high - lead] * basis.tones[::runs, None, low:high].conj()
        parts = (parts @ basis.modes[:, 2 * low : 2 * high : 2].T)[self._slots[basis.members]]
        lost = (parts.conj() * whitener.damping.real[:, None]) @ parts.swapaxes(1, 2)
        turned = parts @ whitener.phase.conj().swapaxes(1, 2)
        halves = turned.swapaxes(1, 2) * np.float32(0.5)
        self.gram = self.gram[basis.members] - lost - turned.conj() @ halves
        self.partner = -turned @ halves
        return basis.members

    def cells(self, echo: int, functions: Doubles) -> Products:
        members, bounds, *_ = self._removed
        if not members.size:
            return functions.astype(np.complex64)
        factors = self._factors[:, echo, None]
        values, sizes = (
            (factors * functions).astype(np.complex64),
            np.abs(factors).astype(np.float32),
        )
        sums, counts = (np.add.reduceat(one[members], bounds[:-1]) for one in (values, sizes))
        values -= (sums / (counts + np.float32(1e-6)))[self._slots] * sizes
        if self._whitener is None:
            return np.asarray(values / np.sqrt(np.maximum(sizes, np.float32(1e-3))))
        basis = self._whitener.basis
        firsts = basis.bounds[:-1].repeat(np.diff(basis.bounds))
        chosen = basis.members.take(
            firsts[:, None] + np.arange(basis.polynomials.shape[1]), mode="clip"
        )
        return np.asarray(basis.polynomials[:, None] @ values.view(np.float32)[chosen])[:, 0].view(
            np.complex64
        )

    def products(self, waves: Sequence[Wave]) -> Products:
        samples = self._whitened(waves).take(
            self._starts[:, None] + np.arange(self._rows.shape[2]), mode="clip"
        )
        products = (self._rows @ samples.conj()[:, :, None])[:, :, 0].conj()
        return np.asarray(products.T * self._disturbance.weights.pulses)

    def wave(self, echo: int, gains: Products) -> Wave:
        rows = (gains.T[:, None].astype(np.complex64) @ self._rows[:, self._own[echo]])[:, 0]
        project_static(rows[np.newaxis], self._starts, self._removed)
        return Wave(self._starts, rows)
