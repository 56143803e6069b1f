"""The tracker: global nearest-neighbour assignment, and the confirmation and deletion of tracks.

Detections go to tracks so that the sum of ln(density/stray density) is greatest, where the density
is that of a detection under its track's prediction. The rest begin tentative tracks.
"""

import itertools
import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from rsfsdr.config import Config
from rsfsdr.estimator.decision.distortion import LIMB_LENGTH
from rsfsdr.results.reports import DOUBT, Detection, Motion, Report, Track
from rsfsdr.results.soundings import Phase, Sounding
from rsfsdr.simd.arrays import Doubles
from rsfsdr.tracking import imm
from rsfsdr.tracking.assignment import best_assignment
from rsfsdr.tracking.bearing import Bearing
from rsfsdr.tracking.displacement import Displacement
from rsfsdr.tracking.extent import (
    LASTING_GLINT,
    LIMB,
    UNLIKELY,
    Anchor,
    Direction,
    Extent,
    cell_of,
    fused,
    is_aside,
    is_flagged,
    is_limb,
    power_of,
    sure_azimuth_of,
)
from rsfsdr.tracking.models import MODELS, Model, tables_of

#: The detections that confirm a track.
CONFIRMING_HITS = 3
#: The searched CPIs in a row that it may then miss. Before, it may miss as many as it had hits.
MOST_MISSES = 16
#: Through CPIs that were not searched it coasts for the longer of these.
LONGEST_COAST_SECONDS, LONGEST_COAST_CPIS = 5.0, 32
#: Added to a confirmed track's scores, so that no tentative one takes its detection.
_SENIORITY = 1e3
#: An extended target's echo seldom fades far. The density of a share x of its power goes as this
#: power of x.
_FADING = 2.0
#: A track ends once it has lain on a stronger object for the longer of these, on balance.
MERGING_SECONDS, MERGING_CPIS = 1.5, 12
#: Numbers beyond these would leave the range of a float within the filter.
_LEAST, _MOST = 1e-15, 1e15

Result = TypeVar("Result", Detection, Report, Track)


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
    extent: Extent = field(default_factory=Extent)
    #: Rises with each of its detections that lies on a stronger object.
    inside: int = 0
    #: The further detections that it needs for a number, since it may be another target's limb.
    waits: int = 0
    displacement: Displacement | None = None
    #: None until a detection has had an azimuth.
    bearing: Bearing | None = None


