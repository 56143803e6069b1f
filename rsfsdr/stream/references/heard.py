"""The samples around one CPI, as a lock is fitted to them."""

from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.plan import padding
from rsfsdr.results.reports import Status
from rsfsdr.simd.arrays import Complexes
from rsfsdr.simd.recycling import Recycler
from rsfsdr.stream.backlog import Backlog, Reading
from rsfsdr.stream.framing import Attempt
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.lock import MOST_TAPS


class Heard(NamedTuple):
    """They begin at number ``origin``, on the receiver's clock, and both ends are zeros."""

    samples: Complexes
    origin: int
    reading: Reading
    real: bool


class Reader:
    def __init__(self, layout: Layout, reach: tuple[int, int], channel: int) -> None:
        self._reach, self._recycler, self._channel = reach, Recycler(), channel
        self._padding = padding(layout.config.train()) + MOST_TAPS

    def read(self, backlog: Backlog, attempt: Attempt) -> Heard | Status:
        first, last = (attempt.lock.start + offset for offset in self._reach)
        if (excerpt := backlog.around(attempt.own, (first, last))) is None:
            return "gap"
        origin = first - self._padding
        samples = self._recycler.empty((last + self._padding - origin,), np.complex64)
        reading = excerpt.read(samples, origin, attempt.own, self._channel)
        return "invalid" if reading is None else Heard(samples, origin, reading, excerpt.real)
