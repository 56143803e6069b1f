"""The phase of the receiver's LO against the transmitter's, which turns all that is received.

    φ(t) = −2π·(offset·t + drift·t²/2) + phase noise + a random walk

The walk's variance grows by 2π·linewidth each second, for a line of that full width at half power.
"""

import math
from fractions import Fraction
from functools import reduce

import numpy as np

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Complexes, Doubles, Integers
from rsfsdr.simulator.kernels import occupied, turn_rows
from rsfsdr.simulator.markov import MarkovProcess
from rsfsdr.simulator.seeding import gaussian


def rotation(cycles: Doubles) -> Complexes:
    """exp(j2π·cycles). Whole cycles go first, after which single precision is enough."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angle.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def phase_at(per_tick: float, tick: int) -> float:
    """Of a steady tone, in cycles; exact however late the tick."""
    return float(Fraction(per_tick) * tick % 1)


def _occupied(signal: Complexes) -> Integers:
    ticks = np.empty(signal.size, np.int64)
    return ticks[: occupied(signal, ticks)]


class Oscillator:
    def __init__(self, config: Config, rate: float) -> None:
        scene, block = config.scene, config.cpi_samples
        self._config = config
        self._offset, self._drift = -scene.carrier_offset / rate, -scene.carrier_drift / rate**2
        rms = scene.phase_noise_deg / 360
        self._rms_by_pri = rms if scene.phase_noise_corner is None else 0.0
        #: Each with its size in cycles.
        self._processes: list[tuple[float, MarkovProcess]] = []
        if rms and scene.phase_noise_corner is not None:
            decay = math.tau * scene.phase_noise_corner / rate
            process = MarkovProcess(scene.seed, "phase noise", decay, block)
            self._processes.append((rms * math.sqrt(2 * decay), process))
        if scene.linewidth:
            process = MarkovProcess(scene.seed, "linewidth", 0.0, block)
            self._processes.append((math.sqrt(scene.linewidth / rate / math.tau), process))

    def turn(self, channels: list[Complexes], number: int) -> None:
        """Mix block ``number`` of every channel, in place."""
        wanders = self._drift or self._processes
        if self._rms_by_pri or (self._offset and not wanders):
            phases, frequencies = self._ramps(number)
            for signal in channels:
                turn_rows(signal, phases, frequencies)
        if wanders:
            # Between the pulses there is mostly nothing to turn, and nothing need be drawn.
            ticks = reduce(np.union1d, map(_occupied, channels))
            turns = rotation(self._wander(number, ticks))
            for signal in channels:
                signal[ticks] *= turns

    def _ramps(self, number: int) -> tuple[Doubles, Doubles]:
        """The phase at the start of each PRI, and its slope within it."""
        config, seed = self._config, self._config.scene.seed
        pulses, pri = config.waveform.pulses, config.pri_samples
        knots = np.zeros(pulses + 1)
        if self._rms_by_pri:
            own = gaussian(seed, f"phase noise {number}", pulses)
            following = gaussian(seed, f"phase noise {number + 1}", 1)
            # Straight lines between independent values have 2/3 of their variance.
            knots += np.append(own, following) * (self._rms_by_pri * math.sqrt(1.5))
        start = phase_at(self._offset, number * config.cpi_samples)
        steady = start + self._offset * pri * np.arange(pulses)
        return steady + knots[:-1], self._offset + np.diff(knots) / pri

    def _wander(self, number: int, ticks: Integers) -> Doubles:
        first = number * self._config.cpi_samples
        start, slope = phase_at(self._drift / 2, first**2), phase_at(self._drift, first)
        if not self._rms_by_pri:
            start, slope = start + phase_at(self._offset, first), slope + self._offset
        cycles = start + ticks * (slope + self._drift / 2 * ticks)
        for size, process in self._processes:
            cycles += size * process.values(number, ticks)
        return np.asarray(cycles, dtype=np.float64)