class Tracker:
    """Takes the reports of one stream, in order. ``resolution`` is that of range, in metres."""

    def __init__(
        self, cpi_seconds: float, resolution: float = math.inf, models: Sequence[Model] = MODELS
    ) -> None:
        self._length, self._resolution = float(cpi_seconds), resolution
        self._longest_coast = max(LONGEST_COAST_SECONDS, LONGEST_COAST_CPIS * cpi_seconds)
        self._tables = tables_of(models)
        self._merging = max(MERGING_SECONDS / cpi_seconds, MERGING_CPIS)
        self.targets: list[Target] = []
        self._bank = np.empty((0, len(models), imm.WIDTH))
        self._time = -math.inf
        self._origin_std = 0.0
        self._last_id = 0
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
        cells = [
            cell
            for report in first
            for d in report.detections
            if not d.spread and (cell := cell_of(d, d.crlb_std.range_m)) > _LEAST
        ]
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
        crossing = []
        if any(target.bearing for target in self.targets):
            states = imm.states(self._bank, 0.0, models).tolist()
            for target, (r, v, _, rr, _, _) in zip(self.targets, states, strict=True):
                if target.bearing:
                    target.bearing.predict(float(time - self._time), max(abs(r), rr**0.5, _LEAST))
                    crossing += [target] * target.bearing.crosses(v)
        self._time = time
        if report.origin_std_m is not None or report.detections:
            self._origin_std = report.origin_std_m or 0.0
        if not report.detections and (
            report.status != "ok" or "learning_clutter" in report.warnings
        ):
            return []
        usable = {n: d for n, d in enumerate(report.detections) if self._row(d)}
        groups = self._grouped(usable)
        owners: list[Target | None] = [None] * len(report.detections)
        rows, chosen = list[tuple[float, ...]](), list[int]()
        for target, own in zip(self.targets, groups, strict=True):
            chosen.append(len(rows) if own else -1)
            if not own:
                # One that crosses has no Doppler shift for a while, and is removed as clutter.
                target.misses += target not in crossing
                continue
            whole = fused([usable[n] for n in own])
            if whole.azimuth_deg is not None:
                target.bearing = target.bearing or Bearing(self._length)
                target.bearing.update(target.extent.widened(whole, self._length))
                if target.bearing.is_ambiguous:
                    whole = _with(whole, p_wrong_peak=0.0)
            if whole.p_wrong_peak < UNLIKELY or not target.hits:
                was_point, target.extent = not target.extent.is_extended, target.extent.after(whole)
                if was_point and target.extent.is_extended and len(chosen) <= len(self._bank):
                    # Its earlier detections had glint in them that their error bars left out.
                    self._bank[len(chosen) - 1, :, imm.RANGE_VARIANCE] += whole.crlb_std.range_m**2
            rows.append(
                self._row(target.extent.widened(whole, self._length)) or self._row(usable[own[0]])
            )
            for n in own:
                owners[n] = target
        found, phases = _table(rows), report.phases if isinstance(report, Sounding) else ()
        new = (imm.start(found, d, self._length, models, priors) for d in chosen[len(self._bank) :])
        self._bank = (
            np.concatenate([self._bank, *new]) if len(chosen) > len(self._bank) else self._bank
        )
        sound = np.array([target.sound for target in self.targets], dtype=np.int64)
        imm.update(self._bank, found, np.array(chosen, dtype=np.int64), sound, self._length, models)
        for n, (target, d, own) in enumerate(zip(self.targets, chosen, groups, strict=True)):
            if d >= 0:
                target.seen_at, target.hits, target.misses = time, target.hits + 1, 0
                target.sound += -1 if rows[d][imm.SUSPECT] else 1
                if phases and not rows[d][imm.SUSPECT]:
                    self._follow_phase(n, usable[own[0]], phases[own[0]])
                if target.id is None:
                    target.waits += _may_be_limb(usable[own[0]], usable.values())
                    if target.hits >= CONFIRMING_HITS + min(target.waits, MERGING_CPIS):
                        target.id = self._last_id = self._last_id + 1
        self._keep(
            [
                t.misses <= (MOST_MISSES if t.id else t.hits) and t.inside < self._merging
                for t in self.targets
            ]
        )
        return owners

    def _follow_phase(self, n: int, body: Detection, phase: Phase) -> None:
        """Where a detection has no velocity, the track's own must settle the cycles."""
        target, anchor = self.targets[n], Anchor.of(body)
        if body.velocity_mps is None:
            states = imm.states(self._bank[n : n + 1], self._length, self._tables.models)
            anchor = _anchor(states[0].tolist())
        target.displacement = target.displacement or Displacement(self._length)
        target.displacement.add(self._time, phase, anchor.velocity_mps, anchor.velocity_std)

    def _assigned(self, found: dict[int, Detection]) -> list[int | None]:
        """The number of each target's detection."""
        numbers, plain, models = list(found), list(found.values()), self._tables.models
        bonus = np.array([0.0 if target.id is None else _SENIORITY for target in self.targets])
        table = _table([self._row(one) for one in found.values()])
        scores = imm.scores(self._bank, table, self._length, models, bonus)
        for n, target in enumerate(self.targets):
            if target.extent.is_extended:
                wide = [target.extent.widened(one, self._length) for one in plain]
                own = _table(
                    [self._row(a) or self._row(b) for a, b in zip(wide, plain, strict=True)]
                )
                scores[n] = imm.scores(
                    self._bank[n : n + 1], own, self._length, models, bonus[n : n + 1]
                )[0]
                # A limb is often nearer to the prediction than the body is.
                shares = (
                    np.array([power_of(one) for one in found.values()]) / target.extent.mean_power
                )
                scores[n] = np.maximum(scores[n] + _FADING * np.log(shares.clip(1e-9, 1)), 0) * (
                    scores[n] > 0
                )
            if target.bearing:
                near = np.flatnonzero(scores[n])
                scores[n, near] += target.bearing.scores(
                    [target.extent.widened(plain[d], self._length) for d in near]
                )
        return [numbers[d] if d >= 0 else None for d in best_assignment(scores).tolist()]

    def _grouped(self, found: dict[int, Detection]) -> list[list[int]]:
        """The detections of each target, its body's first. New targets are added for the rest.

        A detection on an extended target is a part of that, unless it has a confirmed track.
        """
        groups = [[] if n is None else [n] for n in self._assigned(found)]
        hosts = [(t, t.extent, own) for t, own in zip(self.targets, groups, strict=True)]
        states, owners = None, {own[0]: n for n, own in enumerate(groups) if own}
        for n in sorted(found, key=lambda n: -found[n].snr_db):
            mine, host = owners.get(n), None
            for m, (target, extent, own) in enumerate(hosts):
                if (
                    m == mine
                    or not extent.is_extended
                    or (mine is not None and not _outranks(target, self.targets[mine]))
                ):
                    continue
                if not own and states is None:
                    states = imm.states(self._bank, self._length, self._tables.models).tolist()
                anchor = Anchor.of(found[own[0]]) if own or states is None else _anchor(states[m])
                if not ((own or target.id) and extent.holds(anchor, found[n])):
                    continue
                its = _direction(None if mine is None else self.targets[mine], found[n])
                body = _direction(target, found[own[0]] if own else None)
                width = rms.range_m if (rms := extent.rms) else 0.0
                if not is_aside(found[n], its, anchor.range_m, body, width):
                    host = m
                    break
            if mine is not None and (target := self.targets[mine]).id is not None:
                target.inside = max(target.inside + (1 if host is not None else -1), 0)
            elif host is not None:
                # A limb alone does not say where its body is.
                if groups[host] or power_of(found[n]) > LIMB * hosts[host][1].mean_power:
                    groups[host].append(n)
                if mine is not None:
                    groups[mine].remove(n)
            elif _is_stray(found[n], found.values()):
                if mine is not None:
                    groups[mine].remove(n)
            elif mine is None:
                self.targets.append(Target(self._time))
                groups.append([n])
                hosts.append((self.targets[-1], Extent().after(found[n]), groups[-1]))
        return groups

    def tracks(self) -> tuple[Track, ...]:
        """The confirmed tracks at the latest report's time, by number."""
        rows = imm.states(self._bank, self._length, self._tables.models).tolist()
        root, tracks = math.sqrt, []
        for target, (r, v, a, rr, vv, aa) in zip(self.targets, rows, strict=True):
            if target.id is not None:
                spread = target.extent.rms
                lasting = LASTING_GLINT * spread.range_m if spread else 0.0
                std = Motion(math.hypot(root(rr), self._origin_std, lasting), root(vv), root(aa))
                moved = target.displacement.at(self._time) if target.displacement else ()
                track = Track(target.id, r, v, a, std, spread, *moved)
                direction = target.bearing.at(self._length / 2) if target.bearing else None
                tracks.append(_located(track, direction, lasting) if direction else track)
        return tuple(sorted(tracks, key=lambda track: track.id))

    def _keep(self, kept: list[bool]) -> None:
        if not all(kept):
            self.targets = list(itertools.compress(self.targets, kept))
            self._bank = self._bank[np.array(kept)]

    def _row(self, found: Detection) -> tuple[float, ...]:
        """The detection as a row of the filter's table, which is empty if it has no bound."""
        std = found.crlb_std.range_m
        if not (_LEAST < std < _MOST and abs(found.range_m) < _MOST):
            return ()
        velocity, velocity_std = _usable(found.velocity_mps, found.crlb_std.velocity_mps)
        acceleration = _usable(found.acceleration_mps2, found.acceleration_std_mps2)
        correlation = found.crlb_correlation if abs(found.crlb_correlation) <= 1 else 0.0
        # A disturbance or a neighbour widens the bound and leaves the SNR, but no cell grows.
        half_cell = (min(cell_of(found, std), self._resolution) / (2 * std)) ** 2
        half_cell = max(half_cell, 1.0) if found.spread else half_cell
        suspect = is_flagged(found) or found.p_wrong_peak >= DOUBT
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


