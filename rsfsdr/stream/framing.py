"""Cut a stream into CPIs, and account for every one of them."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

from rsfsdr.errors import RunError
from rsfsdr.results.reports import Status
from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.backlog import Backlog, Excerpt, Reading
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.leakage import Span
from rsfsdr.sync.lock import Lock
from rsfsdr.sync.observation import Observation
from rsfsdr.sync.slips import SlipWatch

log = logging.getLogger(__name__)

#: A longer jump in the sample numbers is a broken stream, not a loss.
MOST_LOST_CPIS = 1_000_000


@dataclass(frozen=True, eq=False)
class Locked:
    """Samples on the receiver's clock, from number ``origin`` on, and the lock that fits them."""

    lock: Lock
    samples: Complexes
    origin: int
    reading: Reading
    real: bool


@dataclass(frozen=True, eq=False)
class Frame:
    """One CPI on its way to a worker. It has samples only if its status is ``ok``."""

    cpi: int
    start: int
    status: Status
    samples: Excerpt | Locked | Observation | None = None
    #: The CPI's place in the code period.
    code: int = 0
    #: In host-paced retuning, sample numbers do not tell time, but the radio's clock does.
    time: float | None = None
    #: By how many samples the leakage was found here to have slipped.
    slip: float = 0.0


class Framer:
    """Frames depend on the samples and their numbers alone, not on how they were cut."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.config = layout, layout.config
        self.backlog = Backlog()
        self._begun = False

    def push(self, chunk: Chunk) -> Iterator[Frame]:
        if not self._begun:
            self._begun = True
            self.begin(chunk.start)
        elif chunk.start - self.backlog.end > MOST_LOST_CPIS * self.config.cpi_samples:
            raise RunError(
                f"The stream jumps from sample {self.backlog.end} to {chunk.start}, over the limit "
                f"of {MOST_LOST_CPIS} lost CPIs."
            )
        if chunk.slipped:
            self.slip(chunk.start)
        self.backlog.append(chunk)
        return self.frames(ended=False)

    def flush(self) -> Iterator[Frame]:
        """The CPIs that are whole, but were waiting for the samples after them."""
        return self.frames(ended=True) if self._begun else iter(())

    def watches(self, start: int, end: int) -> bool:
        """Whether any of these samples can bear on the frames of other CPIs than their own."""
        return True

    def begin(self, sample: int) -> None:
        raise NotImplementedError

    def slip(self, sample: int) -> None:
        """An unknown number of samples was lost just before this one."""
        raise NotImplementedError

    def frames(self, ended: bool) -> Iterator[Frame]:
        raise NotImplementedError


class StartFramer(Framer):
    """Sample number i·K·Tr·fs starts CPI i, until the count is lost or the leakage moves."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._cpi = self._first = self._start = self._code = self._slips = 0
        self._slipped_at: int | None = None
        self._time: float | None = None
        #: Where a reference gives each pulse its place, a slip does not move the ranges.
        self._watch = SlipWatch(self.config) if self.config.origin == "start" else None
        #: The slips that the frames have been moved for, and the first sample after the last one.
        self._shift, self._steady_from = 0, 0

    def begin(self, sample: int) -> None:
        self._cpi = self._first = self._code = -(-sample // self.config.cpi_samples)
        self._start = self._cpi * self.config.cpi_samples

    def slip(self, sample: int) -> None:
        if self._slipped_at is None:
            self._slipped_at = sample

    def watches(self, start: int, end: int) -> bool:
        if self._watch is None:
            return False
        length = self.config.cpi_samples
        cpis = range((start - self.layout.last) // length + 1, (end - 1) // length + 1)
        return any(self._watch.wants(cpi - self._first) for cpi in cpis)

    def frames(self, ended: bool) -> Iterator[Frame]:
        layout, length, period = self.layout, self.config.cpi_samples, self.config.code_period
        while (start := self._start) + (length if ended else layout.last) <= self.backlog.end:
            cpi, end = self._cpi, start + length
            self._cpi, self._start, code = cpi + 1, end, self._code
            self._code += 1
            if self._slipped_at is not None and self._slipped_at < end:
                frame = Frame(cpi, start, "gap" if self._slipped_at >= start else "unsynced")
            else:
                wanted = max(start + min(layout.first, 0), self._steady_from), start + layout.last
                excerpt = self.backlog.around((start, end), wanted)
                frame = Frame(cpi, start, "ok" if excerpt else "gap", excerpt, code % period)
                if self._watch is not None:
                    frame = self._watched(frame, excerpt, self._watch)
            if self.config.dwell is not None:
                self._time = self.backlog.pulse_time(start, self._time)
                frame = replace(frame, time=self._time)
            self.backlog.forget(self._start + min(layout.first, 0))
            yield frame

    def _watched(self, frame: Frame, excerpt: Excerpt | None, watch: SlipWatch) -> Frame:
        if excerpt is None:
            watch.interrupt()
            return frame
        slip = None
        if watch.wants(frame.cpi - self._first):
            pieces = [(chunk.start, chunk.samples) for chunk in excerpt.chunks]
            slip = watch.inspect(Span(pieces, frame.start, self._start))
        if slip is None:
            return (
                frame if watch.offset == self._shift else Frame(frame.cpi, frame.start, "unsynced")
            )
        self._steady_from = self._start
        if slip.samples is None:
            self._tell(f"The leakage's delay steps within CPI {frame.cpi}, so the stream slipped.")
            return Frame(frame.cpi, frame.start, "gap")
        # A retuning radio's LOs keep their own schedule, so only a return to it will do.
        if watch.offset.is_integer() and (self.config.dwell is None or not watch.offset):
            self._realign(int(watch.offset))
            outcome = "later CPIs are aligned on it again"
        else:
            outcome = 'CPIs are unsynced until it is back; restart, or use radio.sync = "direct"'
        self._tell(
            f"The stream has slipped without a report: in CPI {frame.cpi} the leakage comes "
            f"{abs(slip.samples):.2f} samples {'late' if slip.samples > 0 else 'early'}; {outcome}."
        )
        return Frame(frame.cpi, frame.start, "unsynced", slip=slip.samples)

    def _realign(self, shift: int) -> None:
        """The next CPI is the one of the code period that now starts nearest."""
        length = self.config.cpi_samples
        cpis = round((shift - self._shift) / length)
        self._start += shift - self._shift - cpis * length
        self._code -= cpis
        self._shift, self._steady_from = shift, self._start

    def _tell(self, text: str) -> None:
        """All of the first few, and then ever fewer."""
        self._slips += 1
        if self._slips <= 8 or self._slips.bit_count() == 1:
            log.warning(text)
