"""The tracker: global nearest-neighbour assignment, and the confirmation and deletion of tracks.

Detections go to tracks so that the sum of ln(density/stray density) is greatest, where the density
is that of a detection under its track's prediction. The rest begin tentative tracks.
"""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from rsfsdr.config import Config
from rsfsdr.results.reports import DOUBT, Detection, Motion, Report, Track
from rsfsdr.tracking import imm
from rsfsdr.tracking.assignment import best_assignment
from rsfsdr.tracking.models import MODELS, Model, tables_of

#: The detections that confirm a track.
CONFIRMING_HITS = 3
#: The searched CPIs in a row that it may then miss. Before, it may miss as many as it had hits.
MOST_MISSES = 16
#: Through CPIs that were not searched it coasts for the longer of these.
LONGEST_COAST_SECONDS, LONGEST_COAST_CPIS = 5.0, 32
#: A resolution cell over √CRLB·√SNR, for energy spread evenly in frequency and in time.
_CELL = math.tau / math.sqrt(6)
#: Added to a confirmed track's scores, so that no tentative one takes its detection.
_SENIORITY = 1e3
#: Numbers beyond these would leave the range of a float within the filter.
_LEAST, _MOST = 1e-15, 1e15

Result = TypeVar("Result", Detection, Report)


@dataclass(eq=False)
class Target:
    """What one track follows. The object lasts from the first detection to the deletion."""

    seen_at: float
    #: From 1, in the order of confirmation; None while the track is tentative.
    id: int | None = None
    hits: int = 0
    misses: int = 0
    #: Its sound detections, less its suspect ones.
    sound: int = 0


