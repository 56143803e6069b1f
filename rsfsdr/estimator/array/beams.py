"""The coarse search of an array: each beam is searched as one channel would be.

    z[beam, row, gate] = Σ_c conj(g_c)·z_c[row, gate + s_c]·exp(j2π(f·Δ_c − (f − f̄)·s_c·T))

g is of unit norm, s_c is the offset Δ_c in whole gates of T seconds, and f is the row's carrier.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.aperture import BEAM_LOSS, Aperture
from rsfsdr.estimator.decision.scene import Bar, Peak
from rsfsdr.estimator.decision.space import Place
from rsfsdr.estimator.search.coarse import Equaliser, Layers, Search
from rsfsdr.estimator.search.gates import ALIAS, LEADER, gate_levels
from rsfsdr.estimator.search.peaks import DELAY, DILATION, GATE, GROUP, POWER
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products


class _Steering(NamedTuple):
    #: As [beam, channel, carrier, gate], and the s_c as [beam, channel].
    phasors: Complexes
    shifts: Integers
    #: The share of an echo that envelopes in the wrong gate are sure to leave.
    loss: float


@lru_cache(16)
def _steering(
    aperture: Aperture, carriers: tuple[float, ...], first: float, pitch: float, gates: int,
    unit: float,
) -> _Steering:  # fmt: skip
    """``unit`` is the delay that turns an envelope by one radian."""
    beams, tones = aperture.beams, np.array(carriers)[:, None]
    delays = np.tile(first + pitch * np.arange(gates), beams.size)
    offsets = aperture.geometry.offsets(delays, beams.repeat(gates)).reshape(beams.size, gates, -1)
    shifts = np.rint(offsets[:, gates // 2] / pitch)
    moved = (shifts * pitch)[:, :, None, None]
    turns = tones * offsets.swapaxes(1, 2)[:, :, None] - (tones - tones.mean()) * moved
    missed = float(np.square(offsets[:, gates // 2] - shifts * pitch).mean(axis=1).max())
    phasors = np.exp(1j * math.tau * turns).astype(np.complex64)
    return _Steering(phasors, shifts.astype(np.int64), math.exp(-missed / unit**2))


class Beams:
    """``gains`` are the g, for channels whose noise is alike."""

    def __init__(self, search: Search, gains: Products) -> None:
        assert search.space.aperture is not None
        self._search, self._aperture, grid, train = (
            search,
            search.space.aperture,
            search.grid,
            search.train,
        )
        carriers, self._slots = search.carriers
        self._pitch, middle = grid.stride / train.sample_rate, grid.dilations.size // 2
        first, unit = grid.delays.item(middle, 0), 1 / (math.tau * train.envelope.rms_bandwidth)
        self._steering = _steering(
            self._aperture, carriers, round(first / unit, 2) * unit, self._pitch, grid.gates, unit
        )
        # The table took the middle of the carriers for f̄, since the codes differ in theirs.
        turns = (train.carriers.mean() - np.mean(carriers)) * self._pitch * self._steering.shifts
        self._gains = (gains.conj() * np.exp(1j * math.tau * turns)).astype(np.complex64)

    def peaks(
        self, gated: Sequence[Complexes], wanted: Doubles, layers: Layers, equaliser: Equaliser,
        bar: Bar, barred: Sequence[Place],
    ) -> tuple[list[list[Peak]], float]:  # fmt: skip
        """As ``Search.peaks``, from each channel's compressed pulses. Those are 0 but in the gates
        that are ``wanted``."""
        search, count, span = (
            self._search,
            self._aperture.beams.size,
            np.flatnonzero(wanted.any(axis=0)),
        )
        if not span.size:
            return [], 0.0
        terms = [self._terms(c, one, span[0], span[-1] + 1) for c, one in enumerate(gated)]
        beams = np.zeros((count, *gated[0].shape), np.complex64)
        for term in terms:
            beams[..., span[0] : span[-1] + 1] += term
        beams, layers = beams.reshape(-1, *beams.shape[2:]), layers.repeated(count)
        weights = equaliser.weights.levels / equaliser.noise
        levels = gate_levels(beams, weights, np.tile(wanted, (count, 1)))
        loss = BEAM_LOSS * self._steering.loss
        rows, floors = search.listed(beams, levels, layers, equaliser, bar, barred, loss)
        work = search.work_for(levels, len(rows)) + sum(term.size for term in terms)
        if not len(rows):
            return [], work
        groups, gates = rows[:, GROUP].astype(int), rows[:, GATE].astype(int)
        beam, layer = np.divmod(groups, len(wanted))
        values = np.stack([term[beam, layer, :, gates - span[0]] for term in terms], axis=1)
        turns = rows[:, DELAY, None] * layers.cells.delay_turns
        turns += rows[:, DILATION, None] * layers.cells.dilation_turns[groups]
        phasors = np.exp(1j * math.tau * turns) * equaliser.weights.amplitudes
        sines, rises = self._climbed((values @ phasors[:, :, None])[:, :, 0], beam)
        rows = np.c_[rows, sines]
        rows[:, POWER] *= rises
        # The floors were lowered for what a beam loses, which the climb has made good.
        high = rows[:, POWER] > floors[groups, gates] * search.gate_loss * self._steering.loss
        high &= rows[:, ALIAS] == 0
        rows = rows[high | (np.isin(rows[:, LEADER], rows[high, LEADER]) & (rows[:, ALIAS] > 0))]
        rows = rows[np.lexsort((-rows[:, POWER], rows[:, ALIAS] > 0, rows[:, LEADER]))]
        leaders = search.placed(rows, layers, equaliser.noise, self._steering.loss)
        return leaders, work

    def _terms(self, channel: int, gated: Complexes, first: int, last: int) -> Complexes:
        """What a channel adds to each [beam, layer, row, gate], for these gates."""
        phasors, shifts, _ = self._steering
        factors = phasors[:, channel, :, first:last] * self._gains[:, channel, None, None]
        if not shifts[:, channel].any():
            return np.asarray(gated[..., first:last] * factors[:, None, self._slots])
        gates = np.arange(first, last) + shifts[:, channel, None]
        moved = np.moveaxis(gated.take(gates, axis=2, mode="clip"), 2, 0)
        return np.asarray(moved * factors[:, None, self._slots])

    def _climbed(self, sums: Products, beam: Integers) -> tuple[Doubles, Doubles]:
        """The best sine near each peak's beam, and by what factor its power rises there."""
        aperture, steps = self._aperture, np.linspace(-0.7, 0.7, 15)
        places = aperture.geometry.line.elements[0]
        powers = np.abs(sums @ np.exp(-1j * np.outer(places / places.std(), steps))) ** 2
        best = powers.argmax(axis=1).clip(1, steps.size - 2)
        before, top, after = (powers[np.arange(best.size), best + n] for n in (-1, 0, 1))
        shift = ((after - before) / (2 * np.maximum(2 * top - before - after, 1e-300))).clip(-1, 1)
        sines = aperture.beams[beam] + (steps[best] + shift * (steps[1] - steps[0])) * aperture.unit
        return sines, powers.max(axis=1) / (powers[:, steps.size // 2] + 1e-300)
