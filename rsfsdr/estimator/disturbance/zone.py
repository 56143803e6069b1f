"""The delays at which the still scene is unsteady, and a basis for the pulses from there."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.disturbance.cleaning import Cleaned
from rsfsdr.estimator.disturbance.shares import polynomial_powers
from rsfsdr.estimator.disturbance.slow_time import WIDTHS, polynomials_of, spectra_of
from rsfsdr.estimator.disturbance.whitening import Basis
from rsfsdr.estimator.matched_filter import correlated
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.shapes import Shape, shape_at
from rsfsdr.simd.arrays import Complexes, Doubles, Singles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import PAIRS, WIDTH, store

#: Shapes of the LOs' phase within a pulse. Higher polynomials lie outside any echo's band.
PHASE_SHAPES = 7
#: A mover puts as much into a carrier's mean as into each other polynomial. Clutter puts this
#: many times more there, since at least half of its power stands still.
_STILL_RATIO = 3.0
#: In m/s: the speed that a branch can have, and one that no wind gives. Billingsley's spectra have
#: widths 1/β of a few tenths of the first ("Low-Angle Radar Land Clutter", 2002).
GALE, FASTEST_WIND = 1.0, 4.0
#: Modes are kept down to this power over the noise.
_FAINTEST_MODE = 0.001
#: A carrier's pulses are cut into runs of at most so many, which keeps the work in proportion to
#: their number. The wind takes the same share of a run's polynomials, however long the run is.
_LONGEST_RUN = 32


class Extent(NamedTuple):
    """A zone's delays, half a gate apart, with the power expected at each."""

    delays: Doubles
    powers: Doubles
    #: Its samples: the first one after a pulse's anchor, the same in a row, and their number.
    first: int
    offset: int
    length: int

    def has_top_at(self, delay: float, width: float) -> bool:
        """Whether a delay is no mere skirt of what lies within a pulse's ``width``."""
        near = self.powers[np.abs(self.delays - delay) < width].max(initial=0.0)
        return bool(4 * np.interp(delay, self.delays, self.powers) > near)


def unsteady_extent(
    cleaned: Cleaned, levels: Doubles, limit: float, noise: float, corrected: bool
) -> Extent | None:
    """Where the ``levels`` of the gates top a ``limit``, and a far stronger still echo can be why.

    If the pulses were ``corrected`` by its own phase or gain, the strongest still echo counts too.
    """
    plan, grid = cleaned.plan, cleaned.plan.search.grid
    group = int(np.abs(grid.dilations).argmin())
    levels, delays = levels[group], grid.delays[group]
    if not (corrected or levels.max() > limit):
        return None
    still = still_powers(cleaned, delays.item(0), grid.gates)
    # A DC offset or a tone fills all gates alike, and is no echo.
    still -= still.min() * (np.ptp(delays) > 4 * plan.space.width)
    # Where the levels rest on fewer polynomials, a mover's own ratio scatters more widely.
    others = max(plan.removed.members.size / len(cleaned.still) - 1, 1)
    unsteady = (levels > limit) & (still > levels * (_STILL_RATIO * max(3 / others, 1) * noise))
    if corrected:
        strongest = 0.0 if plan.task.direct_path else delays[still.argmax()]
        unsteady |= np.abs(delays - strongest) < plan.space.width / 2
    extent = extent_of(plan, delays, unsteady, levels) if unsteady.any() else None
    return extent if extent and 2 * extent.length > plan.pulses.shape.span else None


def still_powers(cleaned: Cleaned, delay: float, gates: int) -> Doubles:
    """The power of the carriers' means in gates from this delay on, as of one more polynomial."""
    plan, (carriers, room) = cleaned.plan, cleaned.still.shape
    pulses, margin = plan.pulses, math.ceil(2 * plan.pulses.shape.span) + 4 * PAIRS
    rows = np.zeros((carriers + 1, room + margin), np.complex64)
    rows[:-1, margin:] = cleaned.still
    first = pulses.positions.item(0) - plan.segments.item(0) + delay * pulses.rate
    onsets, stride = np.arange(carriers) * rows.shape[1] + (margin + first), plan.search.grid.stride
    gated = correlated(rows.ravel(), pulses.shape, onsets, _steps(plan), gates, stride)
    return np.asarray(np.diff(plan.removed.bounds) @ np.abs(gated) ** 2 / carriers)