class Tracker:
    """Takes the reports of one stream, in order. ``resolution`` is that of range, in metres."""

    def __init__(
        self, cpi_seconds: float, resolution: float = math.inf, models: Sequence[Model] = MODELS
    ) -> None:
        self._length, self._resolution = float(cpi_seconds), resolution
        self._longest_coast = max(LONGEST_COAST_SECONDS, LONGEST_COAST_CPIS * cpi_seconds)
        self._tables = tables_of(models)
        self.targets: list[Target] = []
        self._bank = np.empty((0, len(models), imm.WIDTH))
        self._time = -math.inf
        self._origin_std = 0.0
        self._ids = itertools.count(1)
        self._load_kernels()

    @classmethod
    def of(cls, config: Config) -> "Tracker":
        bandwidth = float(np.ptp(config.carriers)) + 1 / config.waveform.pulse_width
        return cls(config.cpi_seconds, config.medium.speed / (2 * bandwidth))

    @classmethod
    def of_results(cls, first: Sequence[Report]) -> "Tracker":
        """For a results file, whose first reports must stand in for the config."""
        steps = [
            (after.time_s - before.time_s) / min(after.cpi - before.cpi, 2**63)
            for before, after in itertools.pairwise(first)
            if after.cpi > before.cpi and after.time_s > before.time_s
        ]
        cells = [cell for report in first for d in report.detections if (cell := _cell(d)) > _LEAST]
        return cls(statistics.median(steps or [1.0]), statistics.median(cells or [math.inf]))

    def tracked(self, report: Report) -> Report:
        """The report with its tracks, and with the number of each detection's."""
        detections = tuple(
            _with(detection, track=None if target is None else target.id)
            for detection, target in zip(report.detections, self.assign(report), strict=True)
        )
        return _with(report, detections=detections, tracks=self.tracks())

    def assign(self, report: Report) -> list[Target | None]:
        """Move on to this report. Gives each detection's target, or None if it has no bound."""
        time, (models, priors, transitions) = report.time_s, self._tables
        # Time runs backwards where the results of two runs were joined.
        self._keep(
            [time > self._time and time - t.seen_at < self._longest_coast for t in self.targets]
        )
        if self.targets:
            self._bank = imm.predict(self._bank, float(time - self._time), models, transitions)
        self._time = time
        if report.origin_std_m is not None or report.detections:
            self._origin_std = report.origin_std_m or 0.0
        if not report.detections and (
            report.status != "ok" or "learning_clutter" in report.warnings
        ):
            return []
        rows = {n: row for n, d in enumerate(report.detections) if (row := self._row(d))}
        found = np.array(list(rows.values()), dtype=np.float64).reshape(-1, imm.SUSPECT + 1)
        bonus = np.array([0.0 if target.id is None else _SENIORITY for target in self.targets])
        scores = imm.scores(self._bank, found, self._length, models, bonus)
        chosen: list[int] = best_assignment(scores).tolist()
        if strays := sorted(set(range(len(rows))).difference(chosen)):
            new = (imm.start(found, d, self._length, models, priors) for d in strays)
            self._bank = np.concatenate([self._bank, *new])
            self.targets += [Target(time) for _ in strays]
            chosen += strays
        sound = np.array([target.sound for target in self.targets], dtype=np.int64)
        imm.update(self._bank, found, np.array(chosen, dtype=np.int64), sound, self._length, models)
        owners: list[Target | None] = [None] * len(report.detections)
        places = list(rows)
        for target, d in zip(self.targets, chosen, strict=True):
            if d < 0:
                target.misses += 1
                continue
            owners[places[d]] = target
            target.seen_at, target.hits, target.misses = time, target.hits + 1, 0
            target.sound += -1 if rows[places[d]][imm.SUSPECT] else 1
            if target.hits == CONFIRMING_HITS:
                target.id = next(self._ids)
        if len(chosen) > len(rows):
            self._keep([t.misses <= (MOST_MISSES if t.id else t.hits) for t in self.targets])
        return owners

    def tracks(self) -> tuple[Track, ...]:
        """The confirmed tracks at the latest report's time, by number."""
        rows = imm.states(self._bank, self._length, self._tables.models).tolist()
        common, root = self._origin_std * self._origin_std, math.sqrt
        tracks = [
            Track(target.id, r, v, a, Motion(root(rr + common), root(vv), root(aa)))
            for target, (r, v, a, rr, vv, aa) in zip(self.targets, rows, strict=True)
            if target.id is not None
        ]
        return tuple(sorted(tracks, key=lambda track: track.id))

    def _keep(self, kept: list[bool]) -> None:
        if not all(kept):
            self.targets = list(itertools.compress(self.targets, kept))
            self._bank = self._bank[np.array(kept)]

    def _row(self, found: Detection) -> tuple[float, ...] | None:
        """The detection as a row of the filter's table."""
        std = found.crlb_std.range_m
        if not (_LEAST < std < _MOST and abs(found.range_m) < _MOST):
            return None
        velocity, velocity_std = _usable(found.velocity_mps, found.crlb_std.velocity_mps)
        acceleration = _usable(found.acceleration_mps2, found.acceleration_std_mps2)
        correlation = found.crlb_correlation if abs(found.crlb_correlation) <= 1 else 0.0
        # A disturbance or a neighbour widens the bound and leaves the SNR, but no cell grows.
        half_cell = (min(_cell(found), self._resolution) / (2 * std)) ** 2
        suspect = bool(found.warnings) or found.p_wrong_peak >= DOUBT
        return (
            found.range_m,
            std,
            velocity,
            velocity_std,
            correlation,
            *acceleration,
            half_cell,
            suspect,
        )

    def _load_kernels(self) -> None:
        """Now, since a radio's samples will not wait for them."""
        models, priors, transitions = self._tables
        found = np.ones((1, imm.SUSPECT + 1))
        bank = imm.predict(imm.start(found, 0, 1.0, models, priors), 1.0, models, transitions)
        best_assignment(imm.scores(bank, found, 1.0, models, np.ones(1)))
        imm.update(bank, found, np.zeros(1, np.int64), np.zeros(1, np.int64), 1.0, models)
        imm.states(bank, 1.0, models)


def _cell(found: Detection) -> float:
    """The resolution in range that this bound and SNR would mean in white noise."""
    snr_db = min(found.snr_db, 90.0) if found.snr_db > 10 else 10.0
    return _CELL * found.crlb_std.range_m * math.pow(10, snr_db / 20)


def _with(result: Result, **changes: object) -> Result:
    """``dataclasses.replace``, which would cost as much as all the filtering."""
    copy = object.__new__(type(result))
    vars(copy).update(vars(result), **changes)
    return copy


def _usable(value: float | None, std: float | None) -> tuple[float, float]:
    if value is None or std is None or not (_LEAST < std < _MOST and abs(value) < _MOST):
        return math.nan, math.nan
    return value, std
