"""How much of an echo is left at each velocity, where the disturbance has taken pulses or modes.

The coarse search divides by it, so that the noise is the same in all of its cells.
"""

import numpy as np
from numpy.typing import NDArray

from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.simd.compiler import kernel


@kernel
def polynomial_powers(
    phasors: Complexes, members: Integers, bounds: Integers, polynomials: Doubles
) -> Singles:
    """|Σ_k u_q(t_k)·phasors[k, v]|²/K as [cell, v], and 0 for each carrier's mean."""
    count, velocities = phasors.shape
    powers = np.zeros((members.size, velocities), dtype=np.float32)
    numbers, total = phasors.view(np.float32), np.empty(2 * velocities, dtype=np.float32)
    for run in range(bounds.size - 1):
        for cell in range(bounds[run] + 1, bounds[run + 1]):
            total[:] = 0
            for member in range(bounds[run], bounds[run + 1]):
                weight, row = (
                    np.float32(polynomials[cell, member - bounds[run]]),
                    numbers[members[member]],
                )
                for n in range(total.size):
                    total[n] += weight * row[n]
            for v in range(velocities):
                powers[cell, v] = (total[2 * v] ** 2 + total[2 * v + 1] ** 2) / count
    return powers


@kernel
def unblanked_shares(
    phasors: Complexes, members: Integers, bounds: Integers, kept: NDArray[np.bool_]
) -> Singles:
    """What clutter removal leaves as [gate, v], if it has only the ``kept[pulse, gate]``."""
    count, velocities = phasors.shape
    shares = np.zeros((kept.shape[1], velocities), dtype=np.float32)
    numbers, total = phasors.view(np.float32), np.empty(2 * velocities, dtype=np.float32)
    for gate in range(kept.shape[1]):
        changed = gate == 0
        for k in range(count):
            changed |= kept[k, gate] != kept[k, gate - 1]
        for v in range(velocities * (not changed)):
            shares[gate, v] = shares[gate - 1, v]
        for run in range((bounds.size - 1) * changed):
            total[:], pulses = 0, 0
            for k in members[bounds[run] : bounds[run + 1]]:
                if kept[k, gate]:
                    pulses += 1
                    for n in range(total.size):
                        total[n] += numbers[k, n]
            for v in range(velocities * (pulses > 1)):
                mean = (total[2 * v] ** 2 + total[2 * v + 1] ** 2) / pulses
                shares[gate, v] += (pulses - mean) / count
    return shares
