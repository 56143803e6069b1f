"""Frame a stream by its direct path: acquire, follow, and acquire again after a slip."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rsfsdr.estimator.disturbance import clutter
from rsfsdr.estimator.plan import padding
from rsfsdr.simd.recycling import Recycler
from rsfsdr.stream.framing import Frame, Framer, Locked
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.acquisition import Acquisition
from rsfsdr.sync.direct_path import direct_path_of
from rsfsdr.sync.direct_sound import DirectSound
from rsfsdr.sync.image import remove_image
from rsfsdr.sync.lock import MOST_CLOCK, MOST_TAPS, Lock

log = logging.getLogger(__name__)

#: After so many CPIs in a row without lock, the user is told what to look at.
_PATIENCE = 3
#: In turns. It leaves less of the direct path than single precision does.
_UNSEEN_STEP = 1e-6


class DirectFramer(Framer):
    """CPIs are numbered in a row. Those without lock stand one CPI length after the last."""

    def __init__(self, layout: Layout, acquisition: DirectSound | None = None) -> None:
        super().__init__(layout)
        config, train = self.config, self.config.train()
        self._length = config.cpi_samples
        self._acquisition = acquisition or Acquisition(config)
        #: Carriers must come twice for the fit to tell ripple from drift.
        self._most_history = clutter.HISTORY if clutter.needs_history(train) else 0
        self._span = math.ceil(train.envelope.width * train.sample_rate)
        before = min(layout.first, -self._most_history * self._length)
        slack = math.ceil(2 * MOST_CLOCK * (layout.last - before)) + MOST_TAPS
        self._reach = before - slack - self._span, layout.last + slack
        #: A code that repeats within the CPI fits at each repeat. If the LO's phase steps where a
        #: CPI begins, only one of them is right.
        self._sweeps = range(0, self._length, layout.task.period * config.pri_samples)
        if abs(math.remainder(config.center * config.cpi_seconds, 1)) < _UNSEEN_STEP:
            self._sweeps = self._sweeps[:1]
        self._recycler = Recycler()
        self._padding = padding(train) + MOST_TAPS
        self._cpi = self._next = self._history = self._failures = 0
        #: The first sample of the stream, until the first frame.
        self._beginning: int | None = None
        self._locks: list[list[Lock]] | None = None
        self._lock: Lock | None = None

    def begin(self, sample: int) -> None:
        self._beginning = self._next = sample
        self._cpi = sample // self._length

    def slip(self, sample: int) -> None:
        """The backlog shows it as a gap, and the lock is checked after every gap."""

    def frames(self, ended: bool) -> Iterator[Frame]:
        while frame := self._next_frame(ended):
            self._failures = self._failures + 1 if frame.status == "unsynced" else 0
            if self._failures == _PATIENCE:
                log.warning("No lock on the direct path. %s", self._no_lock())
            self._cpi, self._beginning, self._locks = self._cpi + 1, None, None
            self._history = min(self._history + 1, self._most_history) * (frame.status == "ok")
            self._next = self._lock.start if self._lock else frame.start + self._length
            self.backlog.forget(self._next - self._length + self._reach[0])
            yield frame

    def _no_lock(self) -> str:
        return (
            "Check that the transmitter is on, that it sends this config's code, and that its "
            "pulses reach the receiver."
        )

    def _next_frame(self, ended: bool) -> Frame | None:
        """None while more samples are needed."""
        if (lock := self._lock) is not None:
            if not self._has(lock, ended):
                return None
            frame = self._frame(lock)
            # After a gap the lock is a mere prediction, and its failure is no news.
            if frame.status != "unsynced" or lock.energy:
                return frame
        own = self._next, self._next + self._length
        if self._locks is None:
            wanted = own[0], own[0] + max(self._acquisition.length, self._length)
            if self.backlog.end < (own[1] if ended else wanted[1]):
                return None
            excerpt = self.backlog.around(own, wanted)
            if excerpt is None:
                return Frame(self._cpi, own[0], "gap")
            samples = np.empty(min(excerpt.last - own[0], self._acquisition.length), np.complex64)
            reading = excerpt.read(samples, own[0], own)
            if reading is None:
                return Frame(self._cpi, own[0], "invalid")
            samples = samples[: reading.last - own[0]] / np.float32(reading.peak or 1.0)
            self._locks = [
                [self._nearest(guess.moved(shift)) for shift in self._sweeps]
                for guess in self._acquisition.guesses(samples, own[0])
            ]
        while self._locks:
            whole = [guess for guess in self._locks[0] if self._has(guess, ended)]
            if len(whole) < (1 if ended else len(self._sweeps)):
                if not ended:
                    return None
                # No whole CPI is left. A stream of just one is still worth a word.
                return Frame(self._cpi, own[0], "unsynced") if self._beginning is not None else None
            del self._locks[0]
            tries = [(self._frame(guess, guessed=True), self._lock) for guess in whole]
            frame, self._lock = max(tries, key=lambda one: one[1].snr if one[1] else 0.0)
            if frame.status != "unsynced":
                return frame
        return Frame(self._cpi, own[0], "unsynced")

    def _nearest(self, guess: Lock) -> Lock:
        """The same lock for the CPI nearest to the next start, or for the stream's first."""
        if self._beginning is None:
            cpis = round((self._next - guess.start) / self._length)
        else:
            cpis = math.ceil((self._next - self._tolerance - guess.start) / self._length)
        return guess.later(cpis, self.config)

    @property
    def _tolerance(self) -> int:
        """How far off a guess may be."""
        return self._span // 8 + math.ceil(MOST_CLOCK / 4 * self._length)

    def _own(self, lock: Lock, guessed: bool) -> tuple[int, int]:
        tolerance = self._tolerance if guessed else 1
        length = round(self._length * (1 + lock.clock))
        return lock.start + tolerance, lock.start + length - tolerance

    def _has(self, lock: Lock, ended: bool) -> bool:
        guessed = lock is not self._lock
        needed = self._own(lock, guessed)[1] if ended else lock.start + self._reach[1]
        return self.backlog.end >= needed

    def _frame(self, lock: Lock, guessed: bool = False) -> Frame:
        """Fit the lock to its CPI, and keep the prediction for the next one if there is any."""
        own, cpi = self._own(lock, guessed), self._cpi
        wanted = lock.start + self._reach[0], lock.start + self._reach[1]
        self._lock = None if guessed else lock.later(1, self.config)._replace(energy=0.0)
        excerpt = self.backlog.around(own, wanted)
        if excerpt is None:
            return Frame(cpi, lock.start, "gap")
        origin = wanted[0] - self._padding
        samples = self._recycler.empty((wanted[1] + self._padding - origin,), np.complex64)
        reading = excerpt.read(samples, origin, own)
        if reading is None:
            return Frame(cpi, lock.start, "invalid")
        path = direct_path_of(self.config, lock.code, self._history)
        if not excerpt.real:
            first = lock.start - origin - self._span // 4
            remove_image(samples, self.layout.outer_pulses(lock.code), first)
        exact = (path.catch if guessed else path.follow)(samples, origin, lock)
        if exact is None:
            self._lock = None
            return Frame(cpi, lock.start, "unsynced")
        self._lock = exact.later(1, self.config)
        if self._history < self.layout.history:
            # The lock does not reach back over the history, so neither may the samples.
            reading = replace(reading, first=max(reading.first, own[0] - self._length // 2))
        locked = Locked(exact, samples, origin, reading, excerpt.real)
        return Frame(cpi, exact.start, "ok", locked, exact.code)
