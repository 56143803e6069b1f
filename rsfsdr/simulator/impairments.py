"""What the receiver adds to the echoes, from its LO to its converter."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.simulator.clocks import Timeline
from rsfsdr.simulator.echoes import Echoes, rotation
from rsfsdr.simulator.paths import direct_path, echo_paths
from rsfsdr.simulator.ripple import Ripple
from rsfsdr.simulator.seeding import gaussian, phasors

#: The peak of the settling transient, in units of the noise's σ.
_TRANSIENT = 30.0
#: The automatic gain puts the highest peak that the scene is likely to reach at this level.
_PEAK_LEVEL = 0.5
_NOISE_PEAK = 6.0


class FrontEnd:
    """Makes the received samples in blocks of one CPI's length, each from its number alone."""

    def __init__(self, config: Config, timeline: Timeline) -> None:
        _check(config)
        scene, wave = config.scene, config.waveform
        self._config, self._timeline = config, timeline
        ripple = None
        if scene.ripple_db or scene.ripple_deg:
            low, high = config.carriers[[0, -1]]
            band = high - low + 8 / wave.pulse_width
            ripple = Ripple(scene.ripple_db, scene.ripple_deg, (low + high) / 2, band)
        self._channels = [Echoes(config, timeline, echo_paths(config), ripple)]
        if config.channels == 2:
            reference = direct_path(config, "reference", scene.reference_db)
            self._channels.append(Echoes(config, timeline, [reference], None))
        #: Taking the real part halves a tone's power; this keeps SNR = E/N0 and the other ratios.
        self._real = config.center == 0
        self._dc = _level(scene.dc_db) * (0.5 if self._real else (0.8 + 0.6j))
        self._tone = _level(scene.interferer_db) * (math.sqrt(0.5) if self._real else 1.0)
        self._gain = _PEAK_LEVEL / self._peak() * 10 ** (scene.adc_gain_db / 20)
        #: The converter's highest code; an ideal one has none.
        self.full_scale = None if scene.adc_bits is None else 1 - 2.0 ** (1 - scene.adc_bits)

    def block(self, number: int) -> NDArray[np.complex64] | NDArray[np.float32]:
        """The ticks from ``number`` CPI lengths on; shape (2, n) with a reference channel."""
        config, scene = self._config, self._config.scene
        count, tick = config.cpi_samples, number * config.cpi_samples
        wander = self._lo_wander(number)
        rows = []
        for channel, echoes in enumerate(self._channels):
            signal = echoes.render(tick, count)
            if self._tone and channel == 0:
                offset = scene.interferer_offset
                frequency = _default_interferer(config) if offset is None else offset
                signal += self._tone * rotation(self._cycles(frequency, tick))
            if wander is not None:
                signal *= wander
            if self._dc:
                signal += self._dc
            if config.dwell is not None:
                self._add_transients(signal, tick, channel)
            parts = signal.real if self._real else signal.view(np.float32)
            noise = gaussian(scene.seed, f"noise {channel} {number}", parts.size)
            noise *= 0.5 if self._real else math.sqrt(0.5)
            noise += parts
            rows.append(self._convert(noise))
        samples = rows[0] if len(rows) == 1 else np.stack(rows)
        return samples if self._real else samples.view(np.complex64)

    def _peak(self) -> float:
        config = self._config
        crest = math.sqrt(config.train().carriers.shape[1]) * 10 ** (config.scene.ripple_db / 20)
        sizes = [np.abs([path.amplitude for path in echoes.paths]) for echoes in self._channels]
        # Many echoes seldom add up in phase.
        echo = max(min(size.sum(), 3 * np.linalg.norm(size)) for size in sizes)
        transient = 0.0 if config.dwell is None else _TRANSIENT
        return float(max(crest * echo, transient)) + abs(self._dc) + self._tone + _NOISE_PEAK

    def _cycles(self, frequency: float, tick: int) -> NDArray[np.float64]:
        """The phase of a steady tone at each sample of a block."""
        per_tick = frequency / self._timeline.rate
        start = float(Fraction(per_tick) * tick % 1)
        return start + per_tick * np.arange(self._config.cpi_samples, dtype=np.float64)

    def _lo_wander(self, number: int) -> NDArray[np.complex64] | None:
        """The effect of the carrier offset and of the phase noise, which both channels share."""
        config, scene = self._config, self._config.scene
        if not (scene.carrier_offset or scene.phase_noise_deg):
            return None
        cycles = self._cycles(-scene.carrier_offset, number * config.cpi_samples)
        if scene.phase_noise_deg:
            own = gaussian(scene.seed, f"phase noise {number}", config.waveform.pulses)
            following = gaussian(scene.seed, f"phase noise {number + 1}", 1)
            # Straight lines between independent values have 2/3 of their variance.
            knots = np.append(own, following) * (scene.phase_noise_deg / 360 * math.sqrt(1.5))
            ramp = np.arange(config.pri_samples, dtype=np.float32) / config.pri_samples
            cycles += (knots[:-1, None] + np.diff(knots)[:, None] * ramp).ravel()
        return rotation(cycles)

    def _add_transients(self, signal: NDArray[np.complex64], tick: int, channel: int) -> None:
        """While the LO settles, a dying tone sweeps in from the edge of the band."""
        config, timeline = self._config, self._timeline
        dwell = config.dwell or 0
        steps = np.arange(config.pri_samples - dwell)
        if not steps.size:
            return
        decay = np.exp(-3 * steps / steps.size)
        shape = (_TRANSIENT * decay).astype(np.float32) * rotation(0.15 * steps.size * decay)
        pulses = config.waveform.pulses
        moves = (np.arange(pulses) + dwell / config.pri_samples) * float(
            timeline.cpi_ticks / pulses
        )
        first, last = (math.floor(timeline.cpi_at(edge)) for edge in (tick, tick + signal.size))
        for cpi in range(max(first, 0), last + 1):
            starts = np.ceil(float(timeline.tick_of(cpi) - tick) + moves - 1e-6).astype(np.intp)
            turns = phasors(config.scene.seed, f"transients {channel} {cpi}", pulses)
            for row in np.flatnonzero((starts > -steps.size) & (starts < signal.size)):
                start = int(starts[row])
                inside = shape[max(-start, 0) : signal.size - start]
                signal[max(start, 0) : start + steps.size] += complex(turns[row]) * inside

    def _convert(self, parts: NDArray[np.float32]) -> NDArray[np.float32]:
        parts *= self._gain
        if self.full_scale is not None:
            step = 1 - self.full_scale
            parts /= step
            np.rint(parts, out=parts)
            parts *= step
            np.clip(parts, -1.0, self.full_scale, out=parts)
        return parts


def _level(decibels: float | None) -> float:
    return 0.0 if decibels is None else 10 ** (decibels / 20)


def _default_interferer(config: Config) -> float:
    """An offset from the LO at which the pulses cannot avoid the tone."""
    if config.dwell is not None:
        return 0.4 / config.waveform.pulse_width
    carriers = config.carriers
    return float(
        carriers[carriers.size * 2 // 3] - config.center + 0.4 / config.waveform.pulse_width
    )


def _check(config: Config) -> None:
    scene, limit = config.scene, config.radio.sample_rate / 2
    for key in ("carrier_offset", "interferer_offset"):
        if abs(getattr(scene, key) or 0.0) >= limit:
            raise InputError(
                f"scene.{key} lies outside the sampled band; keep it within "
                f"±{with_prefix(limit, 'Hz')}."
            )
    if scene.interferer_offset is not None and scene.interferer_db is None:
        raise InputError("scene.interferer_offset needs a level; set scene.interferer_db = 10.")
