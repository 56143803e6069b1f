"""``replay --resume``: go on after the last whole report of a results file.

The file is all the state that there is. Its first and last reports are made again. That shows
whether they are of this recording and config, and gives the tracker the targets that it had.
"""

import logging
import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import count, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rsfsdr.errors import InputError, Stopped
from rsfsdr.output.tables import counted
from rsfsdr.output.writers import csv_header
from rsfsdr.output.written import Written, is_csv, written
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.pipeline import Untracked, estimated, tracked
from rsfsdr.stream.splitting import start_doubt
from rsfsdr.stream.stretches import Entry, first_mark, lead_in
from rsfsdr.stream.watchdog import quiet

if TYPE_CHECKING:
    from rsfsdr.sweeps.source import SweepSource

log = logging.getLogger(__name__)

Reports = Generator[Report, None, None]
#: So many searched CPIs are made again at the start, which is enough to confirm a track.
_HEAD = 4
#: At the end: at least and at most so many, and so many seconds for tracks and for watched ranges.
_FEWEST, _MOST, _TRACK_SECONDS, _WATCH_SECONDS = 8, 4096, 5.0, 30.0
#: In √CRLB and in decibels: what another processor's arithmetic may change, and a lead-in.
_EXACT, _ALIKE = 0.01, 0.5


class Resumed(NamedTuple):
    #: Those that the file lacks.
    reports: Reports
    #: The file's bytes and reports that stay, and whether those have had targets.
    kept: int = 0
    done: int = 0
    had_targets: bool = False


@dataclass
class _Earlier:
    """A results file, in bounded memory."""

    path: Path
    #: The last ones that are no gaps, and the very last two.
    tail: deque[Written]
    last: deque[Written] = field(default_factory=lambda: deque(maxlen=2))
    head: list[Written] = field(default_factory=list)
    #: The tail's first when a CPI was first unsynced.
    before_unsynced: Written | None = None
    cpis: int = 0
    hits: int = 0
    top_track: int = 0

    @classmethod
    def of(cls, path: Path, lead: int, overlap: int) -> "_Earlier":
        self, searched = cls(path, deque(maxlen=lead + overlap)), 0
        for one in written(path) if path.exists() else ():
            if self.last and one.cpi != self.last[-1].cpi + 1:
                raise self.refusal(f"CPI {one.cpi} follows CPI {self.last[-1].cpi} there")
            if searched < _HEAD and self.cpis <= lead:
                self.head.append(one)
                searched += one.sensitivity_db is not None
            if one.status != "gap":
                self.tail.append(one)
            if one.status == "unsynced":
                self.before_unsynced = self.before_unsynced or self.tail[0]
            self.last.append(one)
            self.cpis, self.hits = self.cpis + 1, self.hits + bool(one.found)
            self.top_track = max([self.top_track, *(found.track or 0 for found in one.found)])
        return self

    def refusal(self, reason: str) -> InputError:
        return InputError(
            f"{self.path} is not of this recording with this config and these flags: {reason}. "
            "Resume with the command that began it, or start again with --force."
        )


def resumed(
    path: Path, source: Source, untracked: Untracked, cpis: int | None, stop: threading.Event
) -> Resumed:
    """Nothing is written yet, so a refusal leaves the file as it is."""
    config, layout = source.config, Layout(source.config)
    seconds = max(
        _TRACK_SECONDS * config.tracking.enabled, _WATCH_SECONDS * bool(config.watch.ranges)
    )
    lead, overlap = lead_in(layout), min(_FEWEST + math.ceil(seconds / config.cpi_seconds), _MOST)
    earlier = _Earlier.of(path, lead, overlap)
    if not earlier.cpis:
        return Resumed(first_of(tracked(untracked(None), config), cpis))
    if earlier.top_track and not config.tracking.enabled:
        raise earlier.refusal("it has tracks")
    with quiet():
        _check_head(earlier, list(estimated(source, cpis=len(earlier.head))))
    entries: list[Entry | None] = [None]
    if len(earlier.tail) == lead + overlap:
        seam = earlier.tail[lead - 1].start + config.cpi_samples // 2
        # The size of a slip is in no report, so the receiver must pass it again.
        first = (config.origin == "start" and earlier.before_unsynced) or earlier.tail[0]
        mark = first_mark(source, layout)
        lock = mark.lock._replace(start=first.start, code=first.cpi % config.code_period)
        mark = mark._replace(cpi=first.cpi, lock=lock)
        entries = [Entry(mark, seam), Entry(None, seam)]
    for entry in entries:
        join = _Join(earlier, start_doubt(layout))
        reports = tracked(untracked(entry), config)
        if not (reason := join.catch_up(reports)):
            return join.resumed(reports, cpis)
        reports.close()
        if stop.is_set():
            raise Stopped(f"Stopped before anything was added to {path}.")
        if entry and entry.mark:
            log.info("The last reports differ, so the lock is followed from the start.")
    raise earlier.refusal(reason)


