"""How far errors lie from the bound, and how sure that figure is."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from rsfsdr.output.origin import OUTLIER

CONFIDENCE = 0.95
#: The histogram covers this many √CRLB either side of zero.
REACH = OUTLIER
BINS = 48
MOST_BATCHES = 64
_LARGEST = 1e100


@dataclass(frozen=True)
class Ratio:
    """The RMS of deviations in units of √CRLB, and its confidence interval."""

    value: float
    low: float
    high: float


class Deviations:
    """Deviations of one quantity, each divided by its own √CRLB, in bounded memory.

    Dividing first gives every estimate the same weight. Otherwise a weak target on its bound would
    hide a strong one far above its own.
    """

    def __init__(self) -> None:
        self.count = 0
        #: Counts in even bins within ±REACH. The rest of ``count`` lies outside.
        self.histogram = [0] * BINS
        self._independent = 0.0
        self._squares = self._inner_squares = self._batch_squares = 0.0
        self._batches: list[float] = []
        self._batch_size = 1

    def add(self, deviation: float, std: float, overlap: float = 1.0) -> None:
        """It takes ``overlap`` such deviations to say as much as one independent of the rest."""
        if not (0 < std < math.inf and math.isfinite(deviation)):
            return
        value = deviation / std
        if (place := (value + REACH) * (BINS / (2 * REACH))) >= 0 and place < BINS:
            square = value * value
            self.histogram[int(place)] += 1
            self._inner_squares += square
        else:
            square = min(abs(value), _LARGEST) ** 2
        self.count += 1
        self._independent += 1 / overlap
        self._squares += square
        self._batch_squares += square
        if self.count % self._batch_size == 0:
            self._batches.append(self._batch_squares)
            self._batch_squares = 0.0
            if len(self._batches) == MOST_BATCHES:
                self._batches = np.reshape(self._batches, (-1, 2)).sum(axis=1).tolist()
                self._batch_size *= 2

    @property
    def outside(self) -> int:
        return self.count - sum(self.histogram)

    @property
    def rms(self) -> float:
        return math.sqrt(self._squares / self.count)

    @property
    def rms_inside(self) -> float:
        """Of the deviations within ±REACH, of which there must be one."""
        return math.sqrt(self._inner_squares / sum(self.histogram))

    def ratio(self) -> Ratio:
        """A χ² interval, widened if stretches of the run differ more than Gaussian noise would.

        A mean of ν squares has a relative variance of 2/ν. Wrong peaks and slow drift raise the
        variance between batches, and so lower ν.
        """
        degrees_of_freedom = max(self._independent, 1.0)
        if self._squares > 0 and len(self._batches) > 1:
            shares = np.array(self._batches) / self._squares
            # The unfinished batch counts too: it may hold the only wrong peak.
            rest = self._batch_squares / self._squares
            rest -= self.count % self._batch_size / self.count
            variance = shares.size * float(shares.var(ddof=1)) + rest * rest
            if variance > 0:
                degrees_of_freedom = min(degrees_of_freedom, max(2 / variance, 1.0))
        tails = np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2
        low, high = self.rms * np.sqrt(degrees_of_freedom / chdtri(degrees_of_freedom, tails))
        return Ratio(self.rms, float(low), float(high))
