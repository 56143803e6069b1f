"""A random process that can be drawn in any block of the stream without drawing those before it.

    dx = −λ·x·dt + dW

has the spectrum 1/(λ² + (2πf)²), flat up to a corner and falling as 1/f² above. As λ → 0 it is a
random walk. Its values at the blocks' edges come from halving one long interval again and again
(Lévy's construction). Midway between a and b, at a distance h from each, x is normal with

    mean (a + b)/(2·cosh λh),    variance tanh(λh)/2λ.
"""

import math
from functools import lru_cache

import numpy as np

from rsfsdr.simd.arrays import Doubles, Integers
from rsfsdr.simulator.kernels import markov_walk
from rsfsdr.simulator.seeding import gaussian

_BLOCKS = 2**64
#: No stream is long enough to tell this from 0, at which the formulas would need their limits.
_LEAST_DECAY = 1e-60


class MarkovProcess:
    """Time is in ticks. With a ``decay`` λ the process is stationary; with 0 it starts from 0."""

    def __init__(self, seed: int, name: str, decay: float, block: int) -> None:
        self._seed, self._name, self._block = seed, name, block
        self._decay = max(decay, _LEAST_DECAY)
        self._start = self._draw(0) / math.sqrt(2 * decay) if decay else 0.0
        self._edge = lru_cache(maxsize=256)(self._draw_edge)

    def values(self, number: int, ticks: Integers) -> Doubles:
        """At some rising ticks, counted from the start of block ``number``."""
        decay, block = self._decay, self._block
        draws = gaussian(self._seed, f"{self._name} block {number}", ticks.size + 1)
        free = markov_walk(self._edge(number), decay, np.append(ticks, block), draws)
        # Tie the free walk to the next edge, by the share sinh(λt)/sinh(λT) of its miss.
        share = np.exp(np.maximum(decay * (ticks - block), -100)) * np.expm1(-2 * decay * ticks)
        miss = self._edge(number + 1) - free[-1]
        return np.asarray(free[:-1] + share * (miss / math.expm1(-2 * decay * block)))

    def _draw(self, number: int) -> float:
        return float(gaussian(self._seed, f"{self._name} edge {number}", 1)[0])

    def _draw_edge(self, number: int) -> float:
        if number == 0:
            return self._start
        half = number & -number
        decay, span = self._decay, half * self._block
        kept = math.exp(-decay * span)
        if number == _BLOCKS:
            mean, variance = kept * self._start, -math.expm1(-2 * decay * span) / (2 * decay)
        else:
            mean = (self._edge(number - half) + self._edge(number + half)) * kept / (1 + kept**2)
            variance = math.tanh(decay * span) / (2 * decay)
        return mean + math.sqrt(variance) * self._draw(number)
