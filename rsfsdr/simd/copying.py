"""Copy samples into the estimator's buffer, and inspect them on the way."""

import numpy as np

from rsfsdr.simd.arrays import Singles
from rsfsdr.simd.compiler import kernel
from rsfsdr.simd.lanes import WIDTH, load, magnitude, maxima, maximum, splat, store
from rsfsdr.simd.phasors import total


@kernel
def copy_and_measure(source: Singles, target: Singles) -> float:
    """Returns the largest magnitude among the values, or NaN if any is not finite."""
    largest, poison = splat(0.0), splat(0.0)
    whole = source.size // WIDTH * WIDTH
    for n in range(0, whole, WIDTH):
        values = load(source, n)
        store(target, n, values)
        largest = maximum(largest, magnitude(values))
        poison += values - values
    peak, flag = max(maxima(largest)), total(poison)
    for n in range(whole, source.size):
        target[n] = source[n]
        peak, flag = max(peak, abs(source[n])), flag + (source[n] - source[n])
    return float(np.float64(peak) + flag)
