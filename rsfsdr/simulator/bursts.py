"""Bursts of noise, as from Wi-Fi, which start at random."""

import math

import numpy as np
from scipy.special import gammaln

from rsfsdr.config.scene import Bursts
from rsfsdr.simd.arrays import Singles
from rsfsdr.simulator.seeding import uniform

#: Events to a page of draws, on average, and more than any page will ever hold.
_PER_PAGE, _MOST = 16, 96
_COUNTS = np.arange(_MOST)
_POISSON = np.cumsum(np.exp(_COUNTS * math.log(_PER_PAGE) - _PER_PAGE - gammaln(_COUNTS + 1)))


def onsets(seed: int, name: str, spacing: float, first: int, end: int) -> list[int]:
    """The ticks from ``first`` up to ``end`` of a Poisson process with this mean spacing."""
    size, ticks = max(round(_PER_PAGE * spacing), 1), []
    for page in range(first // size, (end - 1) // size + 1):
        draws = uniform(seed, f"{name} {page}", _MOST + 1)
        count = np.searchsorted(_POISSON, draws[0])
        ticks += [page * size + int(draw * size) for draw in draws[1 : 1 + count]]
    return sorted(tick for tick in ticks if first <= tick < end)


def raise_noise(noise: Singles, tick: int, bursts: Bursts, seed: int, rate: float) -> None:
    """Scale white noise, a row to a tick, as if the bursts' own noise were added to it.

    Bursts of length L that start every S cover 1 − exp(−L/S) of the time.
    """
    if bursts.power_db is None:
        return
    length = max(round(bursts.length * rate), 1)
    spacing, done = length / -math.log1p(-bursts.duty), 0
    for onset in onsets(seed, "bursts", spacing, tick - length + 1, tick + len(noise)):
        start, done = max(onset - tick, done), onset - tick + length
        noise[start:done] *= math.sqrt(1 + 10 ** (bursts.power_db / 10))
