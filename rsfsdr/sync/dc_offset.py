"""Retune hopping puts every pulse on top of the receiver's DC offset, so that has to go."""

import math

import numpy as np

from rsfsdr.simd.arrays import Complexes


def remove_dc(dwells: Complexes, pulse_samples: float) -> None:
    """Subtract from each row what it holds where no pulse has an echo, if that is more than noise.

    The offset may be the same for all rows, or change with the LO.
    """
    count, length = dwells.shape
    if length < 3 * pulse_samples:
        return
    few = dwells[:, :: max(length // 24, 1)]
    middle = few.shape[1] // 2
    rough = np.sort(few.real)[:, middle] + 1j * np.sort(few.imag)[:, middle]
    numbers = np.ascontiguousarray(dwells - rough[:, None], np.complex64).view(np.float32)
    powers = np.einsum("kn,kn->n", numbers, numbers).reshape(-1, 2).sum(axis=1) / count
    noise = float(np.sort(powers)[length // 4])
    quiet = powers <= noise * (1 + 4 / math.sqrt(count))
    offsets = dwells @ (quiet / quiet.sum()).astype(np.complex64)
    common, offset_variance = offsets.mean(), noise / quiet.sum()
    scatter = float(np.mean(np.abs(offsets - common) ** 2))
    if scatter > offset_variance * (1 + 5 / math.sqrt(count)):
        dwells -= (common + (offsets - common) * (1 - offset_variance / scatter))[:, None]
    elif abs(common) ** 2 > 9 * offset_variance / count:
        dwells -= common
