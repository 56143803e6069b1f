"""The delays at which the still scene is unsteady, and a basis for the pulses from there."""

import math
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.disturbance.shares import polynomial_powers
from rsfsdr.estimator.disturbance.slow_time import polynomials_of, spectra_of
from rsfsdr.estimator.disturbance.whitening import Basis
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import envelope
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import PAIRS, WIDTH, load, pair_ramp, ramp, store
from rsfsdr.simd.phasors import dot, whole_registers

#: Shapes of the LOs' phase within a pulse. Higher polynomials lie outside any echo's band.
PHASE_SHAPES = 7
#: A mover puts as much into a carrier's mean as into each other polynomial. Clutter puts this
#: many times more there, since at least half of its power stands still.
_STILL_RATIO = 3.0
#: Modes are kept down to this power over the noise.
_FAINTEST_MODE = 0.003


@kernel
def envelopes(delays: Doubles, start: float, step: float, edge: float, length: int) -> Singles:
    """β(start + n·step − delay) as [delay, n], with times in pulse widths."""
    rows = np.empty(delays.size * length + WIDTH, np.float32)
    for row, delay in enumerate(delays):
        for n in range(0, length, WIDTH):
            store(
                rows, row * length + n, envelope(ramp(step) + (start + n * step - delay), edge)[0]
            )
    return rows


def envelopes_at(plan: Plan, delays: Doubles, first: int, length: int) -> Doubles:
    """Still echoes of unit energy as [delay, sample], from sample ``first`` after the anchor on."""
    pulses, span = plan.pulses, plan.pulses.width * plan.pulses.rate
    start = (first - pulses.positions.item(0) + pulses.anchors.item(0)) / span
    rows = envelopes(delays / pulses.width, start, 1 / span, pulses.edge, length)[:-WIDTH]
    return np.divide(rows.reshape(-1, length), math.sqrt(plan.envelope_energy), dtype=np.float64)


@lru_cache(8)
def _tones(steps: tuple[float, ...], length: int) -> Complexes:
    return np.exp(1j * math.tau * np.outer(steps, np.arange(length))).astype(np.complex64)


def tones_of(plan: Plan, length: int) -> Complexes:
    """Each carrier in baseband, as [carrier, sample], for at least so many samples."""
    return _tones(plan.steps, (1 << length.bit_length()) + 2 * PAIRS)


@kernel
def still_levels(
    still: Complexes, tones: Complexes, bounds: Integers, onsets: Doubles, span: float, edge: float
) -> Doubles:
    """The power of the carriers' means under pulses that begin at these samples of ``still``.

    It is scaled as if each mean were one more polynomial, but for the pulse's energy.
    """
    length, levels = whole_registers(math.ceil(span)), np.zeros(onsets.size)
    pulse, room = np.zeros(length + PAIRS, np.complex64), still.shape[1]
    for carrier in range(len(still)):
        for n in range(0, length, PAIRS):
            shape = envelope(pair_ramp(1 / span) + n / span, edge)[0]
            store(pulse, n, load(tones, carrier * tones.shape[1] + n) * shape)
        for gate, onset in enumerate(onsets):
            start = math.floor(onset + 0.5)
            low, high = max(-start, 0), min(length, room - PAIRS - start)
            value = dot(pulse, low, still, carrier * room + start + low, high - low)
            pulses = bounds[carrier + 1] - bounds[carrier]
            levels[gate] += (float(value.real) ** 2 + float(value.imag) ** 2) * pulses / len(still)
    return levels


def unsteady_gates(
    plan: Plan, still: Complexes, levels: Doubles, limit: float, noise: float
) -> NDArray[np.bool_]:
    """Where ``levels`` is over ``limit`` and a far stronger still echo can be the cause."""
    pulses, unsteady = plan.pulses, levels > limit
    if (delays := plan.still_delays[unsteady]).size:
        span, lead = pulses.width * pulses.rate, pulses.anchors.item(0) - plan.segments.item(0)
        tones, onsets = tones_of(plan, math.ceil(span)), delays * pulses.rate + lead
        powers = still_levels(still, tones, plan.removed.bounds, onsets, span, pulses.edge)
        unsteady[unsteady] = powers > levels[unsteady] * (
            _STILL_RATIO * noise * plan.envelope_energy
        )
    return unsteady


