"""Running the series of a study to the end, and writing its numbers and figures."""

import csv
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.output.plots import MseCurve, plot_mse
from rsfsdr.studies.curves import Curve, curve_of
from rsfsdr.studies.datasheet import window_text
from rsfsdr.studies.executors import completed, open_executor
from rsfsdr.studies.journal import Journal
from rsfsdr.studies.prediction import is_in_window, place_echo
from rsfsdr.studies.progress import progress_bar
from rsfsdr.studies.trials import Series, jobs_of, run_job

log = logging.getLogger(__name__)

SNRS_DB = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0)
RESULTS = "results.csv"
QUANTITIES = ("delay", "stretch")
MOST_ESTIMATES = 5_000_000


@dataclass(frozen=True)
class Run:
    """How much of a study to run, and where."""

    folder: Path
    trials: int = 200
    #: Rising. By default the paper's.
    snrs_db: tuple[float, ...] | None = None
    workers: int | None = None
    scheduler: str | None = None
    force: bool = False


def run_series(every: Sequence[Series], run: Run, study: str, files: Sequence[str]) -> list[Curve]:
    """Run what the journal lacks and write ``RESULTS``. The caller writes the other ``files``."""
    snrs_db = run.snrs_db or SNRS_DB
    total = len(every) * len(snrs_db) * run.trials
    if total > MOST_ESTIMATES:
        raise InputError(
            f"{total} estimates are over a study's limit of {MOST_ESTIMATES}; lower --trials."
        )
    for series in every:
        _check(series)
    journal = Journal(run.folder, study, [RESULTS, *files], run.force)
    jobs = [list(jobs_of(series, snrs_db, run.trials)) for series in every]
    left = [job for some in jobs for job in some if job.key not in journal.results]
    done = total - sum(job.estimates for job in left)
    if done:
        log.info("Resuming: %d of %d estimates are already in %s.", done, total, run.folder)
    if left:
        with (
            open_executor(run.workers, run.scheduler) as executor,
            progress_bar("estimates", total, done) as advance,
        ):
            for job, result in completed(executor, run_job, left):
                journal.add(job.key, result)
                advance(job.estimates)
    curves = [curve_of(some, journal.results) for some in jobs]
    _write_results(curves, run.folder / RESULTS)
    return curves


def _check(series: Series) -> None:
    config = series.config
    if not config.scene.targets:
        raise InputError(
            "A study needs a target; add [[scene.targets]] to the config, or "
            "--set scene.targets.0.range=1500."
        )
    if not is_in_window(config, *place_echo(config)):
        raise InputError(
            f"{series.label}: the first target lies outside the search window "
            f"({window_text(config.window)}); move it or widen the search."
        )


def _write_results(curves: Sequence[Curve], path: Path) -> None:
    rows = [curve.row(number) for curve in curves for number in range(len(curve.snrs_db))]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows([_cell(value) for value in row.values()] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return value


def draw(curves: Sequence[Curve], labels: Sequence[str], axis: int, title: str, path: Path) -> None:
    shown = []
    for curve, label in zip(curves, labels, strict=True):
        means = [curve.mse(row, axis) for row in range(len(curve.snrs_db))]
        shown.append(
            MseCurve(
                label,
                np.array(curve.snrs_db),
                np.array([(mean.value, *mean.interval()) for mean in means]),
                curve.line_db,
                np.array([curve.bound_at(snr_db)[axis] for snr_db in curve.line_db]),
                np.array([curve.compact_at(snr_db)[axis] for snr_db in curve.line_db]),
                curve.line_mse[:, axis],
            )
        )
    plot_mse(shown, title, ("MSE of delay (s²)", "MSE of stretch")[axis], path)
