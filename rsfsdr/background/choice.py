"""Which way of removing clutter a config needs."""

from typing import Literal

from rsfsdr.background.lagged import cpis_needed, forgetting, unknowns
from rsfsdr.background.rows import Rows
from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.estimator.disturbance.clutter import HISTORY, needs_history, outlasts_pri
from rsfsdr.sync.trains import joined_train

#: Periods that are heard before anything is reported, and that confirm a gate's background.
LEARNING_PERIODS = 3
#: A periodic background forgets no more slowly than over so many periods.
MEMORY_PERIODS = 32
#: On a sound card, a code that repeats within so many seconds is learned whatever the window.
_SHORT_PERIOD = 0.5
MOST_SAMPLES, _MOST_UNKNOWNS = 1 << 24, 1024


def way_of_learning(config: Config) -> Literal["room", "period", "lags"] | None:
    """None if clutter is kept, or if each CPI can cancel it alone."""
    if config.search.clutter == "keep" or config.dwell is not None:
        return None
    room = config.center == 0 and config.radio.sync == "direct"
    short = config.code_period * config.cpi_seconds <= _SHORT_PERIOD
    train = joined_train(config, 0, HISTORY * needs_history(config.train()))
    if not (room and short) and not outlasts_pri(train, config.window):
        return None
    count, pulses = unknowns(Rows(config, 0, 0)), config.code_period * config.waveform.pulses
    few = count <= _MOST_UNKNOWNS and count * config.pri_samples <= MOST_SAMPLES
    # Sound is slow: its movers cross the gates, and its echoes last far beyond any window.
    if config.center and few and 4 * count <= pulses:
        return "lags"
    if not period_fits(config):
        raise InputError(
            f'search.clutter = "remove" has to learn a whole code period for this window, which is '
            f"over the memory limit of {MOST_SAMPLES} samples; lower waveform.code_period, or "
            "narrow search.range to one PRI."
        )
    return "room" if room else "period"


def period_fits(config: Config) -> bool:
    return config.code_period * config.cpi_samples <= MOST_SAMPLES


def memory_cpis(config: Config) -> int:
    """After so many CPIs, what a learned background has heard counts 1/e as much."""
    if way_of_learning(config) == "lags":
        return round(1 / forgetting(Rows(config, 0, 0)))
    return MEMORY_PERIODS * config.code_period


def learning_cpis(config: Config) -> int:
    """About how many of a stream's first CPIs serve only to learn the background."""
    if (way := way_of_learning(config)) == "lags":
        return cpis_needed(Rows(config, 0, 0))
    return 0 if way is None else (LEARNING_PERIODS + (way == "room")) * config.code_period
