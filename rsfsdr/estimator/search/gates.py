"""The kernels of the coarse search, joined so that Python has few calls to make."""

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.search.peaks import find_peaks
from rsfsdr.estimator.search.scan import Cells, scan
from rsfsdr.simd.arrays import Complexes, Doubles, Singles
from rsfsdr.simd.compiler import kernel


@kernel
def search_gates(
    gated: Complexes,
    cells: Cells,
    weights: Doubles,
    unscanned: NDArray[np.bool_],
    power: Singles,
    inverse: Doubles,
    losses: tuple[float, float],
    aliases: Doubles,
    levels: Doubles,
    shares: Doubles,
    barred: NDArray[np.bool_],
    limits: tuple[float, float, float, float, float],
) -> tuple[Doubles, int]:
    """Scan what has changed, and find the peaks of the gates that are not barred.

    The limits are the least power, the margin under the best peak, and a gate's own floor: the
    lesser of ``slope``·level and (``energy``·level − ``rest``)·share.
    """
    least, margin, slope, energy, rest = limits
    floors, changed = np.empty_like(levels), False
    for group in range(levels.shape[0]):
        for gate in range(levels.shape[1]):
            level = levels[group, gate]
            floor = max(min(slope * level, (energy * level - rest) * shares[group, gate]), least)
            floors[group, gate] = np.inf if barred[group, gate] else floor
            changed |= unscanned[group, gate]
    if changed:
        scan(gated, cells, weights, unscanned, power)
        unscanned[:] = False
    return find_peaks(gated, cells, weights, power, inverse, floors, margin, losses, aliases)
