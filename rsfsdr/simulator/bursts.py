"""Bursts of noise, as from Wi-Fi, which start at random."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import gammaln

from rsfsdr.config import Config
from rsfsdr.config.scene import Bursts
from rsfsdr.simd.arrays import Complexes, Singles
from rsfsdr.simulator.elements import Element, direction
from rsfsdr.simulator.seeding import gaussian, uniform

#: Events to a page of draws, on average, and more than any page will ever hold.
_PER_PAGE, _MOST = 16, 96
#: An array hears the bursts' noise in pieces of so many ticks.
_PIECE = 2048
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
    """Scale white noise, a row to a tick, as if the bursts' own noise were added to it."""
    if bursts.power_db is None:
        return
    for span in _spans(bursts, seed, rate, tick, len(noise)):
        noise[span] *= math.sqrt(1 + 10 ** (bursts.power_db / 10))


def add_bursts(
    signals: Sequence[Complexes],
    elements: Sequence[Element],
    tick: int,
    config: Config,
    rate: float,
) -> None:
    """The same noise in every element, as a plane wave from one far source."""
    bursts, seed, count = config.scene.bursts, config.scene.seed, signals[0].size
    if bursts.power_db is None:
        return
    # Each part of the receiver's noise has this σ.
    size = (0.5 if config.center == 0 else math.sqrt(0.5)) * 10 ** (bursts.power_db / 20)
    margin, sine = max(element.margin(rate) for element in elements), direction(seed, "bursts")
    pieces = range((tick - margin) // _PIECE, (tick + count + margin) // _PIECE + 1)
    gates = np.zeros((len(pieces), _PIECE), dtype=bool)
    for span in _spans(bursts, seed, rate, pieces[0] * _PIECE, gates.size):
        gates.reshape(-1)[span] = True
    rows = np.flatnonzero(gates.any(axis=1))
    white = np.array([gaussian(seed, f"burst {pieces[row]}", 2 * _PIECE) for row in rows], "f4")
    sent = size * white.reshape(-1, 2 * _PIECE).view(np.complex64) * gates[rows]
    for signal, element in zip(signals, elements, strict=True):
        for row, wave in zip(rows, element.receive(sent, sine, rate, config.center), strict=True):
            start = pieces[row] * _PIECE - element.margin(rate) - tick
            inside = wave[max(-start, 0) : max(count - start, 0)]
            signal[max(start, 0) :][: inside.size] += inside


def _spans(bursts: Bursts, seed: int, rate: float, tick: int, count: int) -> Iterator[slice]:
    """What they cover of so many ticks. With the length L and the spacing S, 1 − exp(−L/S)."""
    length = max(round(bursts.length * rate), 1)
    spacing, done = length / -math.log1p(-bursts.duty), 0
    for onset in onsets(seed, "bursts", spacing, tick - length + 1, tick + count):
        start, done = max(onset - tick, done), onset - tick + length
        yield slice(start, done)
