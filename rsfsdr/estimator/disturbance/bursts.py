"""Bursts and clicks: stretches of samples far louder than the same stretch of other PRIs.

Echoes come back in every PRI, so they never stand out in this way. A block of samples is blanked
if its power is over

    LOUD·floor + SPREAD·(usual − floor),

where ``usual`` is the median over the pulses at that place in the PRI, and the floor is the noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Bytes, Complexes, Doubles, Integers, Singles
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


@kernel
def blank_loud(
    powers: Doubles, limits: Doubles, clear: float, members: Integers, bounds: Integers,
    blanked: NDArray[np.bool_],
) -> bool:  # fmt: skip
    """Blank the blocks that are over their limits, and their neighbours. False if none is.

    Under a strong echo a burst may not show, so it is taken to last up to a block whose limit is
    no more than ``clear``.
    """
    (rows, blocks), found = powers.shape, False
    loud = np.zeros(powers.shape, np.bool_)
    for row in range(rows):
        for block in range(blocks):
            loud[row, block] = powers[row, block] > limits[block]
    # Clutter removal has spread a part of each burst over the other pulses of its carrier.
    for run in range(bounds.size - 1):
        for block in range(blocks):
            most = 0.0
            for member in range(bounds[run], bounds[run + 1]):
                most = max(most, powers[members[member], block])
            for member in range(bounds[run], bounds[run + 1]):
                loud[members[member], block] &= 2 * powers[members[member], block] > most
    for row in range(rows):
        for block in range(blocks):
            for step in range(-1, 2 if loud[row, block] else -1, 2):
                blanked[row, block], found, n = True, True, row * blocks + block + step
                while 0 <= n < powers.size:
                    blanked[n // blocks, n % blocks] = True
                    if loud[n // blocks, n % blocks] or limits[n % blocks] <= clear:
                        break
                    n += step
    return found


@kernel
def fill_mask(
    blanked: NDArray[np.bool_], first: int, edges: Integers, members: Integers, bounds: Integers,
    mask: Bytes,
) -> Singles:  # fmt: skip
    """Returns the share of its usual noise power that each block has left."""
    left = np.empty(blanked.shape, np.float32)
    for n in range(mask.size):
        mask[n] = 1
    for row in range(len(blanked)):
        for block in range(edges.size - 1):
            left[row, block], start = not blanked[row, block], first + row * edges[-1]
            if blanked[row, block]:
                low, high = max(start + edges[block], 0), max(start + edges[block + 1], 0)
                for n in range(np.uint64(2 * low), np.uint64(min(2 * high, mask.size))):
                    mask[n] = 0
    # The mean of fewer pulses takes more of each.
    for run in range(bounds.size - 1):
        sent = bounds[run + 1] - bounds[run]
        for block in range(edges.size - 1):
            kept = 0
            for member in range(bounds[run], bounds[run + 1]):
                kept += not blanked[members[member], block]
            share = (1 - 1 / max(kept, 1)) * sent / max(sent - 1, 1)
            for member in range(bounds[run], bounds[run + 1]):
                left[members[member], block] *= share
    return left


@kernel
def look_up(left: Singles, edges: Integers, onsets: Doubles, stride: int, gates: int) -> Singles:
    """``left`` at the samples onsets[k] + gate·stride, as [k, gate]."""
    shares, (rows, blocks) = np.empty((onsets.size, gates), np.float32), left.shape
    pri, per_sample = edges[-1], 1 / edges[1]
    for k, onset in enumerate(onsets):
        row, within = divmod(math.floor(onset), pri)
        for gate in range(gates):
            while within >= pri:
                row, within = row + 1, within - pri
            block = min(int((within + 0.5) * per_sample), blocks - 1)
            shares[k, gate] = left[np.uint64(min(max(row, 0), rows - 1)), np.uint64(block)]
            within += stride
    return shares


class Blanking:
    """The blocks of one buffer, with a row for each PRI, and which of them are blanked."""

    def __init__(self, plan: Plan, size: int) -> None:
        self._plan, self._size, pri = plan, size, plan.train.pri_samples
        span = plan.pulses.width * plan.pulses.rate
        length = PAIRS * math.ceil(max(span / 2, _SHORTEST_BLOCK) / PAIRS)
        self._edges = np.arange(0, max(pri // length, 1) * length + 1, length)
        self._edges[-1] = pri
        if plan.task.remove_clutter:
            self._first, rows = int(plan.segments[0]), plan.segments.size
        else:
            self._first = -(-int(plan.pulses.anchors[0]) % pri)
            rows = -((self._first - size) // pri)
        self._starts = np.arange(self._first, self._first + pri * rows, pri)
        self.blanked = np.zeros((rows, self._edges.size - 1), dtype=np.bool_)

    def find(self, samples: Complexes, least_noise: float) -> bool:
        """Blank the blocks that are loud, and their neighbours. False if there are no more."""
        powers, removed = block_powers(samples, self._starts, self._edges), self._plan.removed
        most = powers.max()
        if most * powers.size <= LOUD / 2 * powers.sum() or most <= LOUD * powers.min():
            return False
        limits, floor = self._limits(powers, least_noise)
        # Where echoes may walk, all limits are higher, and the lowest quarter of them must do.
        clear = max(2 * LOUD * floor, sorted(limits.tolist())[limits.size // 4])
        return blank_loud(powers, limits, clear, removed.members, removed.bounds, self.blanked)

    def widen(self, low: int, high: int) -> tuple[NDArray[np.bool_], bool]:
        """Blank samples low ≤ n < high of each PRI wholly or not at all, in clutter removal.

        Returns which pulses keep them, and whether anything more was blanked.
        """
        length, blocks = self._edges.item(1), self._edges.size - 1
        part = self.blanked[:, min(low // length, blocks - 1) : (high - 1) // length + 1]
        counts = part.sum(axis=1)
        touched = counts > 0
        part[touched] = True
        return ~touched, any(count < part.shape[1] for count in counts[touched].tolist())

    def mask(self) -> Bytes:
        """As ``Removed.mask``. From now on ``shares`` goes with it."""
        mask, removed = _MASKS.empty((2 * self._size,), np.uint8), self._plan.removed
        self._left = fill_mask(
            self.blanked, self._first, self._edges, removed.members, removed.bounds, mask
        )
        return mask

    def shares(self, onsets: Doubles, stride: int, gates: int) -> Singles:
        """The share of its usual noise power that is left, from each of these samples on."""
        return look_up(self._left, self._edges, onsets - self._first, stride, gates)

    def _limits(self, powers: Doubles, least_noise: float) -> tuple[Doubles, float]:
        """The most power that each block of a PRI may have, and the floor."""
        plan = self._plan
        rank = max(len(powers) - (plan.train.starts.size + 1) // 2, 0)
        usual = np.partition(powers, rank, axis=0)[rank]
        noisy = sorted(filter(None, usual.tolist()))
        floor = max(noisy[len(noisy) // 4] if noisy else 0.0, least_noise)
        # An echo in the window walks through so many blocks during the CPI.
        dilation = max(abs(1 / stretch - 1) for stretch in plan.window.stretch)
        walk = dilation * 2 * plan.longest_slow_time * plan.pulses.rate / self._edges[1]
        if walk > 0.1:
            from scipy.ndimage import maximum_filter1d

            nearby = maximum_filter1d(powers.ravel(), 2 * math.ceil(walk) + 1)
            usual = np.partition(nearby.reshape(powers.shape), rank, axis=0)[rank]
            floor = max(floor, usual.min() / LOUD)
        return LOUD * floor + SPREAD * np.maximum(usual - floor, 0.0), floor
