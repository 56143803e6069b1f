"""The coarse search of an array: each beam is searched as one channel would be.

    z[beam, row, gate] = Σ_c conj(g_c)·z_c[row, gate + s_c]·exp(j2π(f·Δ_c − (f − f̄)·s_c·T))

g is of unit norm, s_c is the offset Δ_c in whole gates of T seconds, and f is the row's carrier.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rsfsdr.estimator.aperture import BEAM_LOSS, Aperture
from rsfsdr.estimator.decision.scene import Bar, Peak
from rsfsdr.estimator.decision.space import Place
from rsfsdr.estimator.search.coarse import Equaliser, Layers, Search
from rsfsdr.estimator.search.gates import ALIAS, LEADER, gate_levels
from rsfsdr.estimator.search.peaks import DELAY, DILATION, GATE, GROUP, POWER
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import PAIRS, load, store
from rsfsdr.simd.phasors import times_lanes

#: The radians from a beam at which a peak's own azimuth is looked for.
_STEPS = np.linspace(-0.7, 0.7, 57)


class Compressed(NamedTuple):
    #: Each channel's pulses as [layer, row, gate], and the scales that say which gates hold any.
    gated: Sequence[Complexes]
    wanted: Doubles
    #: The g, and the factors on each channel's rows that make their noise alike.
    gains: Products
    scales: Sequence[Doubles]


class _Steering(NamedTuple):
    #: As [channel, beam, carrier, gate], and the s_c as [channel, beam].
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
    phasors = np.exp(1j * math.tau * turns.swapaxes(0, 1)).astype(np.complex64, order="C")
    return _Steering(phasors, shifts.T.astype(np.int64, order="C"), math.exp(-missed / unit**2))


@kernel
def _add_channel(
    gated: Complexes, phasors: Complexes, factors: Complexes, scales: Doubles, slots: Integers,
    shifts: Integers, first: int, last: int, beams: Complexes,
) -> None:  # fmt: skip
    """Add one channel to each [beam, layer, row], in the gates from ``first`` up to ``last``."""
    layers, rows, gates = gated.shape
    turns = np.empty(phasors.shape[1:], np.complex64)
    for beam in range(len(beams)):
        shift = shifts[beam]
        low, high = max(first, -shift), min(last, gates - shift)
        whole = low + max(high - low, 0) // PAIRS * PAIRS
        for carrier in range(len(turns)):
            for gate in range(low, high):
                turns[carrier, gate] = phasors[beam, carrier, gate] * factors[beam]
        for n in range(layers * rows):
            slot, scale, at = (
                slots[n % rows],
                np.float32(scales[n % rows]),
                beam * layers * rows + n,
            )
            for gate in range(low, whole, PAIRS):
                value = load(gated, n * gates + gate + shift) * scale
                value = times_lanes(load(turns, slot * gates + gate), value)
                store(beams, at * gates + gate, load(beams, at * gates + gate) + value)
            for gate in range(whole, high):
                beams[beam, n // rows, n % rows, gate] += (
                    gated[n // rows, n % rows, gate + shift] * scale * turns[slot, gate]
                )


@lru_cache(16)
def _sides(aperture: Aperture) -> Products:
    """What turns each channel of a beam to the sines of ``_STEPS``."""
    places = aperture.geometry.line.elements[0]
    return np.exp(-1j * np.outer(places / places.std(), _STEPS))


class Beams:
    """Those of one search."""

    def __init__(self, search: Search) -> None:
        assert search.space.aperture is not None
        self._aperture, grid, train = search.space.aperture, search.grid, search.train
        (carriers, self._slots), pitch = search.carriers, grid.stride / train.sample_rate
        first = grid.delays.item(grid.dilations.size // 2, 0)
        unit = 1 / (math.tau * train.envelope.rms_bandwidth)
        self._steering = _steering(
            self._aperture, carriers, round(first / unit, 2) * unit, pitch, grid.gates, unit
        )
        # The table took the middle of the carriers for f̄, since the codes differ in theirs.
        turns = (train.carriers.mean() - np.mean(carriers)) * pitch * self._steering.shifts
        self._turns = np.exp(1j * math.tau * turns)

    def peaks(
        self, search: Search, compressed: Compressed, layers: Layers, equaliser: Equaliser,
        bar: Bar, barred: Sequence[Place],
    ) -> tuple[list[list[Peak]], float]:  # fmt: skip
        """As ``Search.peaks``."""
        (gated, wanted, gains, scales), (phasors, shifts, loss) = compressed, self._steering
        count, span = self._aperture.beams.size, np.flatnonzero(wanted.any(axis=0)).tolist()
        if not span:
            return [], 0.0
        factors = (gains.conj()[:, None] * self._turns).astype(np.complex64)
        beams = np.zeros((count, *gated[0].shape), np.complex64)
        for c, own in enumerate(gated):
            if shifts[c].any():
                np.copyto(own, 0, where=wanted[:, None] == 0)
            _add_channel(
                own, phasors[c], factors[c], scales[c], self._slots, shifts[c], span[0],
                span[-1] + 1, beams,
            )  # fmt: skip
        beams, layers = beams.reshape(-1, *beams.shape[2:]), layers.repeated(count)
        weights = equaliser.weights.levels / equaliser.noise
        levels = gate_levels(beams, weights, np.concatenate([wanted] * count))
        rows, floors = search.listed(
            beams, levels, layers, equaliser, bar, barred, BEAM_LOSS * loss
        )
        work = search.work_for(levels, len(rows)) + len(gated) * len(weights) * levels.size
        if not len(rows):
            return [], work
        groups, gates = rows[:, GROUP].astype(int), rows[:, GATE].astype(int)
        beam, layer = np.divmod(groups, len(wanted))
        turns = rows[:, DELAY, None] * layers.cells.delay_turns
        turns += rows[:, DILATION, None] * layers.cells.dilation_turns[groups]
        focus, sums = np.exp(1j * math.tau * turns) * equaliser.weights.amplitudes, []
        for c, own in enumerate(gated):
            values = own[layer, :, (gates + shifts[c, beam]).clip(0, wanted.shape[1] - 1)]
            values = values * phasors[c, beam, :, gates][:, self._slots] * focus
            sums.append(values @ scales[c] * factors[c, beam])
        sines, rises = self._climbed(np.transpose(sums), beam)
        rows = np.column_stack([rows, sines])
        rows[:, POWER] *= rises
        # The floors were lowered for what a beam loses, which the climb has made good.
        high = rows[:, POWER] > floors[groups, gates] * search.gate_loss * loss
        aliases, kept = rows[:, ALIAS] > 0, np.zeros(int(rows[-1, LEADER]) + 1, np.bool_)
        kept[rows[high & ~aliases, LEADER].astype(int)] = True
        rows = rows[kept[rows[:, LEADER].astype(int)] & (high | aliases)]
        rows = rows[np.lexsort((-rows[:, POWER], rows[:, ALIAS] > 0, rows[:, LEADER]))]
        return search.placed(rows, layers, equaliser.noise, loss), work

    def _climbed(self, sums: Products, beam: Integers) -> tuple[Doubles, Doubles]:
        """The best sine near each peak's beam, and by what factor its power rises there."""
        aperture, powers = self._aperture, np.abs(sums @ _sides(self._aperture)) ** 2
        sines = aperture.beams[beam] + _STEPS[powers.argmax(axis=1)] * aperture.unit
        return sines, powers.max(axis=1) / (powers[:, _STEPS.size // 2] + 1e-300)


#: They last as long as their search does.
_BEAMS = WeakKeyDictionary[Search, Beams]()


def beams_of(search: Search) -> Beams:
    if search not in _BEAMS:
        _BEAMS[search] = Beams(search)
    return _BEAMS[search]
