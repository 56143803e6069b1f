"""The samples without what is taken out whole: gain, leakage, the still scene and bursts."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.cpi import Cpi
from rsfsdr.estimator.decimation import BLOCK
from rsfsdr.estimator.disturbance import bursts
from rsfsdr.estimator.disturbance.gain import moving_gains, still_changes
from rsfsdr.estimator.disturbance.projections import Removed, remove_leakage, remove_static
from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.simd.lanes import PAIRS

#: Each pass finds the strongest burst on each carrier, and those within 3 dB of it.
_BLANKING_PASSES = 6
_SHORTEST_BLOCK = 32
#: The scatter of the pulses on their carriers is believed if it has this many degrees of freedom.
_LEAST_REPEATS = 8
_NONE = np.empty((0, 0), np.complex64)


@dataclass(frozen=True, eq=False)
class Cleaned:
    plan: Plan
    #: Before the still scene and the bursts were taken out, and after.
    source: Complexes
    samples: Complexes
    removed: Removed
    #: In clutter removal, the mean of each carrier's rows.
    still: Complexes
    #: Each pulse was divided by its own gain.
    levelled: bool
    #: The blocks of samples: the first sample of each row, and their edges within it.
    starts: Integers
    edges: Integers
    #: Which [row, block] are blanked, and then the share of its usual noise that each has left.
    blanked: NDArray[np.bool_]
    left: Singles | None = None

    def blanking(self, blanked: NDArray[np.bool_]) -> "Cleaned":
        plan, mask = self.plan, np.empty(2 * self.source.size, np.uint8)
        members, bounds = plan.removed.members, plan.removed.bounds
        left = bursts.fill_mask(
            blanked, self.starts.item(0), self._to_next_row, members, bounds, mask
        )
        removed = plan.removed._replace(mask=mask, blanked=blanked.view(np.uint8).max(axis=1))
        samples, still = _projected(self.source, plan, removed)
        return replace(
            self, samples=samples, removed=removed, still=still, blanked=blanked, left=left
        )

    def evenly_blanked(self, low: int, high: int) -> tuple["Cleaned", NDArray[np.bool_]]:
        """With samples low ≤ n < high of a row all blanked or none, and the rows with none."""
        length, blanked = self.edges.item(1), self.blanked.copy()
        part = blanked[:, min(low // length, blanked.shape[1] - 1) : (high - 1) // length + 1]
        touched = np.asarray(part.any(axis=1))
        if part[touched].all():
            return self, ~touched
        part[touched] = True
        return self.blanking(blanked), ~touched

    def shares(self, onsets: Doubles, stride: int, gates: int) -> Singles:
        """The share of its usual noise that is left at samples onsets[k] + gate·stride."""
        assert self.left is not None
        return bursts.look_up(self.left, self._to_next_row, onsets - self.starts[0], stride, gates)

    @property
    def _to_next_row(self) -> Integers:
        edges = self.edges.copy()
        edges[-1] = self.plan.train.pri_samples
        return edges


def cleaned(cpi: Cpi, plan: Plan) -> Cleaned:
    source, pulses = cpi.samples, cpi.pulses
    if plan.train.dwell is not None:
        source = source.copy()
        for end, start in zip([0, *pulses.last], [*pulses.first, source.size], strict=True):
            source[end:start] = 0
    if plan.task.remove_leakage:
        length = math.ceil(pulses.shape.span) + 2
        remove_leakage(source, pulses.anchors[np.newaxis], length, pulses, pulses.anchors)
    found = _without_bursts(source, cpi, plan, False)
    if (gains := _gains(found.samples, found.still, cpi, plan)) is None:
        return found
    source, count = source.copy(), gains.size * plan.train.pri_samples
    source[plan.segments[0] :][:count].reshape(gains.size, -1)[:] /= gains[:, None]
    return _without_bursts(source, cpi, plan, True)


def _without_bursts(source: Complexes, cpi: Cpi, plan: Plan, levelled: bool) -> Cleaned:
    samples, still = _projected(source, plan, plan.removed)
    starts, edges = _blocks(plan, source.size)
    blanked = np.zeros((starts.size, edges.size - 1), dtype=np.bool_)
    found = Cleaned(plan, source, samples, plan.removed, still, levelled, starts, edges, blanked)
    for _ in range(_BLANKING_PASSES if plan.task.remove_clutter else 1):
        # The echo of another pulse is in a narrow band only now and then, but it is no burst.
        powers = cpi.wideband
        if powers is None:
            powers = bursts.block_powers(found.samples, starts, edges)
        if (more := _with_bursts(powers, found, cpi.floor)) is None:
            break
        found = found.blanking(more)
    return found


def _projected(source: Complexes, plan: Plan, removed: Removed) -> tuple[Complexes, Complexes]:
    if not plan.task.remove_clutter:
        masked = (
            (source.view(np.float32) * removed.mask).view(np.complex64)
            if removed.mask.size
            else source
        )
        return masked, _NONE
    samples, starts, length = source.copy(), plan.segments, plan.row_length
    still = np.zeros((removed.bounds.size - 1, length + PAIRS), dtype=np.complex64)
    remove_static(samples, starts[np.newaxis], length, removed, starts, still)
    return samples, still


def _gains(samples: Complexes, still: Complexes, cpi: Cpi, plan: Plan) -> Singles | None:
    """None unless the still scene shows that the receiver's gain moves."""
    removed, repeats = plan.removed, plan.removed.members.size - len(still)
    if repeats < _LEAST_REPEATS or plan.train.carriers.shape[1] > 1:
        return None
    changes = still_changes(samples, plan.segments, still, removed)
    return moving_gains(changes, removed, cpi.turned)


