"""From a source to its frames. A live source gets a thread of its own, and never waits."""

import threading
from collections import deque
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

from rsfsdr.interrupts import LONGEST_WAIT, join
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.framing import Framer
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.references.choice import framer_for
from rsfsdr.stream.warm_up import warm_up

#: A live source's CPIs wait for the estimator for this long, and in this much memory, at most.
MOST_WAITING_SECONDS = 0.5
MOST_WAITING_BYTES = 256 << 20
#: Beyond so many, frames without samples wait as runs.
_MOST_ENTRIES = 4096
_POLL_SECONDS = 0.05


class Stop(threading.Event):
    """Set by the pipeline itself, or by its callers through other events."""

    def __init__(self, *callers: threading.Event | None) -> None:
        super().__init__()
        self._callers = [event for event in callers if event is not None]

    def is_set(self) -> bool:
        return super().is_set() or any(event.is_set() for event in self._callers)

    def wait(self, timeout: float | None = None) -> bool:
        left = float("inf") if timeout is None else timeout
        while left > 0 and not self.is_set():
            super().wait(min(left, _POLL_SECONDS))
            left -= _POLL_SECONDS
        return self.is_set()


def frames_of(
    source: Source, layout: Layout, stop: threading.Event, framer: Framer | None = None
) -> Generator[Frame, None, None]:
    """Every CPI of the source, in order. Closing the generator sets ``stop``."""
    frames = _framed(source, framer or framer_for(layout), stop)
    if not source.live:
        with closing(frames):
            yield from frames
        return
    warm_up(layout.config)
    waiting = _Waiting(layout)
    reader = threading.Thread(target=waiting.fill, args=(frames,), name="reader", daemon=True)
    reader.start()
    try:
        yield from waiting.drain()
    finally:
        stop.set()
        join(reader)


def _framed(source: Source, framer: Framer, stop: threading.Event) -> Generator[Frame, None, None]:
    with closing(source.chunks(stop)) as chunks:
        while True:
            try:
                chunk = next(chunks)
            except StopIteration:
                break
            except Exception:
                yield from framer.flush()
                raise
            yield from framer.push(chunk)
    yield from framer.flush()


@dataclass
class _Run:
    """Frames in a row with one status. If there are several, they have no samples."""

    first: Frame
    last: Frame


class _Waiting:
    """A bounded queue that sheds the samples of a frame when it is full, but keeps its place."""

    def __init__(self, layout: Layout) -> None:
        config = layout.config
        by_time = MOST_WAITING_SECONDS / config.cpi_seconds
        by_size = MOST_WAITING_BYTES / (8 * config.channels * layout.size)
        self._room = max(int(min(by_time, by_size, _MOST_ENTRIES)), 4)
        self._runs: deque[_Run] = deque()
        self._changed = threading.Condition()
        self._ended = False
        self._failure: BaseException | None = None

    def fill(self, frames: Generator[Frame, None, None]) -> None:
        try:
            with closing(frames):
                for frame in frames:
                    self._put(frame)
        except BaseException as failure:
            self._failure = failure
        with self._changed:
            self._ended = True
            self._changed.notify()

    def _put(self, frame: Frame) -> None:
        with self._changed:
            crowded = len(self._runs) >= _MOST_ENTRIES
            if frame.samples is not None:
                if self._room and not crowded:
                    self._room -= 1
                else:
                    frame = frame.emptied("dropped")
            if crowded and self._runs[-1].first.status in (frame.status, "dropped"):
                self._runs[-1].last = frame
            else:
                self._runs.append(_Run(frame, frame))
            self._changed.notify()

    def drain(self) -> Generator[Frame, None, None]:
        while True:
            with self._changed:
                while not (self._runs or self._ended):
                    self._changed.wait(LONGEST_WAIT)
                if not self._runs:
                    break
                run = self._runs.popleft()
                self._room += run.first.samples is not None
            first, count = run.first, run.last.cpi - run.first.cpi
            yield first
            for n in range(1, count + 1):
                start = first.start + (run.last.start - first.start) * n // count
                yield replace(first, cpi=first.cpi + n, start=start)
        if self._failure is not None:
            raise self._failure
