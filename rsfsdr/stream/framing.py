"""Cut a stream into CPIs, and account for every one of them.

           a guess fits            samples are lost
ACQUIRE ─────────────────► TRACK ◄─────────────────► LOST
   ▲                         │   the prediction fits   │
   └─────────────────────────┴─────────────────────────┘
               the prediction does not fit
"""

import logging
import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from rsfsdr.errors import RunError
from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.backlog import Backlog
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.screening import screened
from rsfsdr.sync.lock import MOST_CLOCK, Lock

log = logging.getLogger(__name__)

#: A longer jump in the sample numbers is a broken stream, not a loss.
MOST_LOST_CPIS = 1_000_000
#: After so many CPIs in a row without lock, the user is told what to look at.
_PATIENCE = 3
#: In turns. It leaves less of the direct path than single precision does.
_UNSEEN_STEP = 1e-6


class State(Enum):
    #: There is no lock, and guesses are tried.
    ACQUIRE = auto()
    #: The last CPI was measured, and predicts this one.
    TRACK = auto()
    #: The last CPI could not be measured, so the prediction is from an earlier one.
    LOST = auto()


class Attempt(NamedTuple):
    """A lock that is to be tried on one CPI."""

    cpi: int
    lock: Lock
    state: State
    #: The samples that are surely the CPI's own.
    own: tuple[int, int]


class Mark(NamedTuple):
    """Where a framer stands before a CPI: all that earlier samples cannot teach another one."""

    cpi: int
    lock: Lock
    state: State
    #: As the reference gives them.
    verdicts: tuple[Any, ...]


class Acquirer(Protocol):
    #: How many samples ``guesses`` would like.
    length: int
    #: What to tell a user who gets no lock.
    advice: str

    def guesses(self, samples: Complexes, start: int) -> Iterator[Lock]:
        """Rough locks, the likeliest first, for a CPI that starts at or before sample ``start``."""


class Reference(Protocol):
    """What tells where a CPI starts."""

    #: The samples that it reads, counted from a CPI's start.
    reach: tuple[int, int]
    #: None if the sample numbers tell the start. Such a reference always has a next lock.
    acquirer: Acquirer | None
    #: The one that it listens to.
    channel: int = 0

    def measure(self, backlog: Backlog, attempt: Attempt) -> tuple[Frame, Lock | None]:
        """The frame, and the next CPI's lock if this one has shown it."""

    def passed(self, backlog: Backlog, frame: Frame) -> None:
        """Of all attempts at a CPI, this frame is the one that goes on."""
        return

    def slip(self, sample: int) -> None:
        """An unknown number of samples was lost just before this one. A lock shows that."""
        return

    def watches(self, start: int, end: int) -> bool:
        """Whether any of these samples can bear on the frames of other CPIs than their own."""
        return True

    def verdicts(self) -> tuple[Any, ...]:
        """What it has decided for the rest of the stream."""
        return ()

    def adopt(self, verdicts: tuple[Any, ...]) -> None:
        return


