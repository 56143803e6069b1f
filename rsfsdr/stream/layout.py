"""What a config means for every CPI: its pulse train, its search, and the samples they need."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from rsfsdr.background.choice import way_of_learning
from rsfsdr.background.rows import Rows
from rsfsdr.config import Config
from rsfsdr.estimator.disturbance import clutter
from rsfsdr.estimator.geometry import Geometry
from rsfsdr.estimator.maps import Axes, axes_of
from rsfsdr.estimator.plan import Plan, extent, padding
from rsfsdr.estimator.task import Task
from rsfsdr.simd.arrays import Complexes, Singles
from rsfsdr.sync.image import outer_pulses
from rsfsdr.sync.lock import interpolator
from rsfsdr.sync.observation import Observation
from rsfsdr.sync.origin import OriginSpread
from rsfsdr.sync.resampling import BLOCK
from rsfsdr.sync.trains import joined_train, lagged, pulses_of
from rsfsdr.waveform.kinematics import velocity_of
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
        #: How the clutter is learned over time, where one CPI cannot cancel it.
        self.learns = way_of_learning(config)
        array = self._geometry(tuple(range(config.elements)))
        (early, late), reach = window.delay, array.reach if array else 0.0
        self.task = Task(
            Window((early + self.offset - reach, late + self.offset + reach), window.stretch),
            search.false_alarm,
            search.max_targets,
            remove_clutter=search.clutter == "remove" and not self.learns,
            remove_leakage=config.origin == "direct" and config.dwell is not None,
            direct_path=config.radio.sync == "direct",
            period=_period(config),
            speed=config.medium.speed,
            acceleration=search.acceleration,
            sway=_sway(config) if self.learns == "room" else 0.0,
            array=array,
        )
        #: Earlier CPIs that are estimated together with each one.
        self.history = 0
        if self.task.remove_clutter and clutter.needs_history(config.train()):
            self.history = clutter.HISTORY
        train = self._train(0)
        first, last = extent(train, self.task)
        if config.dwell is not None:
            first, last = min(first, -self.history * config.cpi_samples), config.cpi_samples
        if self.learns:
            first = min(first, -math.ceil(train.envelope.width * rate))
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
        #: So many pulses of the CPIs before and after can have echoes among this one's samples.
        self._others = 0
        pri = config.pri_samples / rate
        spread = max(late, 0.0) - min(early, 0.0)
        if config.dwell is None and not self.task.remove_clutter and spread > pri:
            self._others = min(math.ceil(spread / pri), config.waveform.pulses)
        #: Where a PRI is quietest, in samples from its pulse.
        self.quiet = -math.ceil(min(train.envelope.width, pri - train.envelope.width) * rate / 2)
        if self.task.remove_clutter:
            self.quiet = clutter.segment_start(train, self.task.window)
        kept = max(_KEPT_PULSES // train.carriers.size, 1)
        self.train = lru_cache(kept)(lambda code: self._train(code).shifted(self.zero))
        self.plan = lru_cache(kept)(
            lambda code, *live: self._plan_of(self.train(code), code, *live)
        )
        self.outer_pulses = lru_cache(kept)(lambda code: outer_pulses(config.train(code)))
        #: For a code's train with other gains, such as a loudspeaker's.
        self.plan_of = lru_cache(min(kept, 2 * config.code_period))(self._plan_of)

    def origin_variance(self, observed: float | None) -> float | None:
        """That of range zero in s², from what a CPI's reference shows. None if it is unknown."""
        made = self.config.calibration
        if made is None or (observed is None and made.delay_std is None):
            return observed
        if made.made_on == "reflector":
            observed = 0.0
        elif observed is None:
            gains = made.gains(np.array(made.carriers))
            observed = OriginSpread(np.array(made.carriers)).variance(gains, 0.0)
        return observed + (made.delay_std or 0.0) ** 2

    @cached_property
    def carrier(self) -> float:
        """The middle of the band, at which phases are given."""
        return float(self.config.carriers[0] + self.config.carriers[-1]) / 2

    @cached_property
    def axes(self) -> Axes:
        return axes_of(self.plan(0).space)

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.config, self.zero, self.size)

    @cached_property
    def taps(self) -> Singles:
        return interpolator(self.config)

    def pris(self, buffer: Complexes) -> Complexes:
        """A view of the CPI and its history, with a row for each PRI."""
        config = self.config
        start = self.zero - self.history * config.cpi_samples
        return buffer[start : self.zero + config.cpi_samples].reshape(-1, config.pri_samples)

    def plan_for(self, seen: Observation, code: int, *live: int) -> Plan:
        """For a train as it was observed."""
        if self.learns == "room":
            return self.plan_of(seen.train, code, *live)
        if not seen.measured:
            return self.plan(code, *live)
        moving = "range_only" not in seen.warnings
        return Plan(seen.train, replace(self._task_for(*live), moving=moving))

    def _task_for(self, *live: int) -> Task:
        """For these channels of an array, in this order. By default, all."""
        return replace(self.task, array=self._geometry(live)) if live else self.task

    def _geometry(self, live: tuple[int, ...]) -> Geometry | None:
        config, speed = self.config, self.config.medium.speed
        if config.array is None or len(live) < 2:
            return None
        places, transmitter = (
            [config.array.positions[c] / speed for c in live],
            config.array.transmitter / speed,
        )
        zeros = [abs(place - transmitter) * (config.origin == "direct") for place in places]
        low, high = (math.sin(math.radians(one)) for one in config.search.azimuth or (-90, 90))
        measured = self.learns == "room" or bool(config.calibration and config.calibration.channels)
        return Geometry(
            tuple(places),
            transmitter,
            # A retuned LO's phases are taken from the leakage of the first channel.
            tuple(zeros) if config.dwell is None else (zeros[0],) * len(live),
            (low, high),
            measured or not config.names_radio,
            self.offset,
        )

    def _plan_of(self, train: PulseTrain, code: int, *live: int) -> Plan:
        others, count = None, self.config.waveform.pulses
        if self._others:
            numbers = np.r_[-self._others : 0, count : count + self._others]
            others = self._calibrated(pulses_of(self.config, code, numbers)).shifted(self.zero)
        return Plan(train, self._task_for(*live), others)

    def _train(self, code: int) -> PulseTrain:
        return self._calibrated(joined_train(self.config, code, self.history))

    def _calibrated(self, train: PulseTrain) -> PulseTrain:
        made = self.config.calibration
        if made is None:
            return train
        turns = np.exp(1j * math.tau * (train.los * self.offset % 1))[:, np.newaxis]
        train = replace(train, gains=train.gains * made.gains(train.carriers) * turns)
        return lagged(train, np.full(train.starts.size, self.lag))


def _sway(config: Config) -> float:
    """That of a sine which reaches the window's highest velocity and its highest acceleration."""
    fastest = max(abs(velocity_of(one, config.medium.speed)) for one in config.window.stretch)
    return max(map(abs, config.search.acceleration or (0.0,))) / (fastest or math.inf)


def _period(config: Config) -> int:
    """After how many pulses the transmission repeats."""
    count = config.waveform.pulses
    if config.code_period > 1:
        return config.code_period * count
    carriers = config.train().carriers[:, 0]
    divisors = (n for n in range(1, count + 1) if count % n == 0)
    return next(n for n in divisors if (carriers[n:] == carriers[: count - n]).all())