def resumed_sweeps(path: Path, source: "SweepSource", cpis: int | None) -> Resumed:
    """Sweeps are few, so all are made again."""
    earlier = _Earlier.of(path, _HEAD, _FEWEST)
    if not earlier.cpis:
        return Resumed(source.reports(cpis))
    _check_head(earlier, list(source.reports(len(earlier.head))))
    join, reports = _Join(earlier, 0), source.reports()
    if reason := join.catch_up(reports):
        raise earlier.refusal(reason)
    return join.resumed(reports, cpis)


def first_of(reports: Reports, cpis: int | None) -> Reports:
    with closing(reports):
        yield from islice(reports, cpis)


def _check_head(earlier: _Earlier, reports: list[Report]) -> None:
    for old, report in zip(earlier.head, reports, strict=False):
        new = Written.of(report.to_dict())
        if is_csv(earlier.path) and old is earlier.last[-1]:
            new = new._replace(found=new.found[: len(old.found) or None])
        tracks = [[found.track for found in one.found] for one in (old, new)]
        if not (_is_placed(old, new, 0) and _is_alike(old, new, _EXACT)) or tracks[0] != tracks[1]:
            raise earlier.refusal(f"its report of CPI {old.cpi} is another")
    if reports and is_csv(earlier.path):
        with earlier.path.open() as file:
            if file.readline() != csv_header(reports[0]):
                raise earlier.refusal("it has other columns")


def _is_placed(old: Written, new: Written, doubt: int) -> bool:
    same = [(one.cpi, one.status, [at for at, _ in one.watched]) for one in (old, new)]
    return same[0] == same[1] and abs(old.start - new.start) <= doubt


def _is_alike(old: Written, new: Written, slack: float) -> bool:
    return (
        len(old.found) == len(new.found)
        and abs((old.sensitivity_db or 0.0) - (new.sensitivity_db or 0.0)) <= slack
        and all(
            abs(a.range_m - b.range_m) <= slack * a.range_std and abs(a.snr_db - b.snr_db) <= slack
            for a, b in zip(old.found, new.found, strict=True)
        )
    )


class _Join:
    """Carries the file's track numbers and zeros of displacement over to the new reports."""

    def __init__(self, earlier: _Earlier, doubt: int) -> None:
        self._earlier, self._doubt = earlier, doubt
        self._ids: dict[int, int] = {}
        self._unused = count(earlier.top_track + 1)
        self._zeros: dict[int, float] = {}
        #: The file's last report, if some of its rows are missing.
        self._torn: list[Report] = []

    def catch_up(self, reports: Iterator[Report]) -> str:
        """Takes the reports up to the file's last. Says why they are not the file's, if so."""
        earlier, votes, last = self._earlier, 0, self._earlier.last[-1]
        known = {one.cpi: one for one in (*earlier.tail, last)}
        for report in reports:
            if old := known.get(report.cpi):
                new = Written.of(report.to_dict())
                if not _is_placed(old, new, self._doubt):
                    return f"CPI {old.cpi} has another start or status there"
                if old is last and is_csv(earlier.path) and 0 < len(old.found) < len(new.found):
                    self._torn.append(report)
                elif _is_alike(old, new, _ALIKE):
                    votes += bool(old.found)
                else:
                    votes -= 1
                self._learn(old, new)
            if report.cpi >= last.cpi:
                return "its last estimates are others" if votes < 0 else ""
        return f"the recording ends before CPI {last.cpi}"

    def _learn(self, old: Written, new: Written) -> None:
        for a, b in zip(old.found, new.found, strict=False):
            if a.track and b.track and abs(a.range_m - b.range_m) <= _ALIKE * a.range_std:
                self._ids = {k: v for k, v in self._ids.items() if v != a.track}
                self._ids[b.track] = a.track
        for n, ((_, before), (_, now)) in enumerate(zip(old.watched, new.watched, strict=True)):
            if before is not None and now is not None:
                self._zeros[n] = before - now

    def resumed(self, reports: Reports, cpis: int | None) -> Resumed:
        earlier, done = self._earlier, self._earlier.cpis - len(self._torn)
        kept = earlier.last[-1 - len(self._torn)].end if done else 0
        log.info("%s holds %s; going on from there.", earlier.path, counted(done, "CPI"))

        def rest() -> Reports:
            with closing(reports):
                yield from map(self._carried, self._torn)
                yield from map(self._carried, reports)

        left = None if cpis is None else max(cpis - done, len(self._torn))
        return Resumed(first_of(rest(), left), kept, done, 20 * earlier.hits > earlier.cpis)

    def _carried(self, report: Report) -> Report:
        ids = {one.id: self._ids.get(one.id) or next(self._unused) for one in report.tracks}
        for one in report.detections:
            if one.track and one.track not in ids:
                ids[one.track] = self._ids.get(one.track) or next(self._unused)
        self._ids = ids
        tracks = sorted((replace(t, id=ids[t.id]) for t in report.tracks), key=lambda t: t.id)
        found = (replace(d, track=ids[d.track]) if d.track else d for d in report.detections)
        watched = (
            one
            if one.displacement_m is None
            else replace(one, displacement_m=one.displacement_m + self._zeros.get(n, 0.0))
            for n, one in enumerate(report.watched)
        )
        return replace(report, detections=(*found,), tracks=(*tracks,), watched=(*watched,))
