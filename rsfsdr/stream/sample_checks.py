"""Samples that cannot be used as they are: out of range, or filled in by a driver."""

import numpy as np

from rsfsdr.simd.arrays import Complexes

#: Outside this range of peak values, powers might not fit single precision.
_SAFE_PEAKS = 1e-6, 1e6


def rescale(samples: Complexes, peak: float) -> bool:
    """Divide by the peak where that is needed, and say whether it was."""
    if not peak or _SAFE_PEAKS[0] < peak < _SAFE_PEAKS[1]:
        return False
    samples[:] = samples.astype(np.complex128) / peak
    return True


def is_zero_filled(pris: Complexes) -> bool:
    """Some drivers put zeros in place of lost samples: whole PRIs of them, among noisy ones."""
    if np.count_nonzero(pris[:, -1]) == len(pris):
        return False
    counts = np.count_nonzero(pris[:, -256:], axis=1)
    if counts.max() < 0.95 * min(pris.shape[1], 256):
        return False
    return sum(not pris[row].any() for row in np.flatnonzero(counts == 0)[:64]) >= 2
