"""Samples that cannot be used as they are: out of range, or filled in by a driver."""

import numpy as np

from rsfsdr.simd.arrays import Complexes

#: Outside this range of peak values, powers might not fit single precision.
_SAFE_PEAKS = 1e-6, 1e6
#: Noise that fills 95% of the samples leaves no runs of zeros this long around one of them.
_LONE = 4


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
    if sum(not pris[row].any() for row in np.flatnonzero(counts == 0)[:64]) < 2:
        return False
    return not _may_be_quiet(pris.ravel())


def _may_be_quiet(samples: Complexes) -> bool:
    """Whether zeros can be noise that stays under the converter's step, between louder signals.

    That is usual with 8 bits. A wider converter has noise of its own, unless it shows the lone
    single steps that noise under the step leaves among the zeros.
    """
    sizes = np.maximum(np.abs(samples.real), np.abs(samples.imag))
    places = np.flatnonzero(sizes)
    parts = np.abs(samples[places].view(np.float32))
    step = float(parts[parts > 0].min())
    if step >= 0.99 * 2**-7:
        levels = sizes[places] / step
        if levels.max() <= 2**7 + 0.5 and np.abs(levels - np.rint(levels)).max() < 0.01:
            return True
    apart = np.diff(places) > _LONE
    return bool(np.any(apart[:-1] & apart[1:] & (sizes[places[1:-1]] == step)))
