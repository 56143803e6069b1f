"""The results of a series, and their confidence intervals."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rsfsdr.studies.trials import Job, Series
from rsfsdr.theory.shapes import Doubles

log = logging.getLogger(__name__)

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Mean:
    """A mean of squares, which varies as χ² with ``degrees_of_freedom`` degrees does."""

    value: float
    degrees_of_freedom: float

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        low, high = special.chdtri(
            self.degrees_of_freedom, [(1 - confidence) / 2, (1 + confidence) / 2]
        )
        return float(self.value * self.degrees_of_freedom / low), float(
            self.value * self.degrees_of_freedom / high
        )

    def agrees_with(self, value: float, confidence: float = CONFIDENCE) -> bool:
        low, high = self.interval(confidence)
        return low <= value <= high


def mean_square(errors: Doubles, variances: Doubles) -> Mean:
    """Of the errors that are not NaN, whose expected squares go as ``variances``.

    The degrees of freedom are Satterthwaite's: fewer than the trials where the codes' bounds
    differ, and only a few where a few wrong peaks make up most of the sum.
    """
    found = ~np.isnan(errors)
    squares, variances = errors[found] ** 2, variances[found]
    if not squares.any():
        return Mean(0.0 if squares.size else math.nan, 1.0)
    shares = squares / squares.mean()
    expected = variances.sum() ** 2 / (variances @ variances)
    measured = 2 * squares.size / max(float(shares.var()), 1e-9)
    return Mean(float(squares.mean()), max(min(float(expected), measured), 1.0))


def share_interval(count: int, trials: int, confidence: float = CONFIDENCE) -> tuple[float, float]:
    """The Clopper-Pearson interval."""
    tail = (1 - confidence) / 2
    low = special.betaincinv(count, trials - count + 1, tail) if count else 0.0
    high = special.betaincinv(count + 1, trials - count, 1 - tail) if count < trials else 1.0
    return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Curve:
    """The last axis of an array is (delay, stretch)."""

    series: Series
    snrs_db: tuple[float, ...]
    #: As [SNR, trial, 2]; NaN where the trial gave no estimate.
    errors: Doubles
    wrong: NDArray[np.bool_]
    #: The exact bound and the compact formula of each trial's code, at 0 dB.
    bounds: Doubles
    compact: Doubles
    #: The prediction on a finer list of SNRs, which holds ``snrs_db``. NaN if there is none.
    line_db: Doubles
    line_wrong: Doubles
    line_mse: Doubles
    threshold_db: float | None

    def mse(self, row: int, axis: int) -> Mean:
        return mean_square(self.errors[row, :, axis], self.bounds[:, axis])

    def bound_at(self, snr_db: float) -> Doubles:
        return np.asarray(self.bounds.mean(axis=0) / 10 ** (snr_db / 10))

    def compact_at(self, snr_db: float) -> Doubles:
        return np.asarray(self.compact.mean(axis=0) / 10 ** (snr_db / 10))

    def predicted_at(self, snr_db: float) -> tuple[float, Doubles]:
        """The chance of a wrong peak, and the total MSE."""
        index = int(np.searchsorted(self.line_db, snr_db))
        return float(self.line_wrong[index]), self.line_mse[index]

    def row(self, number: int) -> dict[str, Any]:
        """One line of the results file."""
        snr_db, trials = self.snrs_db[number], self.bounds.shape[0]
        wrong, (probability, predicted) = int(self.wrong[number].sum()), self.predicted_at(snr_db)
        low, high = share_interval(wrong, trials)
        row: dict[str, Any] = {
            "series": self.series.label,
            "snr_db": snr_db,
            "trials": trials,
            "missed": int(np.isnan(self.errors[number, :, 0]).sum()),
            "wrong_peaks": wrong,
            "p_wrong_peak_low": low,
            "p_wrong_peak_high": high,
            "p_wrong_peak_predicted": probability,
            "threshold_snr_db_predicted": self.threshold_db,
        }
        for axis, name in enumerate(("delay", "stretch")):
            mse = self.mse(number, axis)
            row[f"{name}_mse"] = mse.value
            row[f"{name}_mse_low"], row[f"{name}_mse_high"] = mse.interval()
            row[f"{name}_crlb"] = float(self.bound_at(snr_db)[axis])
            row[f"{name}_compact"] = float(self.compact_at(snr_db)[axis])
            row[f"{name}_predicted"] = float(predicted[axis])
        return row


def curve_of(jobs: Sequence[Job], results: Mapping[str, dict[str, Any]]) -> Curve:
    """Put the results of ``jobs_of`` one series together."""
    first, *batches = jobs
    shape = len(first.snrs_db), batches[-1].trials.stop
    errors, wrong = np.empty((*shape, 2)), np.empty(shape, dtype=np.bool_)
    bounds, compact = np.empty((2, shape[1], 2))
    for job in batches:
        result, trials = results[job.key], slice(job.trials.start, job.trials.stop)
        rows = [first.snrs_db.index(snr_db) for snr_db in job.snrs_db]
        errors[rows, trials] = np.swapaxes(result["errors"], 0, 1)
        wrong[rows, trials] = np.transpose(result["wrong"])
        bounds[trials], compact[trials] = result["bounds"], result["compact"]
    forecast = results[first.key]
    if "refused" in forecast:
        log.warning("Wrong peaks are not predicted. %s", forecast["refused"])
    line = np.array(forecast["snrs_db"])
    chances = np.array(forecast.get("wrong", line * math.nan))
    on_peak = np.outer((1 - chances) / 10 ** (line / 10), bounds.mean(axis=0))
    return Curve(
        first.series, first.snrs_db, errors, wrong, bounds, compact,
        line, chances, on_peak + forecast.get("added", 0.0), forecast.get("threshold_db"),
    )  # fmt: skip
