"""Running totals of a run: statuses, warnings, and accuracy against the bound."""

import math
from collections import Counter
from typing import TYPE_CHECKING

from rsfsdr.output.origin import OUTLIER, CommonOffset
from rsfsdr.output.rates import Courses
from rsfsdr.output.scatter import Scatter, Spread
from rsfsdr.output.tables import Table
from rsfsdr.results.reports import DOUBT, Detection, Quantities, Report

if TYPE_CHECKING:
    from rsfsdr.stream.chunks import Source
    from rsfsdr.sweeps.source import SweepSource


class Summary:
    """Errors where the truth is known, and otherwise scatter, in bounded memory."""

    def __init__(
        self,
        scatter: Scatter | None = None,
        quantities: tuple[str, ...] = ("range_m", "velocity_mps"),
    ) -> None:
        self.cpis = 0
        self.statuses: Counter[str] = Counter()
        #: In how many CPIs each word came up.
        self.warnings: Counter[str] = Counter()
        self.detections = 0
        #: Detections that belong to no true target.
        self.unmatched = 0
        #: Those that have a spread, and the further ones of a track.
        self.spread = self.parts = 0
        self.outliers = 0
        self._quantities = quantities
        self.errors = {name: Spread() for name in (*quantities, "azimuth_deg")}
        self.errors_without_outliers = {name: Spread() for name in self.errors}
        #: Azimuths that are left out of the errors, since they may be on another lobe.
        self.doubtful_azimuths = 0
        #: The least and the greatest ``origin_std_m`` of the CPIs with detections.
        self.origin_stds: tuple[float, float] | None = None
        self._offset = CommonOffset()
        self.scatter = scatter
        #: How many tracks the reports have had.
        self.tracks = 0
        self.courses = Courses()

    @classmethod
    def of(cls, source: "Source") -> "Summary":
        quantities = Table(source.config).quantities
        if source.truth is not None:
            return cls(None, quantities)
        from rsfsdr.tracking.tracker import Tracker

        return cls(Scatter(Tracker.of(source.config)), quantities)

    @classmethod
    def of_sweeps(cls, source: "SweepSource") -> "Summary":
        return cls(Scatter(source.tracker()), Table(source).quantities)

    def write(self, report: Report) -> None:
        self.cpis += 1
        self.courses.write(report)
        self.statuses[report.status] += 1
        self.detections += len(report.detections)
        if report.tracks:
            self.tracks = max(self.tracks, report.tracks[-1].id)
        if self.scatter is not None:
            self.scatter.write(report)
        if report.detections and 0 < (origin := report.origin_std_m or 0.0) < math.inf:
            least, greatest = self.origin_stds or (origin, origin)
            self.origin_stds = min(least, origin), max(greatest, origin)
        words = report.warnings
        for rank, detection in enumerate(report.detections):
            words += detection.warnings
            self.spread += detection.spread is not None
            if self.scatter is not None:
                continue
            if detection.track and any(
                one.track == detection.track for one in report.detections[:rank]
            ):
                self.parts += 1
            elif detection.error is None:
                self.unmatched += 1
            else:
                self._add_error(detection, detection.error, report.origin_std_m)
        if words:
            self.warnings.update(dict.fromkeys(words, 1))

    def _add_error(self, detection: Detection, errors: Quantities, origin: float | None) -> None:
        bound = detection.crlb_std
        shared = errors.range_m - self._offset.removed(errors.range_m, bound.range_m, origin)
        common = {"range_m": shared, "delay_s": shared and shared * bound.delay_s / bound.range_m}
        residuals, outlier = [], False
        pairs = [(name, getattr(errors, name), getattr(bound, name)) for name in self._quantities]
        if detection.p_wrong_peak < DOUBT:
            pairs.append(("azimuth_deg", detection.azimuth_error_deg, detection.azimuth_std_deg))
        else:
            self.doubtful_azimuths += detection.azimuth_error_deg is not None
        for name, error, std in pairs:
            if error is not None and std is not None:
                own = error - common.get(name, 0.0)
                self.errors[name].add(error, std, own)
                residuals.append((name, own, std))
                outlier |= abs(own) > OUTLIER * std
        if outlier:
            self.outliers += 1
        else:
            for name, error, std in residuals:
                self.errors_without_outliers[name].add(error, std)
