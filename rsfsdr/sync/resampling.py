"""Move samples from the receiver's clock and LO to the transmitter's."""

import math

import numpy as np

from rsfsdr.simd.arrays import Complexes, Integers, Products, Singles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import PAIRS, load, splat, store
from rsfsdr.simd.phasors import pair_tone, times, times_j

#: Samples that share one set of taps. At 20 ppm that is an error of −70 dB.
BLOCK = 4 * PAIRS


@kernel
def resample(
    source: Complexes, first: float, clock: float, step: float, taps: Singles, out: Complexes
) -> None:
    """out[n] = source(first + n·(1 + clock))·exp(−j2π·n·step), for whole blocks of n.

    Row p of ``taps`` interpolates at p/(rows − 1) past its own sample number ``columns/2 − 1``.
    The columns are whole blocks too. Blocks whose taps reach outside the source are zero.
    """
    phases, count = taps.shape[0] - 1, taps.shape[1]
    angle = -math.tau * step * PAIRS
    advance_cos, advance_sin = math.cos(angle), math.sin(angle)
    for n in range(0, out.size - BLOCK + 1, BLOCK):
        place = first + n + (n + (BLOCK - 1) / 2) * clock
        whole = math.floor(place)
        row, start = np.uint64((place - whole) * phases + 0.5), whole + 1 - count // 2
        a = b = c = d = e = f = g = h = splat(0.0)
        if 0 <= start <= source.size - BLOCK - count - PAIRS:
            # Taps one register apart meet the same samples, so each load serves several.
            for first_tap in range(0, count, BLOCK):
                for tap in range(first_tap, first_tap + PAIRS):
                    at = start + tap
                    x0, x1 = load(source, at), load(source, at + PAIRS)
                    x2, x3 = load(source, at + 2 * PAIRS), load(source, at + 3 * PAIRS)
                    x4, x5 = load(source, at + 4 * PAIRS), load(source, at + 5 * PAIRS)
                    x6 = load(source, at + 6 * PAIRS)
                    w0, w1 = taps[row, np.uint64(tap)], taps[row, np.uint64(tap + PAIRS)]
                    w2 = taps[row, np.uint64(tap + 2 * PAIRS)]
                    w3 = taps[row, np.uint64(tap + 3 * PAIRS)]
                    a, b, c, d = a + x0 * w0, b + x1 * w0, c + x2 * w0, d + x3 * w0
                    e, f, g, h = e + x1 * w1, f + x2 * w1, g + x3 * w1, h + x4 * w1
                    a, b, c, d = a + x2 * w2, b + x3 * w2, c + x4 * w2, d + x5 * w2
                    e, f, g, h = e + x3 * w3, f + x4 * w3, g + x5 * w3, h + x6 * w3
        cos, sin = pair_tone(-n * step, -step)
        at = n
        for values in (a + e, b + f, c + g, d + h):
            store(out, at, values * cos + times_j(values) * sin)
            cos, sin = cos * advance_cos - sin * advance_sin, sin * advance_cos + cos * advance_sin
            at += PAIRS


@kernel
def turn_runs(samples: Complexes, edges: Integers, phasors: Products) -> None:
    """Multiply samples[edges[k]:edges[k + 1]] by phasors[k]."""
    for k in range(phasors.size):
        whole = edges[k] + (edges[k + 1] - edges[k]) // PAIRS * PAIRS
        for n in range(edges[k], whole, PAIRS):
            store(samples, n, times(load(samples, n), phasors[k]))
        for n in range(whole, edges[k + 1]):
            samples[n] *= phasors[k]