def extent_of(plan: Plan, gates: Doubles, unsteady: NDArray[np.bool_], levels: Doubles) -> Extent:
    pulses, sure = plan.pulses, unsteady.nonzero()[0].tolist()
    # The skirts of the disturbance reach further than the gates in which it is sure.
    halves = sorted({2 * gate + n for gate in sure for n in range(-2, 4)})
    halves = [half for half in halves if 0 <= half < 2 * unsteady.size - 1]
    delays = np.array(halves) * (plan.search.grid.stride / pulses.rate / 2) + gates.item(0)
    # A gate's level is the scene blurred by the pulse; its square is nearer to the scene.
    heights = np.maximum(levels * unsteady, 1.0).tolist()
    squares = [heights[half // 2] * heights[(half + 1) // 2] for half in halves]
    start, lead = int(plan.segments[0] - pulses.anchors[0]), pulses.positions[0] % 1
    span, tail = pulses.shape.span, pulses.shape.tail
    first = max(math.floor(lead + delays[0] * pulses.rate - tail / 2), start)
    last = min(
        math.ceil(lead + delays[-1] * pulses.rate + span + tail / 2) + 1, start + plan.row_length
    )
    powers = np.array(squares) / math.sqrt(max(squares)) + 1
    return Extent(delays, powers, first, first - start, max(last - first, 0))


class Zone:
    """``unblanked`` says which pulses are not blanked there."""

    def __init__(self, cleaned: Cleaned, extent: Extent, unblanked: NDArray[np.bool_]) -> None:
        self._plan = plan = cleaned.plan
        self.channels = plan.task.channels
        removed, length, grid = plan.removed, extent.length, plan.search.grid
        shapes = _envelopes(plan, extent.delays, extent.first, length)
        shapes *= np.sqrt(extent.powers)[:, None]
        powers, mixes = np.linalg.eigh(shapes @ shapes.T)
        least = max(_FAINTEST_MODE, 1e-11 * powers.item(-1))
        strong = slice(None, -1 - sum(power > least for power in powers.tolist()), -1)
        self._modes = (mixes[:, strong] / np.sqrt(powers[strong])).T @ shapes
        kept, ends = unblanked[removed.members], np.zeros(removed.members.size + 1, np.int64)
        kept.cumsum(out=ends[1:])
        members, ends = removed.members[kept], ends[removed.bounds]
        #: The number of runs that each carrier is cut into.
        self._runs = runs = -(-int(np.diff(ends).max()) // _LONGEST_RUN)
        cuts = np.interp(np.arange(runs * (ends.size - 1) + 1) / runs, np.arange(ends.size), ends)
        bounds = cuts.astype(np.int64)
        #: Of each member, from −1 to 1 over a run.
        self.times = plan.pulses.slow_times[members] * (runs / plan.space.half_span)
        cells = np.minimum(np.arange(-(-members.size // WIDTH) * WIDTH), members.size - 1)
        own = bounds[1:].searchsorted(cells, "right")
        centred = self.times - self.times[(bounds[own] + bounds[own + 1] - 1) // 2][: members.size]
        polynomials = polynomials_of(centred, np.ones(members.size), bounds, members.size)
        count, room = len(self._modes), -(-length // PAIRS) * PAIRS + PAIRS
        modes = np.zeros((-(-count // PAIRS) * PAIRS, 2 * room), dtype=np.float32)
        modes[:count, : 2 * length] = self._modes.repeat(2, axis=1)
        tones = _tones(tuple(_steps(plan).tolist()), (1 << length.bit_length()) + 2 * PAIRS)
        self.basis = Basis(
            extent.first, length, modes, tones.repeat(runs, axis=0), members, bounds, polynomials,
            removed.turns,
        )  # fmt: skip
        self.starts = plan.pulses.anchors + extent.first
        #: For whole registers of cells: a pulse of its carrier, and whether it holds anything.
        self.cell_pulses, self.varying = members[cells], (cells > bounds[own]) | (runs > 1)
        self.varying[members.size :] = False
        turn = 2 * math.tau * plan.pulses.mean_carrier / plan.task.speed * plan.space.half_span
        widest = FASTEST_WIND * turn / runs
        widths = max(int(WIDTHS.searchsorted(widest)), 1) if widest else WIDTHS.size
        self.spectra = spectra_of(self.times, bounds, polynomials, cells.size)[:widths]
        scene = cleaned.still[:, extent.offset :][:, :length] * tones[:, :length].conj()
        self.shapes = self._shapes(scene, cleaned.levelled).take(own // runs, axis=2)
        walks = np.abs(grid.dilations)[:, None] * plan.space.half_span
        early = extent.first / plan.pulses.rate - plan.space.width * 1.2
        late = (extent.first + length) / plan.pulses.rate
        #: Which [group, gate] reach the zone's samples, and ``overlaps`` for each of those.
        self.gates = np.abs(grid.delays - (early + late) / 2) < walks + (late - early) / 2
        self.gate_overlaps = self.overlaps(grid.delays[self.gates]).astype(np.float32)

    def overlaps(self, delays: Doubles) -> Doubles:
        """The part of a still echo in each mode, as [delay, mode]."""
        shapes = _envelopes(self._plan, delays, self.basis.first, self.basis.length)
        return np.asarray(shapes @ self._modes.T)

    def seconds(self) -> Doubles:
        """The slow time of each member."""
        return self.times * (self._plan.space.half_span / self._runs)

    @cached_property
    def cell_powers(self) -> Singles | None:
        """How an echo's energy is spread over the cells, as [cell, velocity of the search]."""
        basis, search = self.basis, self._plan.search
        if (turns := search.cell_turns) is None:
            return None
        half, cells = search.steady_gains.shape[3], self.varying.size
        powers = polynomial_powers(
            turns, half, basis.members, basis.bounds, basis.polynomials, cells
        )
        powers[~self.varying] = 0
        return powers

    def _shapes(self, scene: Complexes, with_gain: bool) -> Singles:
        """J[shape, part of a mode, carrier]: the phase's polynomials, and then the gain.

        The polynomials are orthonormal under the scene's power.
        """
        modes, (carriers, length) = self._modes, scene.shape
        inside = np.concatenate([-scene.imag, scene.real]) @ modes.T @ modes
        powers = np.square(inside).sum(axis=0) / carriers + 1e-60
        time, weights = np.arange(length) / length, np.sqrt(powers)
        time -= time @ powers / powers.sum()
        count = min(PHASE_SHAPES, len(modes))
        polynomials = polynomials_of(time, weights, np.array([0, length]), count) / weights
        shapes = (polynomials[:, None] * modes).reshape(-1, length) @ inside.T
        shapes = shapes.reshape(count, -1, 2, carriers)
        if with_gain:
            shapes = np.concatenate([shapes, shapes[:1, :, ::-1] * [[1], [-1]]])
        return np.ascontiguousarray(shapes.reshape(len(shapes), -1, carriers), np.float32)


def _steps(plan: Plan) -> Doubles:
    """Each carrier in baseband, in turns per sample."""
    pulses, leaders = plan.pulses, plan.removed.members[plan.removed.bounds[:-1]]
    return np.asarray((pulses.carriers[leaders, 0] - pulses.los[leaders]) / pulses.rate)


@lru_cache(8)
def _tones(steps: tuple[float, ...], length: int) -> Complexes:
    return np.exp(1j * math.tau * np.outer(steps, np.arange(length))).astype(np.complex64)


@kernel
def shape_rows(shape: Shape, leads: Doubles, length: int) -> Complexes:
    """The shape from each of these samples into it, in the real and imaginary parts alike."""
    rows = np.empty((leads.size, length + PAIRS), np.complex64)
    for row, lead in enumerate(leads):
        for n in range(0, length, PAIRS):
            store(rows, row * (length + PAIRS) + n, shape_at(shape, lead, 1.0, n)[0])
    return rows


def _envelopes(plan: Plan, delays: Doubles, first: int, length: int) -> Doubles:
    """Still echoes of unit energy as [delay, sample], from sample ``first`` after the anchor on."""
    pulses = plan.pulses
    leads = first + pulses.anchors.item(0) - pulses.positions.item(0) - delays * pulses.rate
    rows = shape_rows(pulses.shape, leads, length)[:, :length].real
    energy = plan.train.envelope.mean_power * pulses.shape.span
    return np.divide(rows, math.sqrt(energy), dtype=np.float64)
