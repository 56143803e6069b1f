"""Echoes, evaluated from their formula at the instants when the receiver samples."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Complexes, Doubles, Products
from rsfsdr.simulator.bodies import LONGEST, Body
from rsfsdr.simulator.clocks import Timeline
from rsfsdr.simulator.course import Course
from rsfsdr.simulator.foliage import Wind
from rsfsdr.simulator.kernels import add_pulses
from rsfsdr.simulator.motion import Curved
from rsfsdr.simulator.paths import Path
from rsfsdr.simulator.ripple import Ripple
from rsfsdr.simulator.seeding import phasors

#: A retuning receiver is flat up to this fraction of the sample rate from its LO, and deaf at 0.5.
_PASSBAND = 0.4
#: Steady paths are taken together, in batches of about this many values.
_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class _Arrivals:
    """One CPI of some paths, as [path, pulse]."""

    #: Seconds from the start of each pulse to the start of its echo.
    delays: Doubles
    #: The pulse's length over its echo's.
    stretches: Doubles
    amplitudes: Products
    #: Of a lone path whose stretch changes within a pulse.
    curve: Curved | None = None


class Echoes:
    """The sum of some paths at baseband. The transmitter starts with CPI 0 and never stops."""

    def __init__(
        self, config: Config, timeline: Timeline, paths: Sequence[Path], ripple: Ripple | None
    ) -> None:
        self.paths = paths
        self._config, self._timeline, self._ripple = config, timeline, ripple
        self._train = lru_cache(maxsize=16)(config.train)
        self._tuning = lru_cache(maxsize=4)(self._draw_tuning)
        self._wind = Wind(config)
        # A CPI that straddles two blocks is asked for twice.
        self._steady = lru_cache(maxsize=4)(self._trace_steady)
        per_pulse = self._train(0).carriers.shape[1] + (config.dwell or 0)
        self._batch = max(_BATCH // (config.waveform.pulses * per_pulse), 1)

    def render(self, tick: int, count: int) -> Complexes:
        """``count`` samples from the converter's tick number ``tick``."""
        timeline, seconds = self._timeline, self._config.cpi_seconds
        samples = np.zeros(count, dtype=np.complex64)
        begin, end = (float(timeline.cpi_at(edge)) * seconds for edge in (tick, tick + count - 1))
        heard = defaultdict(list)
        for number, path in enumerate(self.paths):
            reach = 2 * LONGEST / self._config.medium.speed if path.body else 0.0
            # A pulse may outlast its PRI by up to half a sample, since the PRI is rounded.
            first, last = path.motion.heard(begin - 1 / timeline.rate - reach, end + reach, seconds)
            for cpi in range(max(math.ceil(first), 0), math.floor(last) + 1):
                if cpi < path.motion.gone:
                    heard[cpi].append(number)
        for cpi, numbers in heard.items():
            origin = float(timeline.tick_of(cpi) - tick)
            steady = tuple(
                n
                for n in numbers
                if not (isinstance(self.paths[n].motion, Curved) or self.paths[n].body)
            )
            for n in range(0, len(steady), self._batch):
                self._add(samples, self._steady(steady[n : n + self._batch], cpi), cpi, origin)
            for path in (self.paths[n] for n in numbers):
                if path.body:
                    self._add(samples, self._scattered(path, path.body, cpi), cpi, origin)
                elif isinstance(path.motion, Curved):
                    self._add(samples, self._curved(path, path.motion, cpi), cpi, origin)
        return samples

    def _trace_steady(self, numbers: tuple[int, ...], cpi: int) -> _Arrivals:
        starts, paths = self._train(cpi).starts, [self.paths[n] for n in numbers]
        delay, stretch = np.array([path.motion.place_in(cpi) for path in paths]).T[..., None]
        delays = delay + starts * ((1 - stretch) / stretch)
        amplitudes = np.array(
            [path.amplitudes(row) for path, row in zip(paths, delays, strict=True)]
        )
        leaves = np.array([path.leaf for path in paths])
        if leaves.max() >= 0:
            gusts = self._wind.gains(cpi * self._config.cpi_seconds + starts)
            amplitudes[leaves >= 0] *= gusts.T[leaves[leaves >= 0]]
        return _Arrivals(delays, np.broadcast_to(stretch, delays.shape), amplitudes)

    def _curved(self, path: Path, curve: Curved, cpi: int) -> _Arrivals:
        width = self._config.waveform.pulse_width
        edges = curve.start_of(cpi) + self._train(cpi).starts + np.array([[[0.0]], [[width]]])
        front, back = curve.trajectory.round_trip(edges, leaving=True)
        stretches = width / (width + back - front)
        return _Arrivals(front, stretches, path.amplitudes(front), curve)

    def _scattered(self, path: Path, body: Body, cpi: int) -> _Arrivals:
        """Each scatterer keeps its velocity for the length of a pulse."""
        config, train, motion = self._config, self._train(cpi), path.motion
        width, speed = config.waveform.pulse_width, config.medium.speed
        if isinstance(motion, Curved):
            course = self._curved(path, motion, cpi)
        else:
            course = self._steady((self.paths.index(path),), cpi)
        if isinstance(motion, Curved) and isinstance(motion.trajectory, Course):
            sent = motion.start_of(cpi) + train.starts
            delays, back = (
                motion.trajectory.round_trip(t, True, body) for t in (sent, sent + width)
            )
            stretches = width / (width + back - delays)
        else:
            start = cpi * config.cpi_seconds * (config.scene.motion == "continuous")
            met = start + train.starts + course.delays[0] / 2
            front, back = (2 / speed * body.offsets(times) for times in (met, met + width))
            delays = np.maximum(course.delays + front, 0.0)
            stretches = 1 / (1 / course.stretches + (back - front) / width)
        # An snr_db is the sum of the powers at the start, and an rcs is that at every range.
        first = motion.place_in(cpi if body.target.rcs else 0)[0] * speed / 2
        wavelengths = speed / train.carriers.mean(axis=1)
        gains = body.gains(delays * speed / 2, first, wavelengths) * course.amplitudes
        return _Arrivals(delays, stretches, gains)

    def _add(self, samples: Complexes, arrivals: _Arrivals, cpi: int, origin: float) -> None:
        """Add one CPI's echoes, given the index at which that CPI's direct path begins."""
        train, rate = self._train(cpi), self._timeline.rate
        width = train.envelope.width
        places = origin + (train.starts + arrivals.delays) * rate
        lengths = width * rate / arrivals.stretches
        inside = (places > -lengths) & (places < samples.size)
        rows = np.nonzero(inside)[1]
        if not rows.size:
            return
        places, lengths = places[inside], lengths[inside]
        arrival, stretch = arrivals.delays[inside], arrivals.stretches[inside][:, None]
        received = train.carriers[rows] * stretch
        gains, los = train.gains[rows] * arrivals.amplitudes[inside][:, None], train.los[rows]
        bends: Doubles = np.empty((0, 0))
        if arrivals.curve or train.dwell is not None:
            #: Seconds from the start of each pulse's echo to each of its samples.
            since = ((np.ceil(places) - places)[:, None] + np.arange(lengths.max())) / rate
            bends = np.zeros(since.shape)
        if curve := arrivals.curve:
            times = (curve.start_of(cpi) + train.starts[rows] + arrival)[:, None] + since
            growth = curve.trajectory.round_trip(times, leaving=False) - arrival[:, None]
            bends = ((1 - stretch) * since - growth) / width
        if train.dwell is not None:
            los, turns, arrival = self._dwells(cpi, rows, arrival)
            gains *= (turns * _passband((received[:, 0] - los) / rate))[:, None]
            moment = (arrival[:, None] + since) * train.sample_rate
            # While the LO moves, no part of the pulse is heard.
            bends[(moment < 0) | (moment >= train.dwell)] = np.inf
        tilts = np.zeros_like(gains)
        if self._ripple:
            response, tilts = self._ripple.response(received)
            gains, tilts = gains * response, tilts * (stretch / width)
        cycles = los * arrival
        gains *= np.exp(-2j * np.pi * (cycles - np.rint(cycles)))[:, None]
        frequencies, turning = (received - los[:, None]) / rate, train.carriers[rows] * width
        edge = train.envelope.edge
        add_pulses(samples, places, lengths, edge, gains, tilts, frequencies, bends, turning)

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