def _table(rows: Sequence[tuple[float, ...]]) -> Doubles:
    return np.array(rows, dtype=np.float64).reshape(-1, imm.SUSPECT + 1)


def _anchor(state: list[float]) -> Anchor:
    return Anchor(state[0], state[1], math.sqrt(state[3]), math.sqrt(state[4]))


def _is_stray(found: Detection, others: Iterable[Detection]) -> bool:
    """A doubtful detection within a limb's length of a stronger one confirms no track."""
    near = (one for one in others if abs(one.range_m - found.range_m) < LIMB_LENGTH)
    return found.p_wrong_peak >= UNLIKELY and any(one.snr_db > found.snr_db for one in near)


def _may_be_limb(found: Detection, others: Iterable[Detection]) -> bool:
    """A hand can look like a point for several CPIs before it shows its spread."""
    near = (one for one in others if abs(one.range_m - found.range_m) < LIMB_LENGTH)
    return any(
        is_limb(found, power_of(found) / power_of(one), Anchor.of(one))
        and not is_aside(found, sure_azimuth_of(found), one.range_m, sure_azimuth_of(one))
        for one in near
    )


def _outranks(target: Target, other: Target) -> bool:
    """Of two tracks on one object, the one with a number, or else the stronger, goes on."""
    if (target.id is None) != (other.id is None):
        return other.id is None
    return target.extent.mean_power > other.extent.mean_power


def _direction(target: Target | None, found: Detection | None) -> Direction | None:
    """At the CPI's middle: the track's, which no wrong lobe moves, or else its detection's."""
    known = target.bearing.at(0.0) if target and target.bearing else None
    return known or (sure_azimuth_of(found) if found else None)


def _located(track: Track, direction: Direction, lasting: float) -> Track:
    """Glint leaves a track as far off the centre sideways as it does in range."""
    (azimuth, std), range_ = direction, track.range_m
    return _with(
        track,
        azimuth_deg=math.degrees(azimuth),
        azimuth_std_deg=math.degrees(math.hypot(std, math.atan2(lasting, abs(range_)))),
        x_m=range_ * math.sin(azimuth),
        y_m=range_ * math.cos(azimuth),
    )


def _with(result: Result, **changes: object) -> Result:
    """``dataclasses.replace``, which would cost as much as all the filtering."""
    copy = object.__new__(type(result))
    vars(copy).update(vars(result), **changes)
    return copy


def _usable(value: float | None, std: float | None) -> tuple[float, float]:
    if value is None or std is None or not (_LEAST < std < _MOST and abs(value) < _MOST):
        return math.nan, math.nan
    return value, std
