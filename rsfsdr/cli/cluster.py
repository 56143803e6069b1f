"""``replay FILE --scheduler``: each stretch of the recording is a job for a Dask worker."""

import gc
import logging
import os
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from rsfsdr.cli.batches import NOTICES, from_anywhere
from rsfsdr.errors import InputError, RunError
from rsfsdr.interrupts import LONGEST_WAIT
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.pipeline import Untracked
from rsfsdr.stream.splitting import split
from rsfsdr.stream.stretches import Piece, Stretch, piece_of
from rsfsdr.stream.watchdog import quiet
from rsfsdr.studies.executors import open_cluster
from rsfsdr.sweeps.opening import open_file

log = logging.getLogger(__name__)

#: Stretches under way for each of the cluster's threads. The reports are taken in order, so the
#: others need work while one is slow or is done again. It also bounds the client's memory.
_AHEAD = 4
_RECOUNT_SECONDS = 1.0
_MOST_REMEMBERED = 1000
#: What a worker's thread has opened last. Its plans take as long to make as many CPIs do.
_OPENED = threading.local()


@dataclass(frozen=True)
class _File:
    """How a worker opens the recording, and how many CPIs it must find."""

    path: str
    opening: dict[str, Any]
    cpis: int | None
    run: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class _Job:
    """Dask would look inside a tuple, and take it apart."""

    file: _File
    stretch: Stretch


@dataclass(frozen=True)
class Cluster:
    address: str
    path: str
    #: The arguments of ``open_file``.
    opening: dict[str, Any]

    @contextmanager
    def sharing(
        self, source: Source, cpis: int | None, stop: threading.Event
    ) -> Iterator[Untracked]:
        file = _File(os.path.abspath(self.path), from_anywhere(self.opening), source.cpis)
        with open_cluster(self.address) as (executor, threads):
            pool = _Pool(file, executor, threads, stop)
            yield lambda entry: split(source, pool, cpis, entry)


class _Pool:
    def __init__(
        self,
        file: _File,
        executor: futures.Executor,
        threads: Callable[[], int],
        stop: threading.Event,
    ) -> None:
        self._file, self._executor, self._threads, self._stop = file, executor, threads, stop
        self._room, self._due = 0, 0.0
        self._said: set[str] = set()

    def room(self) -> int:
        if time.monotonic() >= self._due:
            self._room = _AHEAD * max(self._threads(), 1)
            self._due = time.monotonic() + _RECOUNT_SECONDS
        return self._room

    def start(self, stretch: Stretch) -> futures.Future[tuple[list[str], bytes]]:
        return self._executor.submit(_do, _Job(self._file, stretch))

    def piece(self, future: futures.Future[tuple[list[str], bytes]]) -> Piece | None:
        while not (future.done() or self._stop.is_set()):
            futures.wait([future], LONGEST_WAIT)
        return None if self._stop.is_set() else pickle.loads(future.result()[1])

    def accept(self, future: futures.Future[tuple[list[str], bytes]]) -> None:
        for text in future.result()[0]:
            if text not in self._said:
                log.warning("%s", text)
            if len(self._said) < _MOST_REMEMBERED:
                self._said.add(text)


def _do(job: _Job) -> tuple[list[str], bytes]:
    """The notices and the piece. That waits for its turn as bytes, which are far smaller."""
    with NOTICES.of_this_thread() as notices:
        if getattr(_OPENED, "run", None) != job.file.run:
            # A layout and its caches refer to each other, so the last run's would stay for long.
            vars(_OPENED).clear()
            gc.collect()
            source = _open(job.file)
            vars(_OPENED).update(run=job.file.run, source=source, layout=Layout(source.config))
        return notices, pickle.dumps(piece_of(_OPENED.source, _OPENED.layout, job.stretch))


def _open(file: _File) -> Source:
    advice = "every worker must see the same files as this machine, under the same paths"
    try:
        with quiet():
            source = open_file(file.path, **file.opening)
    except InputError as error:
        raise RunError(f"On a worker: {str(error).rstrip('.')}; {advice}.") from None
    if not isinstance(source, Source) or source.cpis != file.cpis:
        raise RunError(f"On a worker, {file.path} has another length; {advice}.")
    return source
