"""All that the estimator can work out about a train and a window before it sees any samples."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.estimator.aperture import Aperture, aperture_of
from rsfsdr.estimator.curvature import Curvatures
from rsfsdr.estimator.decimation import BLOCK, Decimation, factor_for
from rsfsdr.estimator.decision.space import Space
from rsfsdr.estimator.disturbance import clutter
from rsfsdr.estimator.disturbance.projections import removed_of
from rsfsdr.estimator.pulses import Pulses, middle_of, pulse_table, within
from rsfsdr.estimator.search.coarse import Search
from rsfsdr.estimator.search.grid import guard_of, metric_of
from rsfsdr.estimator.shapes import shape_of
from rsfsdr.estimator.task import Task
from rsfsdr.simd.lanes import WIDTH
from rsfsdr.waveform.ridges import hops_of, ridge_pitch
from rsfsdr.waveform.train import PulseTrain
from rsfsdr.waveform.window import Window

#: With this many independent values, the noise's own uncertainty costs under 0.05 dB.
ENOUGH_VALUES = 3000
#: With fewer pulses, or a shorter period, a sidelobe can pass for an echo that fits badly.
FEW_PULSES = 48


def extent(train: PulseTrain, task: Task) -> tuple[int, int]:
    """The first sample that the estimator would like to see, and the one after the last."""
    window, rate = task.window, train.sample_rate
    if train.dwell is not None:
        early, late = 0.0, train.dwell / rate
    else:
        early, late = window.reach(train.starts[0], train.starts[-1], train.envelope.width)
        early, late = early - guard_of(train, window), late + guard_of(train, window)
    first, last = math.floor(train.positions[0] + early * rate), train.positions[-1] + late * rate
    start = clutter.segment_start(train, window)
    if task.remove_clutter or _decimation_for(train, task):
        first = min(first, math.floor(train.positions[0]) + start)
    if task.remove_clutter:
        last = max(last, math.floor(train.positions[-1]) + start + train.pri_samples)
    return first, math.ceil(last)


def padding(train: PulseTrain) -> int:
    """Zeros that a buffer needs on both sides of its samples: a pulse at any stretch, and more."""
    return 3 * math.ceil(train.envelope.width * train.sample_rate) + 4 * WIDTH


class Plan:
    """Read-only once built, so workers share it. ``train.positions`` index the sample buffer.

    ``others`` are pulses of the CPIs before and after, whose echoes may reach these samples.
    """

    def __init__(self, train: PulseTrain, task: Task, others: PulseTrain | None = None) -> None:
        self.task, self.space = task, space_of(train, task)
        self.decimation = decimation = None if others else _decimation_for(train, task)
        #: The train as the small data hold it.
        self.train = decimation.small_train() if decimation else train
        shape = (
            decimation.small_shape() if decimation else shape_of(train.envelope, train.sample_rate)
        )
        self.pulses = pulse_table(self.train, shape, self.space.middle)
        self.others = _both_ways(others, self.pulses, self.space.middle, train) if others else None
        #: Each pulse has a row of the samples, from ``segments`` on, that is compared with others.
        self.segments = self.pulses.anchors + clutter.segment_start(train, task.window)
        self.row_length = train.dwell or train.pri_samples
        if decimation:
            self.segments, self.row_length = decimation.row_starts, decimation.count
        if task.remove_clutter or decimation:
            self.pulses = within(self.pulses, self.segments, self.segments + self.row_length)
        self.removed = removed_of(self.train, task)
        self.search = Search(self.train, self.space, task.window)

    @property
    def threshold(self) -> float:
        return self.space.threshold

    @cached_property
    def wide(self) -> Search | None:
        """For every delay from the direct path on, a whole Doppler ambiguity, and what is still."""
        (early, late), (low, high), task = (
            self.task.window.delay,
            self.task.window.stretch,
            self.task,
        )
        pri = float(np.median(np.diff(self.train.starts)))
        if self.train.dwell is None and not task.remove_clutter:
            early, late = min(early - pri, 0.0), late + 2 * pri
        reach = min(max(high - low, 1 / (self.pulses.mean_carrier * pri)), 0.15)
        stretches = min(low - reach, 1.0), max(high + reach, 1.0)
        try:
            return Search(self.train, self.space, Window((early, late), stretches))
        except InputError:
            return None


def _decimation_for(train: PulseTrain, task: Task) -> Decimation | None:
    """None where the samples are small already, or where a PRI holds more than one tone's band."""
    (low, high), envelope, rate = task.window.stretch, train.envelope, train.sample_rate
    factor, span, count = factor_for(envelope, rate), envelope.width * rate, train.starts.size
    stretch = max(1 - low, high - 1)
    one_band = train.carriers.shape[1] == 1 and train.dwell is None and train.los.all()
    # The filter passes an echo as it does the pulse if neither stretch nor Doppler changes that.
    narrowband = stretch < 1e-5 and stretch * train.carriers.max() * envelope.width < 0.1
    in_one_pri = clutter.spare_samples(train, task.window)[1] >= span / 2
    looks_further = min(count, task.period) < FEW_PULSES and not task.remove_clutter
    if factor < 2 or not (one_band and narrowband and in_one_pri) or looks_further:
        return None
    first = clutter.segment_start(train, task.window)
    late = task.window.reach(train.starts[0], train.starts[-1], envelope.width)[1] * rate
    # After the window's echoes come as many samples again, or more, to measure the noise in.
    echoes, most = late + 2 * span - first, train.pri_samples // factor
    wanted = (echoes + max(echoes, ENOUGH_VALUES * span / 2 / count)) / factor
    blocks = min(max(math.ceil(wanted / BLOCK), 8), most // BLOCK)
    return (
        Decimation(train, factor, first, blocks * BLOCK)
        if blocks * BLOCK * factor + first > late + span / 3
        else None
    )


def space_of(train: PulseTrain, task: Task) -> Space:
    middle, pri = middle_of(train), train.pri_samples / train.sample_rate
    window = task.window if task.moving else Window(task.window.delay, (1.0, 1.0))
    metric, slopes = metric_of(train, window)
    by_dilation, half_cpi = 1 / math.sqrt(metric[1, 1]), float(train.starts[-1] + pri) / 2
    speed = task.speed if task.moving else math.inf
    spacings = np.diff(np.unique(train.carriers))
    # Only the frequency within the pulses tells locks apart that differ by the pulse rate, and
    # clutter pulls that.
    turn = math.tau * train.envelope.rms_duration / pri
    return Space(
        task,
        middle,
        metric,
        slopes,
        Curvatures(train.starts, middle, half_cpi, by_dilation, speed, task.acceleration),
        _lobes_of(train, task.moving),
        train.envelope.width,
        pri,
        float(np.abs(train.starts - middle).max()),
        1 / float(spacings.min()) if spacings.size else math.inf,
        alias_error=min(2 * turn**2, 0.05) * (task.direct_path and bool(train.los.any())),
        aperture=_aperture_for(train, task),
    )


def _aperture_for(train: PulseTrain, task: Task) -> Aperture | None:
    """A target within the first range cell cannot be told from the leakage."""
    if task.array is None:
        return None
    low, high = float(train.carriers.min()), float(train.carriers.max())
    cell = 1 / (high - low + 1 / train.envelope.width)
    return aperture_of(task.array, low, high, max(task.window.delay[0], cell))


def _lobes_of(train: PulseTrain, moving: bool) -> tuple[tuple[float, float], ...]:
    """The next lobe on the ridge of a regular code, if the envelope leaves it half of its power."""
    carriers, pri = train.carriers[:, 0], train.pri_samples / train.sample_rate
    delay = ridge_pitch(carriers) if train.carriers.shape[1] == 1 else math.inf
    if (math.tau * train.envelope.rms_bandwidth * delay) ** 2 > math.log(2):
        return ()
    turns = math.remainder(float(hops_of(carriers)[0]) * delay, 1)
    return ((delay, -turns * moving / (float(carriers.mean()) * pri)),)


def _both_ways(others: PulseTrain, own: Pulses, middle: float, train: PulseTrain) -> Pulses:
    """The other pulses as a mover returns them, then as a channel does that resets each CPI."""
    table, length = pulse_table(others, own.shape, middle), train.length / train.sample_rate
    table = table._replace(mean_carrier=own.mean_carrier)
    looped = table._replace(slow_times=table.slow_times - np.sign(others.starts) * length)
    pairs: list[tuple[Any, Any]] = list(zip(table, looped, strict=True))
    return Pulses._make(
        np.concatenate([a, b]) if isinstance(a, np.ndarray) else a for a, b in pairs
    )
