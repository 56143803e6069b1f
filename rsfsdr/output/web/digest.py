"""One pass over a run's reports, which keeps what the report shows in bounded memory."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from rsfsdr.output.differences import STENCIL
from rsfsdr.output.scatter import Series, longest
from rsfsdr.output.summary import Summary
from rsfsdr.output.web.accuracy import REACH, Deviations
from rsfsdr.output.web.estimates import Follower, Row, sampled
from rsfsdr.results.reports import DOUBT, Report
from rsfsdr.tracking.tracker import Tracker

MOST_USUAL_ROWS = 5000
MOST_UNUSUAL_ROWS = 1000
MOST_SPANS = 256
OUTCOMES = ("detected", "empty", "lost")
_FIRST_REPORTS = 32


class Accuracy:
    """Deviations in range and velocity, from the truth or else from the target's own motion."""

    def __init__(self) -> None:
        self._errors = Deviations(), Deviations()
        self._scatter = Deviations(), Deviations()

    def add(self, row: Row, series: Series | None, truth: bool) -> None:
        if truth:
            self._errors[0].add(row.range_error, row.range_std)
            self._errors[1].add(row.velocity_error, row.velocity_std)
        elif series is not None:
            for deviations, field in zip(self._scatter, ("range_m", "velocity_mps"), strict=True):
                if left := series.residuals.get(field):
                    deviations.add(*left)

    def measured(self, truth: bool) -> dict[str, Deviations]:
        pair = zip(("range", "velocity"), self._errors if truth else self._scatter, strict=True)
        return {name: deviations for name, deviations in pair if deviations.count}


class _Sample:
    """At most so many rows, spread evenly over all that are offered."""

    def __init__(self, size: int) -> None:
        self.rows: list[tuple[int, Row]] = []
        self._size, self._share = size, 1.0

    def offer(self, number: int, row: Row) -> None:
        if sampled(number, self._share):
            self.rows.append((number, row))
            while len(self.rows) > self._size:
                self._share *= 0.8
                self.rows = [pair for pair in self.rows if sampled(pair[0], self._share)]


class Digest:
    """Every figure counts every report. Only the rows to be drawn are a sample."""

    def __init__(self, reports: Iterable[Report]) -> None:
        self.summary = Summary(quantities=())
        #: Whether any detection came with its error.
        self.truth = False
        self.accuracy = Accuracy()
        #: CPIs whose numbers the file skips.
        self.absent = 0
        #: How many runs were joined to make the file.
        self.runs = 0
        #: Why a run held no target, as its last report says; of joined runs, the last such.
        self.diagnosis = ""
        #: CPIs with status ok and no detection.
        self.empty = 0
        self.doubtful = 0
        self._followed = 0
        self.span_size = 1
        self._spans: list[list[int]] = []
        self._by_target: WeakKeyDictionary[Series, Accuracy] = WeakKeyDictionary()
        self._usual, self._unusual = _Sample(MOST_USUAL_ROWS), _Sample(MOST_UNUSUAL_ROWS)
        self._targets: list[Series] = []
        self._last_target = self._last_track = 0
        self._previous: Report | None = None
        for _, run in groupby(reports, self._run_of):
            self._add_run(run)

    def _run_of(self, report: Report) -> int:
        previous, self._previous = self._previous, report
        if previous and report.cpi > previous.cpi and report.time_s > previous.time_s:
            self.absent += report.cpi - previous.cpi - 1
        else:
            self.runs += 1
        return self.runs

    def _add_run(self, reports: Iterator[Report]) -> None:
        """Every run counts its targets and tracks from 1, so here they follow the earlier runs'."""
        first = list(islice(reports, _FIRST_REPORTS))
        follower = Follower(Tracker.of_results(first))
        targets, tracks = self._last_target, self._last_track
        for report in chain(first, reports):
            self._add_outcome(report)
            self.summary.write(report)
            for series, own in follower.rows(report):
                target, track = (
                    own.target and own.target + targets,
                    own.track and own.track + tracks,
                )
                self._last_target = max(self._last_target, target)
                self._last_track = max(self._last_track, track)
                self._add_row(series, own._replace(target=target, track=track) if targets else own)
        for series in (ended := follower.scatter.targets()):
            series.number += targets
            series.track = series.track and series.track + tracks
        self._targets = longest(self._targets + ended)
        self.diagnosis = report.diagnosis or self.diagnosis

    @property
    def strays(self) -> int:
        """Detections of no true target or, without truth, of none that lasted to be measured."""
        return self.summary.unmatched if self.truth else self.summary.detections - self._followed

    def targets(self) -> list[tuple[Series, Accuracy]]:
        """The longest-lived targets, longest first."""
        return [(series, self._by_target.get(series) or Accuracy()) for series in self._targets]

    def rows(self) -> list[Row]:
        return [row for _, row in sorted(self._usual.rows + self._unusual.rows)]

    def outcomes(self) -> NDArray[np.float64]:
        """For each ``span_size`` lines of the file, how many had each of ``OUTCOMES``."""
        return np.array(self._spans, dtype=np.float64)

    def _add_outcome(self, report: Report) -> None:
        if self.summary.cpis % self.span_size == 0:
            if len(self._spans) == MOST_SPANS:
                self._spans = np.reshape(self._spans, (-1, 2, len(OUTCOMES))).sum(axis=1).tolist()
                self.span_size *= 2
            self._spans.append([0] * len(OUTCOMES))
        outcome = "lost" if report.status != "ok" else "detected" if report.detections else "empty"
        self.empty += outcome == "empty"
        self._spans[-1][OUTCOMES.index(outcome)] += 1

    def _add_row(self, series: Series | None, row: Row) -> None:
        self.truth = self.truth or not math.isnan(row.range_error)
        self.doubtful += row.wrong_peak >= DOUBT
        self.accuracy.add(row, series, self.truth)
        if series is not None:
            if series.count >= STENCIL:
                self._followed += STENCIL if series.count == STENCIL else 1
            if (accuracy := self._by_target.get(series)) is None:
                accuracy = self._by_target[series] = Accuracy()
            accuracy.add(row, series, self.truth)
        # An even sample of a long run would hide just what the reader is looking for.
        unusual = (
            series is None
            or series.count == 1
            or abs(row.range_error) > REACH * row.range_std
            or abs(row.velocity_error) > REACH * row.velocity_std
            or abs(row.range_scatter) > REACH * row.range_scatter_std
            or abs(row.velocity_scatter) > REACH * row.velocity_scatter_std
        )
        (self._unusual if unusual else self._usual).offer(self.summary.cpis, row)
