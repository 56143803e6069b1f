"""The result of one CPI."""

from dataclasses import dataclass
from typing import Any, Literal

FORMAT_VERSION = 1
Status = Literal["ok", "gap", "dropped", "unsynced", "invalid"]
#: From this chance of a wrong peak on, a detection is in doubt.
DOUBT = 0.01


@dataclass(frozen=True)
class Quantities:
    """One number for each estimated quantity. Stretch and velocity are None without a clock."""

    delay_s: float
    stretch: float | None
    range_m: float
    velocity_mps: float | None


@dataclass(frozen=True)
class Spread:
    """The RMS width of an object's power. That in velocity is None without a clock."""

    range_m: float
    velocity_mps: float | None


@dataclass(frozen=True)
class Detection:
    """One echo. Range is at the CPI's start. Velocity is at its middle, positive when receding."""

    delay_s: float
    stretch: float | None
    range_m: float
    velocity_mps: float | None
    snr_db: float
    p_wrong_peak: float
    #: The square root of the Cramér-Rao bound.
    crlb_std: Quantities
    #: The correlation coefficient of the range and velocity errors, from the same bound.
    crlb_correlation: float = 0.0
    warnings: tuple[str, ...] = ()
    #: The estimate minus the truth, where the truth is known.
    error: Quantities | None = None
    #: None where it was not fitted.
    acceleration_mps2: float | None = None
    acceleration_std_mps2: float | None = None
    #: The ``id`` of the track that it belongs to.
    track: int | None = None
    #: None for a point.
    spread: Spread | None = None
    #: At the middle of the CPI and of the band. It falls by 4π/λ for each metre of range.
    phase_rad: float | None = None
    #: At the middle of the CPI, clockwise from straight ahead. None without an array.
    azimuth_deg: float | None = None
    azimuth_std_deg: float | None = None
    #: The estimate minus the truth, where the truth is known.
    azimuth_error_deg: float | None = None


@dataclass(frozen=True)
class Motion:
    """One number for each quantity of a track."""

    range_m: float
    velocity_mps: float
    acceleration_mps2: float


@dataclass(frozen=True)
class Track:
    """One target's filtered state at the report's ``time_s``."""

    id: int
    range_m: float
    velocity_mps: float
    acceleration_mps2: float
    #: Standard deviations. That of range includes the report's ``origin_std_m``.
    std: Motion
    #: None while the target looks like a point.
    spread: Spread | None = None
    #: The change of range since ``displacement_since_s``, from the phase. That time starts again
    #: where a cycle may have slipped. All three are None while there is no phase to follow.
    displacement_m: float | None = None
    displacement_std_m: float | None = None
    displacement_since_s: float | None = None
    #: Seen from above, y points straight ahead and x to the right. All four are None until three
    #: azimuths agree, and after a long coast.
    azimuth_deg: float | None = None
    azimuth_std_deg: float | None = None
    x_m: float | None = None
    y_m: float | None = None


@dataclass(frozen=True)
class Watched:
    """The displacement at a range, at the CPI's middle and from an arbitrary zero."""

    range_m: float
    #: Both are None for a CPI that was not searched.
    displacement_m: float | None
    displacement_std_m: float | None


@dataclass(frozen=True)
class Report:
    """What became of one CPI. Only status ``ok`` carries detections, strongest first."""

    cpi: int
    start_sample: int
    time_s: float
    status: Status
    warnings: tuple[str, ...] = ()
    detections: tuple[Detection, ...] = ()
    #: The uncertainty of range zero, which all detections share and ``crlb_std`` leaves out.
    origin_std_m: float | None = None
    tracks: tuple[Track, ...] = ()
    #: The ``snr_db`` at which a point would be found half of the time. None without a search.
    sensitivity_db: float | None = None
    watched: tuple[Watched, ...] = ()
    #: Why the stream has held no target so far, in words. Only a results file has it.
    diagnosis: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The report as it stands on a line of a results file."""
        detections = []
        for detection in self.detections:
            fields = vars(detection) | {
                "crlb_std": dict(vars(detection.crlb_std)),
                "warnings": list(detection.warnings),
                "spread": detection.spread and dict(vars(detection.spread)),
            }
            if detection.error is None:
                del fields["error"]
            else:
                fields["error"] = dict(vars(detection.error))
            detections.append(fields)
        tracks = [
            vars(track)
            | {"std": dict(vars(track.std)), "spread": track.spread and dict(vars(track.spread))}
            for track in self.tracks
        ]
        lists = {"warnings": list(self.warnings), "detections": detections, "tracks": tracks}
        lists["watched"] = [dict(vars(one)) for one in self.watched]
        return {"version": FORMAT_VERSION} | vars(self) | lists
