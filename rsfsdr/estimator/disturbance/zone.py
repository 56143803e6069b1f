"""The delays at which the still scene is unsteady, and a basis for the pulses from there."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.disturbance.shares import polynomial_powers
from rsfsdr.estimator.disturbance.slow_time import WIDTHS, polynomials_of, spectra_of
from rsfsdr.estimator.disturbance.whitening import Basis
from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products, Singles
from rsfsdr.simd.lanes import PAIRS

#: Shapes of the LOs' phase within a pulse. Higher polynomials lie outside any echo's band.
PHASE_SHAPES = 7
#: A mover puts as much into a carrier's mean as into each other polynomial. Clutter puts this
#: many times more there, since at least half of its power stands still.
_STILL_RATIO = 3.0
#: Modes are kept down to this power over the noise.
_FAINTEST_MODE = 0.003


def envelopes_at(plan: Plan, delays: Doubles, first: int, length: int) -> Doubles:
    """Still echoes of unit energy as [..., sample], from sample ``first`` after the anchor on."""
    pulses = plan.pulses
    lead = first - (pulses.positions[0] - pulses.anchors[0])
    shapes = plan.train.envelope((lead + np.arange(length)) / pulses.rate - delays[..., None])
    return np.asarray(shapes / math.sqrt(plan.envelope_energy))


def tones_of(plan: Plan, length: int) -> Complexes:
    """Each carrier in baseband, as [carrier, sample]."""
    pulses, leaders = plan.pulses, plan.removed.members[plan.removed.bounds[:-1]]
    steps = (pulses.carriers[leaders, 0] - pulses.los[leaders]) / pulses.rate
    turns = np.outer(steps, np.arange(length))
    angles = (math.tau * (turns - np.rint(turns))).astype(np.float32)
    return np.asarray(np.cos(angles) + 1j * np.sin(angles))


def still_levels(plan: Plan, still: Complexes, gates: Integers) -> Doubles:
    """The power of the carriers' means in these gates, as if each were one more polynomial."""
    pulses, span = plan.pulses, math.ceil(plan.pulses.width * plan.pulses.rate)
    onsets = np.rint(plan.still_delays[gates] * pulses.rate) + pulses.anchors[0] - plan.segments[0]
    shape = envelopes_at(plan, np.zeros(1), 0, span).astype(np.float32)
    index = np.clip(onsets.astype(np.int64)[:, None] + np.arange(span), 0, still.shape[1] - 1)
    outputs = still[:, index] @ (tones_of(plan, span).conj() * shape)[..., None]
    return np.asarray(np.diff(plan.removed.bounds) @ np.abs(outputs[..., 0]) ** 2 / len(still))


def unsteady_gates(
    plan: Plan, still: Complexes, levels: Doubles, limit: float, noise: float
) -> NDArray[np.bool_]:
    """Where ``levels`` is over ``limit`` and a far stronger still echo can be the cause."""
    unsteady = levels > limit
    if (gates := np.flatnonzero(unsteady)).size:
        unsteady[gates] = still_levels(plan, still, gates) > _STILL_RATIO * levels[gates] * noise
    return unsteady


class Extent:
    """The delays of a zone, half a gate apart, with the power expected at each; and its samples."""

    def __init__(self, plan: Plan, unsteady: NDArray[np.bool_], levels: Doubles) -> None:
        pulses, gates = plan.pulses, np.arange(unsteady.size)
        # The skirts of the disturbance reach further than the gates in which it is sure.
        near = np.convolve(unsteady, np.ones(3), "full")[1:-1] > 0
        places = np.flatnonzero(np.repeat(near, 2)[:-1]) / 2
        self.delays = np.interp(places, gates, plan.still_delays)
        powers = np.exp(np.interp(places, gates, np.log(np.maximum(levels * unsteady, 1.0))))
        # A gate's level is the scene blurred by the pulse; its square is nearer to the scene.
        self.powers = powers**2 / powers.max() + 1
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
        order = np.flatnonzero(powers > max(_FAINTEST_MODE, 1e-11 * powers[-1]))[::-1]
        self._modes = (mixes[:, order] / np.sqrt(powers[order])).T @ shapes
        kept = unblanked[removed.members]
        members, bounds = removed.members[kept], np.r_[0, np.cumsum(kept)][removed.bounds]
        #: Of each member, from −1 to 1 over the CPI.
        self.times = plan.pulses.slow_times[members] / plan.longest_slow_time
        polynomials = polynomials_of(self.times, bounds)
        room = length + 2 * PAIRS
        modes = np.zeros((order.size, 2 * room), dtype=np.float32)
        modes[:, : 2 * length] = np.repeat(self._modes, 2, axis=1)
        tones = tones_of(plan, room)
        self.basis = Basis(
            extent.first, length, modes, tones, members, bounds, polynomials, removed.turns
        )
        #: Most of the samples in which the noise is measured lie outside it.
        span = plan.grid.gates * plan.grid.stride if plan.gates_suffice else plan.train.dwell
        self.leaves_room = 2 * length < (span or plan.train.pri_samples)
        self.starts = plan.pulses.anchors + extent.first
        #: The cells that clutter removal has left, and the carrier of each.
        varying = np.ones(members.size + 1, dtype=np.bool_)
        varying[bounds] = False
        self.cells = np.flatnonzero(varying)
        self.carriers = np.repeat(np.arange(bounds.size - 1), np.diff(bounds))[self.cells]
        self.spectra = spectra_of(self.times, bounds, polynomials, WIDTHS)
        scene = still[:, extent.offset :][:, :length] * tones[:, :length].conj()
        self.phase_shapes = self._phase_shapes(scene)

    def overlaps(self, delays: Doubles) -> Doubles:
        """The part of a still echo in each mode, as [..., mode]."""
        shapes = envelopes_at(self._plan, delays, self.basis.first, self.basis.length)
        return np.asarray(shapes @ self._modes.T)

    @cached_property
    def gates(self) -> tuple[NDArray[np.bool_], Doubles]:
        """Which [group, gate] reach the zone's samples, and ``overlaps`` for each of those."""
        plan, basis = self._plan, self.basis
        walks = np.abs(plan.grid.dilations)[:, None] * plan.longest_slow_time
        early = (basis.first - 1) / plan.pulses.rate - plan.pulses.width * 1.2 - walks
        late = (basis.first + basis.length + 1) / plan.pulses.rate + walks
        reached = (plan.gate_delays > early) & (plan.gate_delays < late)
        return reached, self.overlaps(plan.gate_delays[reached])

    @cached_property
    def cell_powers(self) -> Singles | None:
        """How an echo's energy is spread over the cells, as [cell, velocity of the search]."""
        basis, phasors = self.basis, self._plan.cell_phasors
        if phasors is None:
            return None
        return polynomial_powers(phasors, basis.members, basis.bounds, basis.polynomials)

    def _phase_shapes(self, scene: Complexes) -> Products:
        """J[carrier, shape, mode], for polynomials that are orthonormal under the scene's power."""
        inside = (scene @ self._modes.T) @ self._modes
        weights = np.sqrt((inside.real**2 + inside.imag**2).mean(axis=0)) + 1e-30
        time = np.arange(weights.size) - np.average(np.arange(weights.size), weights=weights**2)
        powers = np.vander(time / weights.size, min(PHASE_SHAPES, len(self._modes)), True)
        polynomials = np.linalg.qr(powers * weights[:, None])[0].T / weights
        products = (polynomials[:, None] * self._modes).reshape(-1, weights.size)
        return np.asarray(1j * (inside @ products.T).reshape(len(scene), len(polynomials), -1))
