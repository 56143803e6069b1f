"""A source through one worker or several, with the reports in order."""

import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import closing
from itertools import islice

from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.estimation import Estimation
from rsfsdr.stream.framing import Frame
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sources import Stop, frames_of
from rsfsdr.stream.views import Viewer
from rsfsdr.stream.watchdog import Watchdog
from rsfsdr.tracking import track_stage


def process(
    source: Source,
    *,
    workers: int = 1,
    cpis: int | None = None,
    stop: threading.Event | None = None,
    viewer: Viewer | None = None,
    watchdog: Watchdog | None = None,
) -> Generator[Report, None, None]:
    """The reports of ``estimated``. If they hold nothing, the reason is logged at their end.

    A caller that brings its own ``watchdog`` takes the reason from that.
    """
    watching = watchdog or Watchdog(source.config, estimated)
    watching.early = source.live or viewer is not None or (source.cpis or cpis) is None
    reports = estimated(
        watching.watching(source), workers=workers, cpis=cpis, stop=stop, viewer=viewer
    )
    with closing(reports):
        for report in reports:
            watching.see(report)
            yield report
    if watchdog is None:
        watching.finish()
        watching.say()


def estimated(
    source: Source,
    *,
    workers: int = 1,
    cpis: int | None = None,
    stop: threading.Event | None = None,
    viewer: Viewer | None = None,
) -> Generator[Report, None, None]:
    """One report for each CPI, up to ``cpis``. Setting ``stop`` ends the stream where it is."""
    layout, ending = Layout(source.config), Stop(stop)
    # A search that is too large is refused before a transmitter starts.
    layout.plan(0)
    track = track_stage(source.config)
    with closing(_reports(source, layout, workers, cpis, ending, viewer)) as reports:
        yield from map(track, reports)


def _reports(
    source: Source,
    layout: Layout,
    workers: int,
    cpis: int | None,
    ending: Stop,
    viewer: Viewer | None,
) -> Generator[Report, None, None]:
    if workers > 1 and viewer is None:
        from rsfsdr.stream.forking import can_fork, forked_reports

        if can_fork(source):
            yield from forked_reports(source, layout, workers, cpis, ending)
            return
    estimations = [Estimation(layout, source.truth, viewer) for _ in range(workers)]
    with closing(frames_of(source, layout, ending)) as frames:
        if workers == 1:
            yield from map(estimations[0].report, islice(frames, cpis))
        else:
            yield from _Team(islice(frames, cpis), ending).run(estimations)


class _Team:
    """Each worker fetches its own next frame, so the samples stay in the cache that read them."""

    def __init__(self, frames: Iterator[Frame], stop: threading.Event) -> None:
        self._frames, self._stop = frames, stop
        self._fetching = threading.Lock()
        self._results: deque[Future[Report | None]] = deque()
        self._filled, self._room = threading.Semaphore(0), threading.Semaphore(0)
        self._ended = False

    def run(self, estimations: list[Estimation]) -> Generator[Report, None, None]:
        threads = [
            threading.Thread(target=self._work, args=(one,), name="worker", daemon=True)
            for one in estimations
        ]
        self._room.release(4 * len(threads))
        for thread in threads:
            thread.start()
        try:
            while self._filled.acquire() and (report := self._results.popleft().result()):
                self._room.release()
                yield report
        finally:
            self._ended = True
            self._stop.set()
            self._room.release(len(threads))
            for thread in threads:
                thread.join()

    def _work(self, estimation: Estimation) -> None:
        while self._room.acquire() and not self._ended:
            result: Future[Report | None] = Future()
            try:
                with self._fetching:
                    self._results.append(result)
                    self._filled.release()
                    frame = next(self._frames, None)
                result.set_result(None if frame is None else estimation.report(frame))
            except BaseException as failure:
                result.set_exception(failure)
