"""The sweeps of one file, as a stream of reports."""

import logging
import os
from collections.abc import Generator
from itertools import accumulate, islice
from typing import TYPE_CHECKING

import numpy as np

from rsfsdr.config import Config, Overrides
from rsfsdr.config.sweeps import SweepConfig, load_sweep_config
from rsfsdr.errors import InputError
from rsfsdr.results.reports import Report
from rsfsdr.sweeps.files import read_sweeps
from rsfsdr.sweeps.reports import check_length, report_of, window_of
from rsfsdr.sweeps.sweep import Sweep, without_background

if TYPE_CHECKING:
    from rsfsdr.tracking.tracker import Tracker

log = logging.getLogger(__name__)

Name = str | os.PathLike[str]
#: No radar or sonar has a longer wave, in metres, so the frequencies lack their unit.
_LONGEST_WAVE = 1000.0


class SweepSource:
    """It stands in for a ``Source`` and its config before the table and the summary."""

    live = False

    def __init__(self, name: str, sweeps: list[Sweep], config: SweepConfig, first: int) -> None:
        check_length(sweeps, name)
        if not 0 <= first < len(sweeps):
            raise InputError(f"--start-cpi is {first}, but {name} ends at sweep {len(sweeps) - 1}.")
        self.name, self.cpis = name, len(sweeps) - first
        self._sweeps, self._config, self._first = sweeps, config, first
        self.medium, self.search, self.tracking = config.medium, config.search, config.tracking
        starts = np.array([0.0 if s.times is None else s.times.min() for s in sweeps])
        timed = sweeps[0].times is not None and bool((np.diff(starts) > 0).all())
        if config.tracking.enabled and not timed:
            raise InputError(f"Tracking needs a column of time that rises through {name}.")
        self._times = starts - starts[0] if timed else np.arange(float(len(sweeps)))
        usual = next(sweep for sweep in sweeps if not sweep.is_short)
        self.window = window_of(usual, config)
        self.cpi_seconds = usual.duration if timed else 0.0
        self.cpi_seconds = self.cpi_seconds or float(np.diff(self._times).min(initial=1.0))
        self._resolution = config.medium.speed / (2 * float(np.ptp(usual.frequencies)))
        if (highest := np.abs(usual.frequencies).max()) * _LONGEST_WAVE < config.medium.speed:
            log.warning(
                "The frequencies of %s end at %g Hz. Name their unit, as in 'frequency (GHz)', or "
                "set medium.speed if this is sound.",
                name,
                highest,
            )

    def tracker(self) -> "Tracker":
        from rsfsdr.tracking.tracker import Tracker

        return Tracker(self.cpi_seconds, self._resolution)

    def reports(self, cpis: int | None = None) -> Generator[Report, None, None]:
        tracker = self.tracker() if self.tracking.enabled else None
        starts = list(accumulate((sweep.values.size for sweep in self._sweeps), initial=0))
        for n in islice(range(self._first, len(self._sweeps)), cpis):
            report = report_of(self._sweeps[n], self._config, n, starts[n], float(self._times[n]))
            yield report if tracker is None else tracker.tracked(report)


def open_sweeps(
    path: Name,
    config: Config | Name | None,
    overrides: Overrides,
    start_cpi: int,
    background: Name | None,
    parameter: str | None,
) -> SweepSource:
    settings, sweeps = load_sweep_config(config, overrides), read_sweeps(path, parameter)
    if background is not None:
        empty = read_sweeps(background, parameter)
        check_length(empty, os.fspath(background))
        sweeps = without_background(sweeps, empty, os.fspath(background))
    return SweepSource(os.fspath(path), sweeps, settings, start_cpi)
