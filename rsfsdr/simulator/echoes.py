"""Echoes, evaluated from their formula at the instants when the receiver samples."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.simulator.clocks import Timeline
from rsfsdr.simulator.paths import Path
from rsfsdr.simulator.ripple import Ripple
from rsfsdr.simulator.seeding import phasors

#: A retuning receiver is flat up to this fraction of the sample rate from its LO, and deaf at 0.5.
_PASSBAND = 0.4


def rotation(cycles: NDArray[np.float64]) -> NDArray[np.complex64]:
    """exp(j2π·cycles). Whole cycles go first, after which single precision is enough."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angle.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


class Echoes:
    """The sum of some paths at baseband. The transmitter starts with CPI 0 and never stops."""

    def __init__(
        self, config: Config, timeline: Timeline, paths: Sequence[Path], ripple: Ripple | None
    ) -> None:
        self.paths = paths
        self._config, self._timeline, self._ripple = config, timeline, ripple
        self._train = lru_cache(maxsize=16)(config.train)
        self._tuning = lru_cache(maxsize=4)(self._draw_tuning)

    def render(self, tick: int, count: int) -> NDArray[np.complex64]:
        """``count`` samples from the converter's tick number ``tick``."""
        timeline, seconds = self._timeline, self._config.cpi_seconds
        # Room at both ends takes the pulses that straddle them, at the lowest stretch of 0.5.
        room = math.ceil(2 * self._config.waveform.pulse_width * timeline.rate) + 3
        samples = np.zeros(count + 2 * room, dtype=np.complex64)
        begin, end = (float(timeline.cpi_at(edge)) * seconds for edge in (tick, tick + count))
        lasts = seconds - self._config.pri_samples / self._config.radio.sample_rate
        lasts += self._config.waveform.pulse_width
        for path in self.paths:
            period = seconds + path.drift
            first = math.ceil((begin - path.delay - lasts / path.stretch) / period)
            last = min(math.floor((end - path.delay) / period), path.gone - 1)
            for cpi in range(max(first, 0), int(last) + 1):
                self._add(samples, path, cpi, float(timeline.tick_of(cpi) - tick) + room)
        return samples[room:-room]

    def _add(self, samples: NDArray[np.complex64], path: Path, cpi: int, origin: float) -> None:
        """Add one CPI of one path, given the index at which that CPI's direct path begins."""
        train, rate, stretch = self._train(cpi), self._timeline.rate, path.stretch
        steps = np.arange(math.ceil(train.envelope.width * rate / stretch) + 1)
        arrival = path.delay_in(cpi) + train.starts * ((1 - stretch) / stretch)
        place = origin + (train.starts + arrival) * rate
        rows = np.flatnonzero((place >= 0) & (place < samples.size - steps.size))
        if not rows.size:
            return
        arrival, first = arrival[rows], np.ceil(place[rows])
        #: Seconds from the start of each pulse's echo to each of its samples.
        since = ((first - place[rows])[:, None] + steps) / rate
        received = train.carriers[rows] * stretch
        gains, los = train.gains[rows] * path.amplitude, train.los[rows]
        envelope = train.envelope(stretch * since).astype(np.float32)
        if train.dwell is not None:
            los, turns, arrival = self._dwells(cpi, rows, arrival)
            gains = gains * (turns * _passband((received[:, 0] - los) / rate))[:, None]
            moment = (arrival[:, None] + since) * train.sample_rate
            envelope *= (moment >= 0) & (moment < train.dwell)
        shapes: NDArray[Any] = envelope
        if self._ripple:
            response, tilts = self._ripple.response(received)
            gains, tilts = gains * response, (tilts * stretch).astype(np.complex64)
            slope = train.envelope.slope(stretch * since).astype(np.float32) * (envelope > 0)
        gains = gains * np.exp(-2j * np.pi * (los * arrival % 1))[:, None]
        index = (first.astype(np.intp)[:, None] + steps).ravel()
        for tone in range(received.shape[1]):
            if self._ripple:
                shapes = envelope + tilts[:, tone, None] * slope
            values = rotation((received[:, tone] - los)[:, None] * since)
            values *= shapes
            values *= gains[:, tone, None].astype(np.complex64)
            np.add.at(samples, index, values.ravel())

    def _dwells(
        self, cpi: int, rows: NDArray[np.intp], arrival: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.complex128], NDArray[np.float64]]:
        """The LO and its phase when each echo comes in, and the echo's start within that PRI.

        A late echo meets a later pulse's LO.
        """
        config = self._config
        pri = config.pri_samples / config.radio.sample_rate
        late = np.floor((arrival + config.waveform.pulse_width / 2) / pri).astype(np.int64)
        ahead, pulse = np.divmod(rows + late, config.waveform.pulses)
        los, turns = np.empty(rows.size), np.empty(rows.size, dtype=np.complex128)
        for step in np.unique(ahead):
            these = ahead == step
            los[these], turns[these] = (row[pulse[these]] for row in self._tuning(cpi + int(step)))
        return los, turns, arrival - late * pri

    def _draw_tuning(self, cpi: int) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        scene, los = self._config.scene, self._train(cpi).los
        if (scene.lo_phase or self._config.radio.phase_reference) == "coherent":
            return los, np.ones(los.size, dtype=np.complex128)
        return los, phasors(scene.seed, f"lo phases {cpi}", los.size)


def _passband(offset: NDArray[np.float64]) -> NDArray[np.float64]:
    """The gain of a retuning receiver at an offset from its LO, in units of the sample rate."""
    edge = np.clip((np.abs(offset) - _PASSBAND) / (0.5 - _PASSBAND), 0, 1)
    return np.asarray(0.5 + 0.5 * np.cos(np.pi * edge))
