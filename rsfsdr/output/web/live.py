"""The live page: a viewer of the pipeline that a browser polls.

The receiver's threads only put references in bounded containers. Everything else happens when a
browser asks, in the server's thread, so a browser that has stalled or gone costs nothing.
"""

import dataclasses
import json
import logging
import os
import sys
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs

import numpy as np

from rsfsdr.output.meanings import MEANINGS
from rsfsdr.output.pacing import Pacer
from rsfsdr.output.rates import Courses
from rsfsdr.output.sightings import spectrogram
from rsfsdr.output.web import panels
from rsfsdr.output.web.assets import STATIC, scripts
from rsfsdr.output.web.ending import Ending
from rsfsdr.output.web.estimates import packed_rows
from rsfsdr.output.web.feed import Feed, History
from rsfsdr.output.web.motion import spectrogram_panel, watch_panel
from rsfsdr.output.web.server import PageServer, Route
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.views import Detail, View
from rsfsdr.tracking.tracker import Tracker

log = logging.getLogger(__name__)

#: Reports that are kept for a browser.
HISTORY = 2000
#: Seconds between maps. A few are taken unwatched, for a browser that comes after the run.
WATCHED_INTERVAL = 0.3
UNWATCHED_INTERVAL = 2.0
#: A map makes its CPI about half as dear again, so such CPIs get this share of the time at most.
MAPPED_SHARE = 0.1
#: A browser that has not asked for this many seconds is taken to be gone.
PATIENCE = 2.0
#: Seconds over which the speed is measured.
SPEED_WINDOW = 3.0
#: A spectrogram covers so many seconds and CPIs, up to so many pulses; a displacement so long.
SPECTROGRAM_SECONDS, SPECTROGRAM_CPIS, MOST_PULSES, WATCHED_SECONDS = 4.0, 100, 1 << 16, 60.0
_OWN_FILES = ("map.js", "health.js", "roster.js", "page.css", "live.css")
_KINDS = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}