class Framer:
    """Frames depend on the samples and their numbers alone, not on how they were cut.

    CPIs are numbered in a row. One without lock stands a CPI's length after the last.
    """

    def __init__(
        self, layout: Layout, reference: Reference, subtract: Callable[[Frame], Frame] | None = None
    ) -> None:
        self.backlog, self.state = Backlog(), State.ACQUIRE
        self._reference, self._subtract, config = reference, subtract, layout.config
        self._config, self._length = config, config.cpi_samples
        #: A code that repeats within the CPI fits at each repeat. If the LO's phase steps where a
        #: CPI begins, only one of them is right.
        self._repeats = range(0, self._length, layout.task.period * config.pri_samples)
        if abs(math.remainder(config.center * config.cpi_seconds, 1)) < _UNSEEN_STEP:
            self._repeats = self._repeats[:1]
        #: How many samples a guess may be off.
        self._tolerance = math.ceil(config.waveform.pulse_width * config.radio.sample_rate) // 8
        self._tolerance += math.ceil(MOST_CLOCK / 4 * self._length)
        self._cpi = self._failures = 0
        self._first_cpi: int | None = None
        #: The next CPI's lock. In ACQUIRE only its start means anything.
        self._lock = Lock(0, 0.0, 0.0, 0.0, 0)
        #: The guesses that are still to be tried on it, each at every repeat.
        self._guesses: list[list[Lock]] | None = None
        #: A new acquisition may place the next CPI earlier, and so may another framer's mark.
        self._earlier = self._length * (reference.acquirer is not None)

    @property
    def mark(self) -> Mark:
        return Mark(self._cpi, self._lock, self.state, self._reference.verdicts())

    def take_over(self, mark: Mark) -> int:
        """Go on from there. Returns the first sample that it may read."""
        self._cpi, self._lock, self.state, verdicts = mark
        self._reference.adopt(verdicts)
        self._first_cpi, self._guesses, self._earlier = -1, None, self._length
        return self._first_needed()

    def _first_needed(self) -> int:
        return self._lock.start + self._reference.reach[0] - self._earlier

    def push(self, chunk: Chunk) -> Iterator[Frame]:
        if self._first_cpi is None:
            self.begin(chunk.start)
        elif chunk.start - (self.backlog.end or self._lock.start) > MOST_LOST_CPIS * self._length:
            raise RunError(
                f"The stream jumps from sample {self.backlog.end} to {chunk.start}, over the limit "
                f"of {MOST_LOST_CPIS} lost CPIs."
            )
        if chunk.slipped:
            self._reference.slip(chunk.start)
        self.backlog.append(chunk)
        return self._frames(ended=False)

    def flush(self) -> Iterator[Frame]:
        """The CPIs that are whole, but were waiting for the samples after them."""
        return iter(()) if self._first_cpi is None else self._frames(ended=True)

    def watches(self, start: int, end: int) -> bool:
        return self._subtract is not None or self._reference.watches(start, end)

    def begin(self, sample: int) -> None:
        """The stream starts at this sample."""
        if self._reference.acquirer is None:
            self._cpi, self.state = -(-sample // self._length), State.TRACK
            self._lock = self._lock.later(self._cpi, self._config)
        else:
            self._cpi, self._lock = sample // self._length, self._lock._replace(start=sample)
        self._first_cpi = self._cpi

    def _frames(self, ended: bool) -> Iterator[Frame]:
        while outcome := self._step(ended):
            (frame, lock), reference = outcome, self._reference
            if lock is not None:
                self._lock, self.state = lock, State.TRACK
            elif frame.status == "unsynced" or self.state is State.ACQUIRE:
                self._lock = self._lock._replace(start=frame.start + self._length)
                self.state = State.ACQUIRE
            else:
                self._lock, self.state = self._lock.later(1, self._config), State.LOST
            self._cpi, self._guesses = self._cpi + 1, None
            self._failures = self._failures + 1 if frame.status == "unsynced" else 0
            if self._failures == _PATIENCE and reference.acquirer:
                log.warning("No lock on the direct path. %s", reference.acquirer.advice)
            reference.passed(self.backlog, frame)
            if self._config.array and frame.samples is not None:
                frame = screened(frame, self.backlog, self._config)
            self.backlog.forget(self._first_needed())
            yield self._subtract(frame) if self._subtract else frame

    def _step(self, ended: bool) -> tuple[Frame, Lock | None] | None:
        """As ``Reference.measure``, or None while more samples are needed."""
        if self.state is not State.ACQUIRE:
            if not self._has_samples(attempt := self._attempt(self._lock), ended):
                return None
            frame, lock = self._reference.measure(self.backlog, attempt)
            # An old prediction that fails says nothing about this CPI, so that is searched.
            if frame.status != "unsynced" or self.state is State.TRACK:
                return frame, lock
            self.state = State.ACQUIRE
        return self._acquire(ended)

    def _acquire(self, ended: bool) -> tuple[Frame, Lock | None] | None:
        start, acquirer = self._lock.start, self._reference.acquirer
        assert acquirer is not None
        if self._guesses is None:
            own = start, start + self._length
            wanted = start, start + max(acquirer.length, self._length)
            if self.backlog.end < (own if ended else wanted)[1]:
                return None
            if (excerpt := self.backlog.around(own, wanted)) is None:
                return Frame(self._cpi, start, "gap"), None
            samples = np.empty(min(excerpt.last - start, acquirer.length), np.complex64)
            if (reading := excerpt.read(samples, start, own, self._reference.channel)) is None:
                return Frame(self._cpi, start, "invalid"), None
            samples = samples[: reading.last - start] / np.float32(reading.peak or 1.0)
            self._guesses = [
                [self._nearest(guess.moved(shift)) for shift in self._repeats]
                for guess in acquirer.guesses(samples, start)
            ]
        while self._guesses:
            attempts = map(self._attempt, self._guesses[0])
            whole = [attempt for attempt in attempts if self._has_samples(attempt, ended)]
            if len(whole) < (1 if ended else len(self._repeats)):
                # When no whole CPI is left, a stream of just one is still worth a word.
                if ended and self._cpi == self._first_cpi:
                    break
                return None
            del self._guesses[0]
            outcomes = [self._reference.measure(self.backlog, attempt) for attempt in whole]
            frame, lock = max(outcomes, key=lambda one: one[1].snr if one[1] else 0.0)
            if frame.status != "unsynced":
                return frame, lock
        return Frame(self._cpi, start, "unsynced"), None

    def _nearest(self, guess: Lock) -> Lock:
        """The same lock for the CPI nearest to the next start, or for the stream's first."""
        cpis = (self._lock.start - guess.start) / self._length
        if self._cpi == self._first_cpi:
            cpis = math.ceil(cpis - self._tolerance / self._length)
        return guess.later(round(cpis), self._config)

    def _attempt(self, lock: Lock) -> Attempt:
        rounding = self._reference.acquirer is not None
        off = self._tolerance if self.state is State.ACQUIRE else rounding
        own = lock.start + off, lock.start + round(self._length * (1 + lock.clock)) - off
        return Attempt(self._cpi, lock, self.state, own)

    def _has_samples(self, attempt: Attempt, ended: bool) -> bool:
        needed = attempt.own[1] if ended else attempt.lock.start + self._reference.reach[1]
        return self.backlog.end >= needed
