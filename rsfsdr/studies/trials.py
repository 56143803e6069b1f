"""The jobs of a study. Each gives the same numbers wherever and whenever it runs."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.studies.prediction import forecasts, place_echo
from rsfsdr.theory.crlb import moments
from rsfsdr.theory.formulas import compact_mse
from rsfsdr.theory.sidelobes import MAIN_LOBE
from rsfsdr.theory.threshold import mean_outlook, threshold_db

#: Trials in a job. A receiver keeps state from CPI to CPI, so this never depends on the workers.
BATCH = 20
#: Predictions are drawn as lines through points this far apart.
_LINE_STEP_DB = 0.5


@dataclass(frozen=True)
class Series:
    """One curve of MSE against the SNR of the config's first target."""

    label: str
    config: Config
    #: Each train by itself in white noise, as in the paper, and not a stream through the receiver.
    isolated: bool = False
    #: With ``isolated``: the paper's ambiguity function, which is not normalised.
    plain: bool = False


@dataclass(frozen=True)
class Job:
    """Some trials of a series, or with ``trials`` empty, the prediction for it."""

    series: Series
    snrs_db: tuple[float, ...]
    trials: range

    @property
    def estimates(self) -> int:
        return len(self.snrs_db) * len(self.trials)

    @cached_property
    def key(self) -> str:
        """Differs whenever the result may."""
        series, trials = self.series, self.trials
        facts = [
            series.label,
            series.isolated,
            series.plain,
            self.snrs_db,
            trials.start,
            trials.stop,
        ]
        text = json.dumps(facts) + series.config.model_dump_json()
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def jobs_of(series: Series, snrs_db: tuple[float, ...], trials: int) -> Iterator[Job]:
    yield Job(series, snrs_db, range(0))
    # An isolated train's search is laid out once for all SNRs; a stream has one SNR.
    for some in [snrs_db] if series.isolated else [(snr_db,) for snr_db in snrs_db]:
        for first in range(0, trials, BATCH):
            yield Job(series, some, range(first, min(first + BATCH, trials)))


def run_job(job: Job) -> dict[str, Any]:
    """Plain lists and numbers, which a journal or a cluster can carry."""
    return _trials(job) if job.trials else _prediction(job)


def _trials(job: Job) -> dict[str, Any]:
    """Errors as [trial, SNR, 2], wrong peaks as [trial, SNR], and theory at 0 dB as [trial, 2]."""
    from rsfsdr.studies.isolated import isolated_errors
    from rsfsdr.studies.streamed import streamed_errors

    series, config = job.series, job.series.config
    delay, stretch = place_echo(config)
    if series.isolated:
        trains = [config.train(trial) for trial in job.trials]
        errors = np.array(
            [
                isolated_errors(
                    train, config.window, (delay, stretch), job.snrs_db, config.scene.seed,
                    f"{series.label}, trial {trial}", series.plain,
                )
                for trial, train in zip(job.trials, trains, strict=True)
            ]
        )  # fmt: skip
    else:
        trains, found = streamed_errors(config, job.snrs_db[0], job.trials, BATCH)
        errors = found[:, np.newaxis]
    each = [moments(train, delay, stretch) for train in trains]
    distances = [
        about.distance(error[:, 0], error[:, 1], stretch)
        for about, error in zip(each, errors, strict=True)
    ]
    return {
        "errors": errors.tolist(),
        "wrong": (np.array(distances) > MAIN_LOBE).tolist(),
        "bounds": [about.covariance(stretch, 1.0).diagonal().tolist() for about in each],
        "compact": [compact_mse(train, stretch, 1.0).diagonal().tolist() for train in trains],
    }


def _prediction(job: Job) -> dict[str, Any]:
    """For each SNR of a line: the chance of a wrong peak, and what such peaks add to the MSE."""
    config, snrs = job.series.config, job.snrs_db
    line = sorted({*snrs, *np.arange(snrs[0], snrs[-1], _LINE_STEP_DB).tolist()})
    try:
        each = forecasts(config, *place_echo(config))
    except InputError as error:
        return {"snrs_db": line, "refused": str(error)}
    outlooks = [mean_outlook(each, 10 ** (snr_db / 10)) for snr_db in line]
    return {
        "snrs_db": line,
        "wrong": [outlook.p_wrong_peak for outlook in outlooks],
        "added": [outlook.mse_with(np.zeros((2, 2))).diagonal().tolist() for outlook in outlooks],
        "threshold_db": threshold_db(each),
    }
