"""What a config means for every CPI: its pulse train, its search, and the samples they need."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from rsfsdr.config import Config
from rsfsdr.estimator import clutter
from rsfsdr.estimator.kernels.phasors import Doubles, Singles
from rsfsdr.estimator.kernels.resampling import BLOCK
from rsfsdr.estimator.plan import Plan, Task, extent, padding
from rsfsdr.stream.lock import interpolator
from rsfsdr.waveform.train import PulseTrain
from rsfsdr.waveform.window import Window

#: Plans are kept for up to this many pulses in all, which is a few tens of megabytes.
_KEPT_PULSES = 1 << 16


class Layout:
    """A CPI's buffer holds its samples ``first`` ≤ n < ``last``, counted from its start."""

    def __init__(self, config: Config) -> None:
        self.config, search, window = config, config.search, config.window
        made, rate = config.calibration, config.radio.sample_rate
        delay = made.delay if made else 0.0
        #: A calibrated delay moves the pulses, in samples. Where delays count from a path that
        #: must stay at zero, it moves the window instead, in seconds.
        self.lag, self.offset = (delay * rate, 0.0) if config.origin == "start" else (0.0, delay)
        self.task = Task(
            Window((window.delay[0] + self.offset, window.delay[1] + self.offset), window.stretch),
            search.false_alarm,
            # The direct path is found like any echo, but it is no target.
            search.max_targets + (config.radio.sync == "direct" and search.clutter == "keep"),
            remove_clutter=search.clutter == "remove",
            remove_leakage=config.origin == "direct" and config.dwell is not None,
        )
        #: Earlier CPIs that are estimated together with each one.
        self.history = 0
        if self.task.remove_clutter and clutter.needs_history(config.train()):
            self.history = clutter.HISTORY
        train = self._train(0)
        first, last = extent(train, self.task)
        if config.dwell is not None:
            first, last = min(first, -self.history * config.cpi_samples), config.cpi_samples
        self.first, self.last = first, max(last, config.cpi_samples)
        margin = padding(train) + BLOCK
        #: The index of the CPI's first sample in a buffer, and the buffer's size. Whole PRIs of
        #: history and the CPI itself always fit, and both fall on whole registers.
        self.zero = -((min(first, -self.history * config.cpi_samples) - margin) // BLOCK) * BLOCK
        self.size = -(-(self.zero + self.last + margin) // BLOCK) * BLOCK
        early, late = self.task.window.reach(
            train.starts[0], train.starts[-1], train.envelope.width
        )
        #: Without these samples, an echo in the window may lose a part of a pulse.
        self.reach = (
            math.ceil(train.positions[0] + early * rate),
            math.floor(train.positions[-1] + late * rate),
        )
        kept = max(_KEPT_PULSES // train.carriers.size, 1)
        self.train = lru_cache(kept)(lambda code: self._train(code).shifted(self.zero))
        self.plan = lru_cache(kept)(lambda code: Plan(self.train(code), self.task))

    @cached_property
    def taps(self) -> Singles:
        return interpolator(self.config)

    def _train(self, code: int) -> PulseTrain:
        train, made = joined_train(self.config, code, self.history), self.config.calibration
        if made is None:
            return train
        turns = np.exp(1j * math.tau * (train.los * self.offset % 1))[:, np.newaxis]
        train = replace(train, gains=train.gains * made.gains(train.carriers) * turns)
        return lagged(train, np.full(train.starts.size, self.lag))


def joined_train(config: Config, code: int, history: int) -> PulseTrain:
    """A CPI's train, with the pulses of so many earlier ones at negative times."""
    trains = [config.train(code + n) for n in range(-history, 1)]
    own, count = trains[-1], config.waveform.pulses
    positions = np.arange(-history * count, count, dtype=np.float64) * own.pri_samples
    return replace(
        own,
        starts=positions / own.sample_rate,
        positions=positions,
        carriers=np.concatenate([train.carriers for train in trains]),
        gains=np.concatenate([train.gains for train in trains]),
        los=np.concatenate([train.los for train in trains]),
    )


def lagged(train: PulseTrain, lags: Doubles) -> PulseTrain:
    """Each pulse so many samples later. The LO still moves when it did, so the dwell is shorter."""
    dwell = train.dwell and max(train.dwell - max(math.floor(lags.max()), 0), 1)
    return replace(train, positions=train.positions + lags, dwell=dwell)
