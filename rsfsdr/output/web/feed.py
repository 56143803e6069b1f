"""From the live page's history of reports to the rows and tracks that a browser draws."""

import threading
import time
from collections import deque

from rsfsdr.output.web.estimates import Follower, Row, sampled
from rsfsdr.results.reports import Report, Track
from rsfsdr.tracking.tracker import Tracker

#: Detections that are kept for a browser.
MOST_ROWS = 4000
#: Following a target holds the interpreter lock, so a faster run is followed in a sample of CPIs.
ROWS_PER_SECOND = 400

#: Each report with its number, counted from 1, and the moment at which it was written.
History = deque[tuple[int, float, Report]]


class Feed:
    """The rows of the history, worked out once however many browsers ask."""

    def __init__(self, tracker: Tracker) -> None:
        self._follower = Follower(tracker)
        self._rows: deque[tuple[int, Row]] = deque(maxlen=MOST_ROWS)
        self._done = 0
        self._done_at = -float("inf")
        self._lock = threading.Lock()

    def since(
        self, after: int, history: History, mapped: int | None
    ) -> tuple[int, list[Row], tuple[Track, ...]]:
        """The number of the newest report, the rows of those after ``after``, and the tracks.

        The CPI ``mapped`` is never left out of the sample, since its rows label the map.
        """
        with self._lock:
            self._catch_up(history, mapped)
            rows = [row for number, row in self._rows if number > after]
            return self._done, rows, self._follower.tracks

    def detections_of(self, track: int) -> dict[int, list[int]]:
        """The places of a track's detections in the reports, by CPI."""
        ranks: dict[int, list[int]] = {}
        with self._lock:
            for row in (row for _, row in self._rows if row.track == track > 0):
                ranks.setdefault(row.cpi, []).append(row.rank)
        return ranks

    def _catch_up(self, history: History, mapped: int | None) -> None:
        if not (new := [entry for entry in history if entry[0] > self._done]):
            return
        now = time.monotonic()
        allowed = min(ROWS_PER_SECOND * (now - self._done_at), MOST_ROWS)
        share = allowed / sum(len(report.detections) or 1 for _, _, report in new)
        self._done, self._done_at = new[-1][0], now
        for number, _, report in new:
            if sampled(number, share) or number == self._done or report.cpi == mapped:
                self._rows.extend((number, row) for _, row in self._follower.rows(report))
