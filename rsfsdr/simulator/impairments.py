"""What the receiver adds to the echoes, from its LO to its converter."""

import math

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.simulator.bursts import add_bursts, raise_noise
from rsfsdr.simulator.clocks import Timeline
from rsfsdr.simulator.echoes import Echoes
from rsfsdr.simulator.elements import direction, elements_of
from rsfsdr.simulator.kernels import add_image, add_tone, quantise
from rsfsdr.simulator.oscillator import Oscillator, phase_at, rotation
from rsfsdr.simulator.paths import direct_path, echo_paths, leakage_paths
from rsfsdr.simulator.ripple import Ripple
from rsfsdr.simulator.room import Room
from rsfsdr.simulator.seeding import gaussian, phasors

#: The peak of the settling transient, in units of the noise's σ.
_TRANSIENT = 30.0
#: The automatic gain puts the highest peak that the scene is likely to reach at this level.
_PEAK_LEVEL = 0.5
_NOISE_PEAK = 6.0
#: Like the ripple, it belongs to the radio and not to the scene's seed.
_IMAGE_PHASE = 0.6 + 0.8j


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
        self._elements = elements = elements_of(config)
        self._channels = [Echoes(config, timeline, echo_paths(config, e), ripple) for e in elements]
        self._rooms, room = [], scene.room
        if room.reverberates or room.speech_db is not None or room.claps_db is not None:
            for element, everything in zip(elements, self._channels, strict=True):
                direct = Echoes(config, timeline, leakage_paths(config, element), ripple)
                self._rooms.append(Room(config, element, everything, direct))
        gains = [element.gain for element in elements]
        if config.origin == "channel":
            gains.append(1.0)
            reference = direct_path(config, "reference", scene.reference_db)
            self._channels.append(Echoes(config, timeline, [reference], None))
        #: Taking the real part halves a tone's power; this keeps SNR = E/N0 and the other ratios.
        self._real = config.center == 0
        self._dc = _level(scene.dc_db) * (0.5 if self._real else (0.8 + 0.6j))
        self._tone = _level(scene.interferer_db) * (math.sqrt(0.5) if self._real else 1.0)
        self._oscillator = Oscillator(config, timeline.rate)
        if self._tone:
            offset = scene.interferer_offset
            self._tone_step = (
                _default_interferer(config) if offset is None else offset
            ) / timeline.rate
            frequency = config.center + self._tone_step * timeline.rate
            sine = direction(scene.seed, "interferer")
            self._tones = [self._tone * element.response(frequency, sine) for element in elements]
            self._tone_block = rotation(
                self._tone_step * np.arange(config.cpi_samples, dtype=float)
            )
        self._image = _level(scene.image_db) * _IMAGE_PHASE
        automatic = _PEAK_LEVEL / self._peak() / max(gains) * 10 ** (scene.adc_gain_db / 20)
        self._gains = [automatic * gain for gain in gains]
        #: The converter's highest code; an ideal one has none.
        self.full_scale = None if scene.adc_bits is None else 1 - 2.0 ** (1 - scene.adc_bits)

    def block(self, number: int) -> NDArray[np.complex64] | NDArray[np.float32]:
        """The ticks from ``number`` CPI lengths on; shape (channels, n) for more than one."""
        config, scene = self._config, self._config.scene
        count, tick = config.cpi_samples, number * config.cpi_samples
        if self._rooms:
            signals = [room.block(tick) for room in self._rooms]
        else:
            signals = [echoes.render(tick, count) for echoes in self._channels]
        if self._tone:
            turn = np.exp(2j * np.pi * phase_at(self._tone_step, tick))
            for signal, tone in zip(signals, self._tones, strict=False):
                add_tone(signal, self._tone_block, complex(tone * turn))
        self._oscillator.turn(signals, number)
        if config.array:
            add_bursts(
                signals[: config.elements], self._elements, tick, config, self._timeline.rate
            )
        rows = []
        for channel, signal in enumerate(signals):
            if self._dc:
                signal += self._dc
            if config.dwell is not None:
                self._add_transients(signal, tick, channel)
            parts = signal.real if self._real else signal.view(np.float32)
            noise = gaussian(scene.seed, f"noise {channel} {number}", parts.size)
            noise *= 0.5 if self._real else math.sqrt(0.5)
            if channel == 0 and not config.array:
                by_tick = noise.reshape(count, -1)
                raise_noise(by_tick, tick, scene.bursts, scene.seed, self._timeline.rate)
            noise += parts
            if self._image:
                add_image(noise.view(np.complex64), self._image)
            rows.append(self._convert(noise, self._gains[channel]))
        samples = rows[0] if len(rows) == 1 else np.stack(rows)
        return samples if self._real else samples.view(np.complex64)

    def _peak(self) -> float:
        config = self._config
        crest = math.sqrt(config.train().carriers.shape[1]) * 10 ** (config.scene.ripple_db / 20)
        # The scatterers of an object may add up to twice its mean amplitude.
        sizes = [
            np.abs([path.amplitude * (2 if path.body else 1) for path in echoes.paths])
            for echoes in self._channels
        ]
        # Many echoes seldom add up in phase.
        echo = max(min(size.sum(), 3 * np.linalg.norm(size)) for size in sizes)
        transient = 0.0 if config.dwell is None else _TRANSIENT
        noise = _NOISE_PEAK * math.hypot(1, _level(config.scene.bursts.power_db))
        if self._rooms:
            crest *= max(room.crest for room in self._rooms)
            noise += self._rooms[0].peak
        peak = float(max(crest * echo, transient)) + abs(self._dc) + self._tone + noise
        return peak * (1 + abs(self._image))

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

    def _convert(self, parts: NDArray[np.float32], gain: float) -> NDArray[np.float32]:
        if self.full_scale is None:
            parts *= gain
        else:
            quantise(parts, gain, 1 - self.full_scale)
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
    if scene.image_db is not None and config.center == 0:
        raise InputError("scene.image_db needs I and Q, but radio.center = 0 gives real samples.")
    if scene.interferer_offset is not None and scene.interferer_db is None:
        raise InputError("scene.interferer_offset needs a level; set scene.interferer_db = 10.")