def _blocks(plan: Plan, size: int) -> tuple[Integers, Integers]:
    """Blocks of half a pulse or more, with a row for each PRI."""
    if plan.decimation:
        return plan.segments, np.arange(
            0, plan.row_length + 1, BLOCK // (1 + plan.task.remove_clutter)
        )
    pri = plan.train.pri_samples
    length = PAIRS * math.ceil(max(plan.pulses.shape.span / 2, _SHORTEST_BLOCK) / PAIRS)
    edges = np.arange(0, max(pri // length, 1) * length + 1, length)
    edges[-1] = pri
    if plan.task.remove_clutter:
        return plan.segments, edges
    return np.arange(-(-int(plan.pulses.anchors[0]) % pri), size, pri), edges


def _with_bursts(powers: Doubles, found: Cleaned, least_noise: float) -> NDArray[np.bool_] | None:
    """The blanked blocks, with those that are loud and their neighbours. None if none is loud."""
    plan, most = found.plan, powers.max()
    if most * powers.size <= bursts.LOUD / 2 * powers.sum() or most <= bursts.LOUD * powers.min():
        return None
    rank = max(len(powers) - (plan.train.starts.size + 1) // 2, 0)
    usual = np.partition(powers, rank, axis=0)[rank]
    noisy = sorted(filter(None, usual.tolist()))
    floor = max(noisy[len(noisy) // 4] if noisy else 0.0, least_noise)
    # An echo in the window walks through so many blocks during the CPI.
    dilation = max(abs(1 / stretch - 1) for stretch in plan.search.window.stretch)
    walk = dilation * 2 * plan.space.half_span * plan.pulses.rate / found.edges[1]
    if walk > 0.1:
        from scipy.ndimage import maximum_filter1d

        nearby = maximum_filter1d(powers.ravel(), 2 * math.ceil(walk) + 1)
        usual = np.partition(nearby.reshape(powers.shape), rank, axis=0)[rank]
        floor = max(floor, usual.min() / bursts.LOUD)
    limits, blanked, removed = bursts.limit_of(usual, floor), found.blanked.copy(), plan.removed
    # Where echoes may walk, all limits are higher, and the lowest quarter of them must do.
    clear = max(2 * bursts.LOUD * floor, sorted(limits.tolist())[limits.size // 4])
    if plan.decimation and plan.task.remove_clutter:
        powers = powers - _tone_powers(found, floor)[:, None]
    loud = bursts.blank_loud(powers, limits, clear, removed.members, removed.bounds, blanked)
    return blanked if loud else None


def _tone_powers(found: Cleaned, floor: float) -> Doubles:
    """The most that a steady tone may put into each down-converted row.

    Unlike a burst it is in all the rows of the carriers that it lies on, and beyond the echoes.
    Subtracting a carrier's mean can double its amplitude.
    """
    members, bounds = found.plan.removed.members, found.plan.removed.bounds
    ends = found.edges[[-max(found.edges.size // 4, 2), -1]]
    powers = bursts.block_powers(found.source, found.starts[members], ends)[:, 0]
    steady, levels = np.minimum.reduceat(powers, bounds[:-1]), np.empty(members.size)
    levels[members] = (4 * np.maximum(steady - floor, 0)).repeat(np.diff(bounds))
    return levels
