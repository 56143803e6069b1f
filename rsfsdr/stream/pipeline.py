"""A source through one worker or several, with the reports in order."""

import logging
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice, takewhile

from rsfsdr.config import Config
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.jobs import Job, Outcome, Worker, takes_turns
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sources import Stop
from rsfsdr.stream.stretches import Entry, frames_from
from rsfsdr.stream.views import Detail, Viewer
from rsfsdr.stream.watchdog import Watchdog
from rsfsdr.stream.workers import Workers, started
from rsfsdr.tracking import track_stage

log = logging.getLogger(__name__)

#: CPIs in one turn at a file. Short turns share a short file evenly. Long ones wake the parent less
#: often, and read fewer samples twice for the echoes that spill over.
_SHORTEST_TURN, _LONGEST_TURN = 4, 32
#: Handing a frame over takes about so many seconds, and so many more for each sample.
_HANDOVER, _HANDOVER_PER_SAMPLE = 250e-6, 1e-9
#: Sharing begins where an estimate takes so many handovers, and ends where it takes so few.
_BEGIN_SHARING, _END_SHARING = 3.0, 2.0
#: An estimate's time is a running mean over about so many CPIs.
_AVERAGED = 8
#: Gives a recording's reports before the tracker, from its start or from an entry.
Untracked = Callable[[Entry | None], Generator[Report, None, None]]


def process(
    source: Source,
    *,
    workers: int | Workers = 1,
    cpis: int | None = None,
    stop: threading.Event | None = None,
    viewer: Viewer | None = None,
    watchdog: Watchdog | None = None,
    reports: Generator[Report, None, None] | None = None,
) -> Generator[Report, None, None]:
    """The reports of ``estimated``. If they hold nothing, the reason is logged at their end.

    A caller that brings its own ``watchdog`` takes the reason from that. One that has a
    file's ``reports`` made in another way brings those.
    """
    watching = watchdog or Watchdog(source.config, estimated)
    watching.early = source.live or viewer is not None or (source.cpis or cpis) is None
    source = watching.watching(source)
    reports = reports or estimated(source, workers=workers, cpis=cpis, stop=stop, viewer=viewer)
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
    workers: int | Workers = 1,
    cpis: int | None = None,
    stop: threading.Event | None = None,
    viewer: Viewer | None = None,
) -> Generator[Report, None, None]:
    """One report for each CPI, up to ``cpis``. Setting ``stop`` ends the stream where it is."""
    reports = untracked(source, workers=workers, cpis=cpis, stop=stop, viewer=viewer)
    return tracked(reports, source.config)


def tracked(
    reports: Generator[Report, None, None], config: Config
) -> Generator[Report, None, None]:
    with closing(reports):
        yield from map(track_stage(config), reports)


def untracked(
    source: Source,
    entry: Entry | None = None,
    *,
    workers: int | Workers = 1,
    cpis: int | None = None,
    stop: threading.Event | None = None,
    viewer: Viewer | None = None,
) -> Generator[Report, None, None]:
    layout, ending = Layout(source.config), Stop(stop)
    # A search that is too large is refused before a transmitter starts.
    layout.plan(0)
    stream = _Stream(source, layout, ending, viewer)
    with started(workers, source.config, source) as team:
        yield from stream.run(team, cpis, entry)


class _Stream:
    """Makes a source's jobs, has them done, and passes on what comes of them."""

    def __init__(self, source: Source, layout: Layout, stop: Stop, viewer: Viewer | None) -> None:
        self._source, self._layout, self._stop, self._viewer = source, layout, stop, viewer
        self._here = Worker(layout, source.truth, source)
        self._handover = _HANDOVER + _HANDOVER_PER_SAMPLE * layout.size * source.config.channels
        self._seconds, self._sharing = 0.0, False
        self._owed, self._ended = Detail.NOTHING, False

    def run(
        self, workers: int | Workers, cpis: int | None, entry: Entry | None
    ) -> Generator[Report, None, None]:
        if isinstance(workers, Workers):
            workers.begin(self._source.config)
            if self._viewer is None and entry is None and takes_turns(self._source, self._layout):
                yield from self._in_turns(workers, cpis)
                return
        with closing(frames_from(self._source, self._layout, self._stop, entry)) as frames:
            jobs = map(self._job, islice(frames, cpis))
            while not self._ended:
                if self._sharing and isinstance(workers, Workers):
                    outcomes = workers.outcomes(self._phase(jobs, True), self._here, self._stop)
                else:
                    outcomes = (self._here.do(job) for job in self._phase(jobs, self._sharing))
                with closing(outcomes):
                    for outcome in outcomes:
                        self._weigh(outcome)
                        yield from self._reports(outcome)

    def _in_turns(self, workers: Workers, cpis: int | None) -> Iterator[Report]:
        """Losses can make a file hold more CPIs than it was expected to."""
        total = min(filter(None, (cpis, self._source.cpis)), default=0)
        length = min(max(total // (16 * workers.count), _SHORTEST_TURN), _LONGEST_TURN)
        every = range(cpis or 2**62)
        jobs = (Job(every[first : first + length]) for first in every[::length])
        with closing(workers.outcomes(jobs, self._here, self._stop)) as outcomes:
            for outcome in takewhile(lambda _: not self._stop.is_set(), outcomes):
                yield from self._reports(outcome)
                if len(outcome.reports) < length:
                    return

    def _phase(self, jobs: Iterator[Job], sharing: bool) -> Iterator[Job]:
        """The next jobs, for as long as sharing pays, or as long as it does not."""
        for job in jobs:
            yield job
            if self._sharing != sharing:
                return
        self._ended = True

    def _job(self, frame: Frame) -> Job:
        if self._viewer is None or frame.samples is None:
            return Job(frame)
        wanted, self._owed = max(self._viewer.wants_view(), self._owed), Detail.NOTHING
        return Job(frame, wanted)

    def _weigh(self, outcome: Outcome) -> None:
        if outcome.reports and outcome.reports[0].status == "ok":
            self._seconds += (outcome.seconds - self._seconds) / _AVERAGED
            handovers = _END_SHARING if self._sharing else _BEGIN_SHARING
            self._sharing = self._seconds > handovers * self._handover

    def _reports(self, outcome: Outcome) -> Iterator[Report]:
        said = self._here.estimation.said
        for level, text in outcome.notices:
            if text not in said:
                said.add(text)
                log.log(level, "%s", text)
        if self._viewer is not None and outcome.view is not None:
            self._viewer.show(replace(outcome.view, seconds=outcome.seconds))
        self._owed = max(self._owed, outcome.owed)
        yield from outcome.reports
        if outcome.failure is not None:
            raise outcome.failure
