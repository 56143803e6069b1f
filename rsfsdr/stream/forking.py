"""Share a file among processes, which take turns at runs of CPIs.

A CPI takes under a millisecond, and threads lose more than that by passing the GIL from core to
core. Forked processes start at once, with the kernels loaded, and send back only their reports.
"""

import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import cycle, islice
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn

from rsfsdr.errors import RunError
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Chunk, Skippable, Source
from rsfsdr.stream.estimation import Estimation
from rsfsdr.stream.framing import StartFramer
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sources import framer_for, frames_of
from rsfsdr.stream.warm_up import warm_up

log = logging.getLogger(__name__)

#: CPIs in one turn. Short turns share a short file evenly. Long ones wake the parent less often,
#: and read fewer samples twice for the echoes that spill over.
_SHORTEST_TURN, _LONGEST_TURN = 4, 32


def can_fork(source: Source) -> bool:
    """Elsewhere than on Linux, system libraries do not survive a fork."""
    long_enough = (source.cpis or 0) >= 4 * _SHORTEST_TURN
    return sys.platform == "linux" and long_enough and isinstance(source.chunks, Skippable)


def forked_reports(
    source: Source, layout: Layout, workers: int, cpis: int | None, stop: threading.Event
) -> Generator[Report, None, None]:
    warm_up()
    total = min(filter(None, (cpis, source.cpis)))
    turn = min(max(total // (16 * workers), _SHORTEST_TURN), _LONGEST_TURN)
    with ExitStack() as stack:
        pipes: list[Connection] = []
        for number in range(workers):
            ours, theirs = Pipe(duplex=False)
            pipes.append(stack.enter_context(ours))
            with theirs, warnings.catch_warnings():
                # Another thread may hold a lock, but none that a worker needs.
                warnings.simplefilter("ignore", DeprecationWarning)
                if not (child := os.fork()):
                    _move_to_core(number)
                    _serve(_Turns(source, layout, number, workers, turn), cpis, theirs, pipes)
            stack.callback(_end, child)
        yield from _in_order(pipes, turn, stop)


def _in_order(pipes: list[Connection], turn: int, stop: threading.Event) -> Iterator[Report]:
    said = set()
    for pipe in cycle(pipes):
        while not stop.is_set() and not pipe.poll(0.1):
            pass
        if stop.is_set():
            return
        try:
            reports, notices, failure = pipe.recv()
        except (EOFError, OSError):
            raise RunError("A worker was killed; if memory ran out, use fewer --workers.") from None
        for notice in notices:
            if notice not in said:
                said.add(notice)
                log.log(*notice)
        yield from reports
        if failure is not None:
            raise failure
        if len(reports) < turn:
            return


def _move_to_core(number: int) -> None:
    """A new process starts on its parent's core, and the scheduler can be slow to move it."""
    with suppress(OSError):
        allowed = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [allowed[number % len(allowed)]])
        os.sched_setaffinity(0, allowed)


def _end(child: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


class _Turns:
    """One worker's CPIs. All workers frame the whole stream, so they agree on every CPI."""

    def __init__(
        self, source: Source, layout: Layout, number: int, workers: int, turn: int
    ) -> None:
        self._source, self._layout, self._number, self._workers = source, layout, number, workers
        self.length = turn
        self._first: int | None = None
        self._framer = framer_for(layout)

    def reports(self, cpis: int | None) -> Iterator[Report]:
        source, layout = self._source, self._layout
        # A lock on the direct path has to follow every CPI.
        if isinstance(self._framer, StartFramer):
            source = replace(source, chunks=self._chunks)
        estimation = Estimation(layout, source.truth)
        frames = frames_of(source, layout, threading.Event(), self._framer)
        for index, frame in enumerate(islice(frames, cpis)):
            if self._is_ours(index):
                yield estimation.report(frame)

    def _is_ours(self, index: int) -> bool:
        return index // self.length % self._workers == self._number

    def _chunks(self, stop: threading.Event) -> Generator[Chunk, None, None]:
        assert isinstance(self._source.chunks, Skippable)
        for chunk in self._source.chunks.skipping(stop, self._needs):
            if self._first is None:
                self._first = -(-chunk.start // self._layout.config.cpi_samples)
            yield chunk

    def _needs(self, start: int, end: int) -> bool:
        assert isinstance(self._framer, StartFramer)
        if self._first is None or self._framer.watches(start, end):
            return True
        layout, length = self._layout, self._layout.config.cpi_samples
        low = (start - layout.last) // length + 1 - self._first
        high = (end - 1 - min(layout.first, 0)) // length - self._first
        return any(map(self._is_ours, range(max(low, 0), high + 1)))


class _Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.kept: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.kept.append((record.levelno, record.getMessage()))


def _serve(turns: _Turns, cpis: int | None, pipe: Connection, unused: list[Connection]) -> NoReturn:
    """The life of a worker. It ends when its parent ends it, or is no longer there to read."""
    try:
        # A collection would write to every inherited object, and so copy its page.
        gc.freeze()
        for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        for other in unused:
            other.close()
        logger, notices = logging.getLogger("rsfsdr"), _Notices()
        logger.handlers, logger.propagate = [notices], False
        reports, whole = turns.reports(cpis), True
        while whole:
            turn: list[Report] = []
            failure = None
            try:
                turn.extend(islice(reports, turns.length))
            except Exception as error:
                failure = error
            pipe.send((turn, notices.kept, failure))
            notices.kept, whole = [], len(turn) == turns.length
    finally:
        os._exit(0)
