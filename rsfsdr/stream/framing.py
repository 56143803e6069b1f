"""Cut a stream into CPIs, and account for every one of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from rsfsdr.errors import RunError
from rsfsdr.results.reports import Status
from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.backlog import Backlog, Excerpt, Reading
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.lock import Lock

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
    samples: Excerpt | Locked | None = None
    #: The CPI's place in the code period.
    code: int = 0
    #: In host-paced retuning, sample numbers do not tell time, but the radio's clock does.
    time: float | None = None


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

    def begin(self, sample: int) -> None:
        raise NotImplementedError

    def slip(self, sample: int) -> None:
        """An unknown number of samples was lost just before this one."""
        raise NotImplementedError

    def frames(self, ended: bool) -> Iterator[Frame]:
        raise NotImplementedError


class StartFramer(Framer):
    """Sample number i·K·Tr·fs starts CPI i, until the count is lost."""

    _cpi = 0
    _slipped_at: int | None = None
    _time: float | None = None

    def begin(self, sample: int) -> None:
        self._cpi = -(-sample // self.config.cpi_samples)

    def slip(self, sample: int) -> None:
        if self._slipped_at is None:
            self._slipped_at = sample

    def frames(self, ended: bool) -> Iterator[Frame]:
        layout, length, period = self.layout, self.config.cpi_samples, self.config.code_period
        while (start := self._cpi * length) + (
            length if ended else layout.last
        ) <= self.backlog.end:
            cpi, end = self._cpi, start + length
            if self._slipped_at is not None and self._slipped_at < end:
                frame = Frame(cpi, start, "gap" if self._slipped_at >= start else "unsynced")
            else:
                wanted = start + min(layout.first, 0), start + layout.last
                excerpt = self.backlog.around((start, end), wanted)
                frame = Frame(cpi, start, "ok" if excerpt else "gap", excerpt, cpi % period)
            if self.config.dwell is not None:
                self._time = self.backlog.pulse_time(start, self._time)
                frame = replace(frame, time=self._time)
            self._cpi += 1
            self.backlog.forget(end + min(layout.first, 0))
            yield frame
