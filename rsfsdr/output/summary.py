"""Running totals of a run: statuses, warnings, and accuracy against the bound."""

from collections import Counter

from rsfsdr.output.scatter import Scatter, Spread
from rsfsdr.results.reports import Detection, Quantities, Report

#: An error of more √CRLB than this is not the noise that the bound describes.
OUTLIER = 6.0


class Summary:
    """Errors where the truth is known, and otherwise scatter, in bounded memory."""

    def __init__(self, truth: bool, quantities: tuple[str, ...] = ("range_m", "velocity_mps")):
        self.cpis = 0
        self.statuses: Counter[str] = Counter()
        #: In how many CPIs each word came up.
        self.warnings: Counter[str] = Counter()
        self.detections = 0
        #: Detections that belong to no true target.
        self.unmatched = 0
        self.outliers = 0
        self.errors = {name: Spread() for name in quantities}
        self.errors_without_outliers = {name: Spread() for name in quantities}
        self.scatter = None if truth else Scatter()

    def write(self, report: Report) -> None:
        self.cpis += 1
        self.statuses[report.status] += 1
        self.detections += len(report.detections)
        if self.scatter is not None:
            self.scatter.write(report)
        words = report.warnings
        for detection in report.detections:
            words += detection.warnings
            if self.scatter is not None:
                continue
            if detection.error is None:
                self.unmatched += 1
            else:
                self._add_error(detection, detection.error)
        if words:
            self.warnings.update(dict.fromkeys(words, 1))

    def _add_error(self, detection: Detection, errors: Quantities) -> None:
        residuals, outlier = [], False
        for name, spread in self.errors.items():
            error, std = getattr(errors, name), getattr(detection.crlb_std, name)
            if error is not None and std is not None:
                spread.add(error, std)
                residuals.append((name, error, std))
                outlier |= abs(error) > OUTLIER * std
        if outlier:
            self.outliers += 1
        else:
            for name, error, std in residuals:
                self.errors_without_outliers[name].add(error, std)
