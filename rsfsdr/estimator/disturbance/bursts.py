"""Bursts and clicks: stretches of samples far louder than the same stretch of other PRIs.

Echoes come back in every PRI, so they never stand out in this way. A block of samples is blanked
if its power is over

    LOUD·floor + SPREAD·(usual − floor),

where ``usual`` is the median over the pulses at that place in the PRI, and the floor is the noise.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import PAIRS, less, load, pair_ramp, splat
from rsfsdr.simd.phasors import total
from rsfsdr.simd.recycling import Recycler

#: Noise alone makes 32 real samples this loud in under 1 of 10¹² blocks.
LOUD = 4.0
#: What varies the most from pulse to pulse is one real value, such as an LO's phase. Its square
#: is this many times its median in 1 of 10⁵ pulses.
SPREAD = 43.0
_SHORTEST_BLOCK = 32
_MASKS = Recycler()


@kernel
def block_powers(samples: Complexes, starts: Integers, edges: Integers) -> Doubles:
    """The mean power between ``edges``, which count from each of the ``starts``."""
    powers = np.empty((starts.size, edges.size - 1))
    for row, start in enumerate(starts):
        for block in range(edges.size - 1):
            low = max(start + edges[block], 0)
            high = min(start + edges[block + 1], samples.size - PAIRS)
            energy, whole = splat(0.0), low + max(high - low, 0) // PAIRS * PAIRS
            for n in range(low, whole, PAIRS):
                values = load(samples, n)
                energy += values * values
            if whole < high:
                values = load(samples, whole) * less(pair_ramp(1.0), high - whole - 0.5)
                energy += values * values
            powers[row, block] = total(energy) / (edges[block + 1] - edges[block])
    return powers


class Blanking:
    """The blocks of one buffer, with a row for each PRI, and which of them are blanked."""

    def __init__(self, plan: Plan, size: int) -> None:
        self._plan, self._size, pri = plan, size, plan.train.pri_samples
        span = plan.pulses.width * plan.pulses.rate
        length = PAIRS * math.ceil(max(span / 2, _SHORTEST_BLOCK) / PAIRS)
        self._edges = np.arange(max(pri // length, 1) + 1) * length
        self._edges[-1] = pri
        if plan.task.remove_clutter:
            self._first, rows = int(plan.segments[0]), plan.segments.size
        else:
            self._first = -(-int(plan.pulses.anchors[0]) % pri)
            rows = -((self._first - size) // pri)
        self._starts = self._first + pri * np.arange(rows)
        self.blanked = np.zeros((rows, self._edges.size - 1), dtype=np.bool_)

    def find(self, samples: Complexes, least_noise: float) -> bool:
        """Blank the blocks that are loud, and their neighbours. False if there are no more."""
        plan = self._plan
        powers = block_powers(samples, self._starts, self._edges)
        if powers.max() <= max(LOUD * powers.min(), LOUD / 2 * powers.mean()):
            return False
        limits, floor = self._limits(powers, least_noise)
        loud = powers > limits
        if not loud.any():
            return False
        if plan.task.remove_clutter:
            # The mean has spread a part of each burst over the other pulses of its carrier.
            loud &= 2 * powers > self._by_carrier(np.maximum, powers)
        # Under a strong echo a burst may not show, so it is taken to last until it shows no more.
        # Where echoes may walk, all limits are higher, and the lowest quarter of them must do.
        clear = limits <= max(2 * LOUD * floor, np.sort(limits)[limits.size // 4])
        telling = np.flatnonzero(np.tile(clear, len(loud)) | loud.ravel())
        spread = np.interp(np.arange(loud.size), telling, loud.ravel()[telling]) > 0
        self.blanked |= maximum_filter1d(spread, 3).reshape(loud.shape)
        return True

    def widen(self, low: int, high: int) -> tuple[NDArray[np.bool_], bool]:
        """Blank samples low ≤ n < high of each PRI wholly or not at all, in clutter removal.

        Returns which pulses keep them, and whether anything more was blanked.
        """
        first, last = np.searchsorted(self._edges[1:-1], [low, high - 1], side="right")
        part = self.blanked[:, first : last + 1]
        touched, before = part.any(axis=1), part.sum()
        part[touched] = True
        return np.asarray(~touched), bool(part.sum() > before)

    def mask(self) -> Singles:
        """As ``Removed.mask``. From now on ``shares`` goes with it."""
        self._left = left = (~self.blanked).astype(np.float32)
        if self._plan.task.remove_clutter:
            counts = np.maximum(self._by_carrier(np.add, left), 1)
            sent = self._by_carrier(np.add, np.ones((len(left), 1), np.float32))
            left *= (1 - 1 / counts) * sent / np.maximum(sent - 1, 1)
        lengths = 2 * np.tile(np.diff(self._edges), len(self.blanked))
        ends = np.clip(2 * self._first + np.cumsum(np.r_[0, lengths]), 0, 2 * self._size)
        mask, blocks = _MASKS.empty((2 * self._size,), np.float32), self.blanked.ravel()
        mask.fill(1)
        changes = np.flatnonzero(np.diff(blocks, prepend=False, append=False))
        for start, end in ends[changes].reshape(-1, 2).tolist():
            mask[start:end] = 0
        return mask

    def shares(self, places: Doubles) -> Singles:
        """The share of its usual noise power that is left at each of these samples."""
        left = self._left
        rows, within = np.divmod(places.astype(np.int64) - self._first, self._edges[-1])
        blocks = np.minimum(within // self._edges[1], left.shape[1] - 1)
        return np.asarray(left.take(rows * left.shape[1] + blocks, mode="clip"))

    def _by_carrier(self, combine: np.ufunc, values: NDArray[np.floating]) -> Singles:
        members, bounds = self._plan.removed.members, self._plan.removed.bounds
        combined = np.empty(values.shape, np.float32)
        runs = combine.reduceat(values[members], bounds[:-1])
        combined[members] = np.repeat(runs, np.diff(bounds), axis=0)
        return combined

    def _limits(self, powers: Doubles, least_noise: float) -> tuple[Doubles, float]:
        """The most power that each block of a PRI may have, and the floor."""
        plan = self._plan
        rank = max(len(powers) - (plan.train.starts.size + 1) // 2, 0)
        usual = np.partition(powers, rank, axis=0)[rank]
        noisy = np.sort(usual[usual > 0])
        floor = max(noisy[noisy.size // 4] if noisy.size else 0.0, least_noise)
        # An echo in the window walks through so many blocks during the CPI.
        dilation = max(abs(1 / stretch - 1) for stretch in plan.window.stretch)
        walk = dilation * 2 * plan.longest_slow_time * plan.pulses.rate / self._edges[1]
        if walk > 0.1:
            nearby = maximum_filter1d(powers.ravel(), 2 * math.ceil(walk) + 1)
            usual = np.partition(nearby.reshape(powers.shape), rank, axis=0)[rank]
            floor = max(floor, usual.min() / LOUD)
        return LOUD * floor + SPREAD * np.maximum(usual - floor, 0.0), floor