class Extent:
    """The delays of a zone, half a gate apart, with the power expected at each; and its samples."""

    def __init__(self, plan: Plan, unsteady: NDArray[np.bool_], levels: Doubles) -> None:
        pulses, sure = plan.pulses, unsteady.nonzero()[0].tolist()
        # The skirts of the disturbance reach further than the gates in which it is sure.
        halves = sorted({2 * gate + n for gate in sure for n in range(-2, 4)})
        halves = [half for half in halves if 0 <= half < 2 * unsteady.size - 1]
        pitch = plan.grid.stride / pulses.rate / 2
        self.delays = np.array(halves) * pitch + plan.still_delays.item(0)
        # A gate's level is the scene blurred by the pulse; its square is nearer to the scene.
        heights = np.maximum(levels * unsteady, 1.0).tolist()
        squares = [heights[half // 2] * heights[(half + 1) // 2] for half in halves]
        self.powers = np.array(squares) / math.sqrt(max(squares)) + 1
        start = int(plan.segments[0] - pulses.anchors[0])
        end = start + (plan.train.pri_samples if plan.train.dwell is None else plan.train.dwell)
        self.first = max(math.floor(self.delays[0] * pulses.rate), start)
        last = min(math.ceil((self.delays[-1] + pulses.width) * pulses.rate) + 1, end)
        self.length = max(last - self.first, 0)
        #: The same first sample, counted in the rows of the still scene.
        self.offset = self.first - start


class Zone:
    """``unblanked`` says which pulses are not blanked there."""

    def __init__(
        self, plan: Plan, extent: Extent, still: Complexes, unblanked: NDArray[np.bool_]
    ) -> None:
        self._plan, removed, length = plan, plan.removed, extent.length
        shapes = envelopes_at(plan, extent.delays, extent.first, length)
        shapes *= np.sqrt(extent.powers)[:, None]
        powers, mixes = np.linalg.eigh(shapes @ shapes.T)
        least = max(_FAINTEST_MODE, 1e-11 * powers.item(-1))
        strong = slice(None, -1 - sum(power > least for power in powers.tolist()), -1)
        self._modes = (mixes[:, strong] / np.sqrt(powers[strong])).T @ shapes
        kept, bounds = unblanked[removed.members], np.zeros(removed.members.size + 1, np.int64)
        kept.cumsum(out=bounds[1:])
        members, bounds = removed.members[kept], bounds[removed.bounds]
        #: Of each member, from −1 to 1 over the CPI.
        self.times = plan.pulses.slow_times[members] / plan.longest_slow_time
        polynomials = polynomials_of(self.times, np.ones(members.size), bounds, members.size)
        count, room = len(self._modes), -(-length // PAIRS) * PAIRS + PAIRS
        modes = np.zeros((-(-count // PAIRS) * PAIRS, 2 * room), dtype=np.float32)
        modes[:count, : 2 * length] = self._modes.repeat(2, axis=1)
        tones = tones_of(plan, length)
        self.basis = Basis(
            extent.first, length, modes, tones, members, bounds, polynomials, removed.turns
        )
        #: Most of the samples in which the noise is measured lie outside it.
        span = plan.grid.gates * plan.grid.stride if plan.gates_suffice else plan.train.dwell
        self.leaves_room = 2 * length < (span or plan.train.pri_samples)
        self.starts = plan.pulses.anchors + extent.first
        cells = np.minimum(np.arange(-(-members.size // WIDTH) * WIDTH), members.size - 1)
        carriers = bounds[1:].searchsorted(cells, "right")
        #: For whole registers of cells: a pulse of its carrier, and whether it is no mean.
        self.cell_pulses, self.varying = members[cells], cells > bounds[carriers]
        self.varying[members.size :] = False
        self.spectra = spectra_of(self.times, bounds, polynomials, cells.size)
        scene = still[:, extent.offset :][:, :length] * tones[:, :length].conj()
        self.phase_shapes = self._phase_shapes(scene).take(carriers, axis=2)
        walks = np.abs(plan.grid.dilations)[:, None] * plan.longest_slow_time
        early = (extent.first - 1) / plan.pulses.rate - plan.pulses.width * 1.2
        late = (extent.first + length + 1) / plan.pulses.rate
        #: Which [group, gate] reach the zone's samples, and ``overlaps`` for each of those.
        self.gates = np.abs(plan.gate_delays - (early + late) / 2) < walks + (late - early) / 2
        self.gate_overlaps = self.overlaps(plan.gate_delays[self.gates]).astype(np.float32)

    def overlaps(self, delays: Doubles) -> Doubles:
        """The part of a still echo in each mode, as [delay, mode]."""
        shapes = envelopes_at(self._plan, delays, self.basis.first, self.basis.length)
        return np.asarray(shapes @ self._modes.T)

    @cached_property
    def cell_powers(self) -> Singles | None:
        """How an echo's energy is spread over the cells, as [cell, velocity of the search]."""
        basis, phasors, cells = self.basis, self._plan.cell_phasors, self.varying.size
        if phasors is None:
            return None
        return polynomial_powers(phasors, basis.members, basis.bounds, basis.polynomials, cells)

    def _phase_shapes(self, scene: Complexes) -> Singles:
        """J[shape, part of a mode, carrier]. Its polynomials are orthonormal under the scene."""
        modes, (carriers, length) = self._modes, scene.shape
        inside = np.concatenate([-scene.imag, scene.real]) @ modes.T @ modes
        powers = np.square(inside).sum(axis=0) / carriers + 1e-60
        time, weights = np.arange(length) / length, np.sqrt(powers)
        time -= time @ powers / powers.sum()
        count = min(PHASE_SHAPES, len(modes))
        polynomials = polynomials_of(time, weights, np.array([0, length]), count) / weights
        shapes = (polynomials[:, None] * modes).reshape(-1, length) @ inside.T
        return np.asarray(shapes.reshape(count, -1, carriers), np.float32)
