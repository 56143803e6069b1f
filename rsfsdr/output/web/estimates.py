"""Detections as the rows that both pages draw, each with the target that it belongs to."""

import base64
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsfsdr.output.origin import CommonOffset
from rsfsdr.output.scatter import Scatter, Series
from rsfsdr.results.reports import Report, Track
from rsfsdr.tracking.tracker import Tracker

_GOLDEN = (math.sqrt(5) - 1) / 2
_NO_RESIDUAL = (math.nan, math.nan)
_NO_STATE = (math.nan, math.nan, math.nan, math.nan)


class Row(NamedTuple):
    """One detection, in SI units. What is unknown is NaN."""

    cpi: int
    time: float
    #: Its place in the report, where the strongest is 0.
    rank: int
    #: Targets are numbered from 1 as they appear; 0 is a detection that cannot be followed.
    target: int
    #: The id of the target's track, or 0 until that is confirmed.
    track: int
    range: float
    range_std: float
    velocity: float
    velocity_std: float
    correlation: float
    snr: float
    wrong_peak: float
    #: Without the error of range zero, where the report gives its uncertainty.
    range_error: float
    velocity_error: float
    #: What is left of the last few estimates once motion is taken out, and its own √CRLB.
    range_scatter: float
    range_scatter_std: float
    velocity_scatter: float
    velocity_scatter_std: float
    acceleration: float
    acceleration_std: float
    #: The state of its track, at the CPI's start.
    track_range: float
    track_velocity: float
    track_acceleration: float
    track_acceleration_std: float
    #: The RMS widths of the object: its track's, or else this detection's own.
    range_spread: float
    velocity_spread: float
    #: In degrees. With its range, these give the track's place and its error ellipse.
    azimuth: float
    azimuth_std: float
    track_azimuth: float
    track_azimuth_std: float
    track_range_std: float


class Follower:
    """Makes the rows of one run. Reports that bring no tracks get those of ``tracker``."""

    def __init__(self, tracker: Tracker) -> None:
        self.scatter = Scatter(tracker)
        #: Those of the latest report.
        self.tracks: tuple[Track, ...] = ()
        self._tracker, self._offset = tracker, CommonOffset()

    def rows(self, report: Report) -> list[tuple[Series | None, Row]]:
        owners = self.scatter.write(report)
        self.tracks = report.tracks or self._tracker.tracks()
        states = {
            t.id: (t.range_m, t.velocity_mps, t.acceleration_mps2, t.std.acceleration_mps2)
            for t in self.tracks
        }
        places = {
            t.id: (_known(t.azimuth_deg), _known(t.azimuth_std_deg), t.std.range_m)
            for t in self.tracks
        }
        rows = []
        for rank, (found, series) in enumerate(zip(report.detections, owners, strict=True)):
            number, track, left = 0, 0, {}
            spread = (series and series.spread) or found.spread
            bound, error = found.crlb_std, found.error
            if series in owners[:rank]:
                # A further part of an object has its track's number, and is no estimate of it.
                track, series, spread = (series and series.track) or 0, None, found.spread
                error = None if found.track else error
            elif series is not None:
                number, track = series.number, series.track or 0
                left = {name: (one.value, one.std) for name, one in series.residuals.items()}
            own = math.nan
            if error is not None:
                own = self._offset.removed(error.range_m, bound.range_m, report.origin_std_m)
            row = Row(
                report.cpi,
                report.time_s,
                rank,
                number,
                track,
                found.range_m,
                bound.range_m,
                _known(found.velocity_mps),
                _known(bound.velocity_mps),
                found.crlb_correlation,
                found.snr_db,
                found.p_wrong_peak,
                own,
                _known(error.velocity_mps) if error else math.nan,
                *left.get("range_m", _NO_RESIDUAL),
                *left.get("velocity_mps", _NO_RESIDUAL),
                _known(found.acceleration_mps2),
                _known(found.acceleration_std_mps2),
                *states.get(track, _NO_STATE),
                spread.range_m if spread else math.nan,
                _known(spread.velocity_mps if spread else None),
                _known(found.azimuth_deg),
                _known(found.azimuth_std_deg),
                *places.get(track, _NO_STATE[:3]),
            )
            rows.append((series, row))
        return rows


def _known(value: float | None) -> float:
    return math.nan if value is None else value


def sampled(number: int, share: float) -> bool:
    """Whether item ``number`` is in a sample of this share. A smaller share gives a subset.

    Multiples of the golden ratio spread evenly, yet never fall in step with the code's period.
    """
    return number * _GOLDEN % 1 < share


def packed(values: ArrayLike, dtype: str = "<f8") -> str:
    """An array as Base64, which is far quicker to write than decimals, and can hold NaN."""
    return base64.b64encode(np.asarray(values, dtype=dtype).tobytes()).decode()


def packed_rows(rows: Iterable[Row]) -> dict[str, object]:
    return {"columns": Row._fields, "values": packed(list(rows))}