class LivePage:
    """Serves the page from entry to exit.

    Give ``source`` to the pipeline with this object as its viewer, and ``write`` each report.
    """

    def __init__(self, source: Source, address: str = "127.0.0.1:0", paced: bool = False) -> None:
        self._pacer = Pacer(source, paced)
        self.source = self._pacer.source
        #: Why nothing has been found, if that is known.
        self.diagnosis: Callable[[], str] = str
        self._run = uuid.uuid4().hex
        self._history: History = deque(maxlen=HISTORY)
        self._written = 0
        self._feed = Feed(Tracker.of(source.config))
        self._statuses: Counter[str] = Counter()
        self._warnings: Counter[str] = Counter()
        self._view: View | None = None
        cpis = max(round(SPECTROGRAM_SECONDS / source.config.cpi_seconds), SPECTROGRAM_CPIS)
        self._pulses = deque[View](maxlen=min(cpis, MOST_PULSES // source.config.waveform.pulses))
        self._courses = Courses()
        self._estimated = 0
        self._map_cost = self._last_cost = 0.0
        self._viewed_at = self._polled_at = self._resumed_at = -float("inf")
        self._ending, self._failed = Ending(), False
        self._server = PageServer(address, self._routes())
        self.url = self._server.url

    def __enter__(self) -> Self:
        self._server.start()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            self._failed = failure is not None
            self._ending.reach()
        finally:
            self._pacer.resume()
            self._server.stop(PATIENCE)

    def write(self, report: Report) -> None:
        self._statuses[report.status] += 1
        for warning in report.warnings:
            self._warnings[warning] += 1
        self._courses.write(report)
        self._written += 1
        self._history.append((self._written, time.monotonic(), report))

    def wants_view(self) -> Detail:
        now = time.monotonic()
        self._estimated += 1
        interval = WATCHED_INTERVAL if now - self._polled_at < PATIENCE else UNWATCHED_INTERVAL
        interval = max(interval, self._map_cost / MAPPED_SHARE)
        if now - self._viewed_at < interval and self._estimated != self.source.cpis:
            return Detail.PULSES
        self._viewed_at = now
        return Detail.MAP

    def show(self, view: View) -> None:
        self._pulses.append(View(view.report, view.echoes, view.residues))
        if view.picture is None:
            return
        # The lesser of the last two, since a first CPI may have had to compile.
        self._map_cost, self._last_cost = min(view.seconds, self._last_cost), view.seconds
        self._view = view

    def linger(self, stop: threading.Event) -> None:
        """After the last report, keep the page up until ``stop`` if a person is at the terminal.

        A recording can be over before a browser has opened; a script, though, must get its exit.
        """
        self._ending.reach()
        if not stop.is_set() and _at_terminal():
            log.warning("The run has ended. The page stays at %s until Ctrl-C.", self.url)
            while not stop.wait(0.2):
                pass

    def _routes(self) -> dict[tuple[str, str], Route]:
        paths = scripts("live.js") + [STATIC / name for name in _OWN_FILES]
        files = {f"/{path.name}": path for path in paths}
        files["/"] = STATIC / "live.html"
        routes: dict[tuple[str, str], Route] = {
            ("GET", name): partial(_file, path) for name, path in files.items()
        }
        routes["GET", "/setup"] = lambda _: _json(self._setup())
        routes["GET", "/state"] = lambda query: _json(self._state(query))
        routes["GET", "/motion"] = lambda query: _json(self._motion(query))
        routes["GET", "/end"] = lambda _: _json(self._last_words() if self._ending.wait() else {})
        if self._pacer.pausable:
            routes["POST", "/pause"] = partial(self._play, False)
            routes["POST", "/resume"] = partial(self._play, True)
        return routes

    def _play(self, playing: bool, _query: str) -> tuple[str, bytes]:
        if playing:
            self._resumed_at = time.monotonic()
            self._pacer.resume()
        else:
            self._pacer.pause()
        return _json({"paused": self._pacer.paused})

    def _setup(self) -> dict[str, Any]:
        source, config = self.source, self.source.config
        return panels.scales(config) | {
            "run": self._run,
            "name": source.name,
            "cpis": source.cpis,
            "cpiSeconds": config.cpi_seconds,
            "sync": config.radio.sync,
            "origin": config.origin,
            "live": source.live,
            "tracking": config.tracking.enabled,
            "array": config.array is not None,
            "hops": panels.hop_pattern(config.train()),
            "watched": list(dict.fromkeys(config.watch.ranges)),
            "meanings": MEANINGS,
        }

    def _last_words(self) -> dict[str, Any]:
        return self._state("spectrum=1") | self._motion("")

    def _state(self, query: str) -> dict[str, Any]:
        """What is new since report ``after`` and the map of CPI ``map``, and any ``spectrum``."""
        self._polled_at = time.monotonic()
        # In this order, since a view comes before its report.
        ended, history, view = self._ending.reached, self._history.copy(), self._view
        last = history[-1][2] if history else None
        mapped = None if view is None else view.report.cpi
        written, rows, tracks = self._feed.since(_number(query, "after"), history, mapped)
        state: dict[str, Any] = {
            "run": self._run,
            "ended": ended,
            "failed": self._failed,
            "paused": self._pacer.paused,
            "receiving": bool(self._pacer.recent),
            "written": written,
            "diagnosis": self.diagnosis(),
            "statuses": dict(self._statuses),
            "warnings": dict(self._warnings),
            "rows": packed_rows(rows),
        }
        if last is not None:
            state |= {
                "last": {
                    "cpi": last.cpi,
                    "time": last.time_s,
                    "status": last.status,
                    "warnings": last.warnings,
                    "notes": [found.warnings for found in last.detections],
                    "originStd": last.origin_std_m,
                    "tracks": [dataclasses.asdict(track) for track in tracks],
                },
                "silence": time.monotonic() - max(history[-1][1], self._resumed_at),
                "speed": self._speed(history),
            }
        if view and view.picture and view.report.cpi != _number(query, "map"):
            state["map"] = panels.range_velocity_map(view.picture.map, view.report)
            state["hops"] = panels.hop_pattern(view.picture.train)
        if _number(query, "spectrum") > 0 and (chunks := self._pacer.recent.copy()):
            state["spectrum"] = panels.spectrum((one.samples for one in chunks), self.source.config)
        return state

    def _motion(self, query: str) -> dict[str, Any]:
        """The watched ranges, and the spectrogram of this ``track``."""
        config, track, drawn = self.source.config, _number(query, "track"), None
        ranks = self._feed.detections_of(track)
        if views := [view for view in self._pulses.copy() if view.report.cpi in ranks]:
            rows = np.array([view.pulses_of(ranks[view.report.cpi]) for view in views])
            starts = np.array([view.report.time_s for view in views])
            wavelength = 2 * config.medium.speed / float(config.carriers[[0, -1]].sum())
            found = spectrogram(starts, rows.__getitem__, config.train().starts, wavelength)
            drawn = spectrogram_panel(track, found)
        seconds = max(WATCHED_SECONDS, HISTORY / 4 * config.cpi_seconds)
        watched = [watch_panel(course, seconds) for course in list(self._courses.values())]
        return {"watched": watched, "spectrogram": drawn}

    def _speed(self, history: History) -> float | None:
        """Seconds of samples estimated per second, lately."""
        newest = oldest = history[-1][1]
        count = 0
        previous = None
        for _, written_at, report in reversed(history):
            if written_at < self._resumed_at:
                break
            count += previous == "ok"
            oldest, previous = written_at, report.status
            if newest - oldest > SPEED_WINDOW:
                break
        # Reports come in bursts, so a short span says nothing.
        if newest - oldest < 0.5 and len(history) < HISTORY:
            return None
        return count * self.source.config.cpi_seconds / (newest - oldest) if count else None


def _number(query: str, name: str) -> int:
    with suppress(KeyError, ValueError):
        return int(parse_qs(query)[name][0])
    return -1


def _at_terminal() -> bool:
    return os.isatty(0) and sys.stderr.isatty()


def _file(path: Path, _query: str) -> tuple[str, bytes]:
    return _KINDS[path.suffix], path.read_bytes()


def _json(value: dict[str, Any]) -> tuple[str, bytes]:
    return "application/json", json.dumps(value).encode()
