"""Speech-like noise and claps: short events that start at random."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Doubles
from rsfsdr.simulator.bursts import onsets
from rsfsdr.simulator.seeding import gaussian, uniform

_SYLLABLES_PER_SECOND, _SYLLABLE_SECONDS = 4.0, 0.2
#: A vowel's spectrum is flat between these frequencies, and falls by 12 dB an octave outside.
_VOWEL_BAND = (100.0, 700.0)
#: One syllable in five is a hiss of a tenth of a vowel's power, which is what reaches a sonar.
_HISS_BAND, _HISS_SHARE, _HISS_POWER = (4e3, 10e3), 0.2, 0.1
_CLAPS_PER_SECOND = 1.0
#: A clap is white noise whose amplitude falls by 1/e in this time.
_CLAP_DECAY, _CLAP_SECONDS = 5e-3, 50e-3


class Sounds:
    """What is said and done in the room, before it reverberates, over noise of unit power."""

    def __init__(self, config: Config) -> None:
        room, rate = config.scene.room, config.radio.sample_rate
        self._seed, self._rate = config.scene.seed, rate
        #: A name, an amplitude, the mean spacing and the length in ticks, and the event's maker.
        self._kinds: list[tuple[str, float, float, int, Callable[[int, int], Doubles]]] = []
        for name, level, per_second, seconds, make in (
            ("speech", room.speech_db, _SYLLABLES_PER_SECOND, _SYLLABLE_SECONDS, self._syllable),
            ("claps", room.claps_db, _CLAPS_PER_SECOND, _CLAP_SECONDS, self._clap),
        ):
            if level is not None:
                length, cached = max(round(seconds * rate), 2), lru_cache(maxsize=32)(make)
                self._kinds.append((name, 10 ** (level / 20), rate / per_second, length, cached))
        #: The sum of their amplitudes.
        self.size = sum(kind[1] for kind in self._kinds)

    def render(self, tick: int, count: int) -> Doubles:
        samples = np.zeros(count)
        for name, amplitude, spacing, length, make in self._kinds:
            for onset in onsets(self._seed, name, spacing, tick - length + 1, tick + count):
                start = onset - tick
                inside = make(onset, length)[max(-start, 0) : count - start]
                samples[max(start, 0) : start + length] += amplitude * inside
        return samples

    def _syllable(self, onset: int, length: int) -> Doubles:
        """Scaled so that all syllables together have a mean power of 1."""
        hiss = uniform(self._seed, f"hiss {onset}", 1)[0] < _HISS_SHARE
        low, high = _HISS_BAND if hiss else _VOWEL_BAND
        frequency = fft.fftfreq(length, 1 / self._rate)
        shape = frequency**2 / np.sqrt((low**4 + frequency**4) * (high**4 + frequency**4))
        white = fft.fft(gaussian(self._seed, f"syllable {onset}", length))
        noise = fft.ifft(white * shape).real / math.sqrt(np.mean(shape**2))
        # The Hann window has a mean square of 3/8.
        mean = (
            _SYLLABLES_PER_SECOND
            * _SYLLABLE_SECONDS
            * 3
            / 8
            * (1 - _HISS_SHARE * (1 - _HISS_POWER))
        )
        window = np.sin(np.pi * np.arange(length) / length) ** 2
        return np.asarray(noise * window * math.sqrt((_HISS_POWER if hiss else 1) / mean))

    def _clap(self, onset: int, length: int) -> Doubles:
        decay = np.exp(np.arange(length) / (-_CLAP_DECAY * self._rate))
        return np.asarray(gaussian(self._seed, f"clap {onset}", length) * decay)
