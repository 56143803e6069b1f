"""Move samples from the receiver's clock and LO to the transmitter's."""

import math

from rsfsdr.estimator.compiler import kernel
from rsfsdr.estimator.kernels.lanes import PAIRS, load, splat, store
from rsfsdr.estimator.kernels.phasors import Complexes, Singles, pair_tone, times_j

#: Samples that share one set of taps. At 20 ppm that is an error of −70 dB.
BLOCK = 4 * PAIRS


@kernel
def resample(
    source: Complexes, first: float, clock: float, step: float, taps: Singles, out: Complexes
) -> None:
    """out[n] = source(first + n·(1 + clock))·exp(−j2π·n·step), for whole blocks of n.

    Row p of ``taps`` interpolates at p/(rows − 1) past its own sample number ``columns/2 − 1``.
    Blocks whose taps would reach outside the source are zero.
    """
    phases, count = taps.shape[0] - 1, taps.shape[1]
    angle = -math.tau * step * PAIRS
    advance_cos, advance_sin = math.cos(angle), math.sin(angle)
    for n in range(0, out.size - BLOCK + 1, BLOCK):
        place = first + n + (n + (BLOCK - 1) / 2) * clock
        whole = math.floor(place)
        row, start = taps[int((place - whole) * phases + 0.5)], whole + 1 - count // 2
        a = b = c = d = splat(0.0)
        if 0 <= start <= source.size - BLOCK - count - PAIRS:
            # Taps one register apart meet the same samples, so each load serves several.
            for offset in range(PAIRS):
                at = start + offset
                one, two = load(source, at), load(source, at + PAIRS)
                three = load(source, at + 2 * PAIRS)
                for tap in range(offset, count, PAIRS):
                    four, weight = load(source, start + tap + 3 * PAIRS), row[tap]
                    a, b = a + one * weight, b + two * weight
                    c, d = c + three * weight, d + four * weight
                    one, two, three = two, three, four
        cos, sin = pair_tone(-n * step, -step)
        at = n
        for values in (a, b, c, d):
            store(out, at, values * cos + times_j(values) * sin)
            cos, sin = cos * advance_cos - sin * advance_sin, sin * advance_cos + cos * advance_sin
            at += PAIRS
