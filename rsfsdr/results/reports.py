"""The result of one CPI."""

from dataclasses import dataclass
from typing import Any, Literal

FORMAT_VERSION = 1
Status = Literal["ok", "gap", "dropped", "unsynced", "invalid"]


@dataclass(frozen=True)
class Quantities:
    """One number for each estimated quantity. Stretch and velocity are None without a clock."""

    delay_s: float
    stretch: float | None
    range_m: float
    velocity_mps: float | None


@dataclass(frozen=True)
class Detection:
    """One echo. Range is at the start of the CPI, and velocity is positive when receding."""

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


@dataclass(frozen=True)
class Report:
    """What became of one CPI. Only status ``ok`` carries detections, strongest first."""

    cpi: int
    start_sample: int
    time_s: float
    status: Status
    warnings: tuple[str, ...] = ()
    detections: tuple[Detection, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The report as it stands on a line of a results file."""
        detections = []
        for detection in self.detections:
            fields = vars(detection) | {
                "crlb_std": dict(vars(detection.crlb_std)),
                "warnings": list(detection.warnings),
            }
            if error := fields.pop("error"):
                fields["error"] = dict(vars(error))
            detections.append(fields)
        lists = {"warnings": list(self.warnings), "detections": detections}
        return {"version": FORMAT_VERSION} | vars(self) | lists
