"""The kernels of the coarse search, joined so that Python has few calls to make."""

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.search.peaks import POWER, find_peaks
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
    ceiling: float,
) -> tuple[Doubles, int]:
    """Find the peaks of the gates that are not barred, and scan what that needs.

    The limits are the least power, the margin under the best peak, and a gate's own floor: the
    lesser of ``slope``·level and (``energy``·level − ``rest``)·share. No peak tops ``ceiling``
    times its gate's level, so beside a strong one the gates of noise can wait.
    """
    least, margin, slope, energy, rest = limits
    floors, chosen, top = np.empty_like(levels), np.empty_like(unscanned), 0.0
    for group in range(levels.shape[0]):
        for gate in range(levels.shape[1]):
            top = max(top, levels[group, gate] * (not barred[group, gate]))
    # At first a guess, from the fullest gate.
    needed = 0.8 * losses[1] * (energy * top - rest - margin)
    while True:
        changed = waiting = False
        for group in range(levels.shape[0]):
            for gate in range(levels.shape[1]):
                level = levels[group, gate]
                waits = unscanned[group, gate] and ceiling * level < needed
                chosen[group, gate] = unscanned[group, gate] and not waits
                changed, waiting = changed | chosen[group, gate], waiting | waits
                unscanned[group, gate] = waits
                floor = min(slope * level, (energy * level - rest) * shares[group, gate])
                floors[group, gate] = np.inf if waits or barred[group, gate] else max(floor, least)
        if changed:
            scan(gated, cells, weights, chosen, power)
        peaks, count = find_peaks(
            gated, cells, weights, power, inverse, floors, margin, losses, aliases
        )
        enough = losses[1] * (peaks[0, POWER] - margin) if count else 0.0
        if not (waiting and enough < needed):
            return peaks, count
        needed = enough
