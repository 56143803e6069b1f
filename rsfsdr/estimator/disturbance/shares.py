"""How much of an echo is left in each gate and velocity, where pulses or modes were taken.

The coarse search divides by it, so that the noise is the same in all of its cells.
"""

import numpy as np

from rsfsdr.estimator.disturbance.clutter import LEAST_SHARE
from rsfsdr.simd.arrays import Doubles, Integers, Singles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import WIDTH, less, load, maximum, splat, store


class GateShares:
    """Each [group, gate] keeps its ``usual`` share of the white noise, times what is ``left``."""

    def __init__(self, usual: Doubles, left: Doubles | float, degrees_of_freedom: float) -> None:
        shares = np.maximum(usual * left, LEAST_SHARE / 4)
        #: What makes the noise equal in all gates, and each one's share over the usual.
        self.scales, self.ratios = 1 / np.sqrt(shares), shares / usual
        #: The share of the independent noise values that each keeps, and their number.
        self.kept = np.maximum(np.minimum(self.ratios, 1.0), 1 / degrees_of_freedom)
        self.degrees = self.kept * degrees_of_freedom


@kernel
def polynomial_powers(
    phasors: Singles, members: Integers, bounds: Integers, polynomials: Singles, cells: int
) -> Singles:
    """|Σ_k u_q(t_k)·phasor[k, v]|²/K as [cell, v], and 0 for each carrier's mean.

    The ``phasors`` are given as [k, real or imaginary part, v].
    """
    count, _, velocities = phasors.shape
    powers = np.zeros((cells, velocities), dtype=np.float32)
    for run in range(bounds.size - 1):
        for cell in range(bounds[run] + 1, bounds[run + 1]):
            for v in range(0, velocities, WIDTH):
                real = imag = splat(0.0)
                for member in range(bounds[run], bounds[run + 1]):
                    weight = polynomials[cell, member - bounds[run]]
                    at = 2 * members[member] * velocities + v
                    real += load(phasors, at) * weight
                    imag += load(phasors, at + velocities) * weight
                store(powers, cell * velocities + v, (real * real + imag * imag) * (1 / count))
    return powers


@kernel
def unblanked_shares(
    phasors: Singles, members: Integers, bounds: Integers, left: Singles
) -> Singles:
    """What clutter removal leaves as [gate, v], of the pulses with some ``left[pulse, gate]``."""
    count, _, velocities = phasors.shape
    shares = np.empty((left.shape[1], velocities), dtype=np.float32)
    for gate in range(left.shape[1]):
        changed = gate == 0
        for k in range(count):
            changed |= (left[k, gate] > 0) != (left[k, gate - 1] > 0)
        for v in range(0, velocities, WIDTH):
            share = splat(0.0) if changed else load(shares, (gate - 1) * velocities + v)
            for run in range((bounds.size - 1) * changed):
                real, imag, pulses = splat(0.0), splat(0.0), 0
                for member in range(bounds[run], bounds[run + 1]):
                    if left[members[member], gate] > 0:
                        at, pulses = 2 * members[member] * velocities + v, pulses + 1
                        real, imag = real + load(phasors, at), imag + load(phasors, at + velocities)
                if pulses > 1:
                    share += (pulses - (real * real + imag * imag) * (1 / pulses)) * (1 / count)
            store(shares, gate * velocities + v, share)
    return shares


@kernel
def equalise(shares: Singles, ratios: Doubles, gains: Singles, least: float) -> None:
    """Turn shares[gate, v]/ratios[gate] into its inverse, or 0 if it or the ``gains`` are low."""
    gates, velocities = shares.shape
    for gate in range(gates):
        for v in range(0, velocities, WIDTH):
            share = load(shares, gate * velocities + v) * (1 / ratios[gate])
            visible = less(0.0, load(gains, v)) * (1.0 - less(share, least))
            store(shares, gate * velocities + v, visible / maximum(share, least))
