"""What a microphone hears in a room.

    y = loudspeaker ∗ (direct path + echoes) + reverberation ∗ direct path + sounds

The pulses are evaluated at the receiver's own instants and then filtered, so a clock offset acts on
the reverberation as it does on the direct path.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.simd.arrays import Complexes, Doubles
from rsfsdr.simulator.echoes import Echoes
from rsfsdr.simulator.elements import Element, direction
from rsfsdr.simulator.impulse_response import impulse_response
from rsfsdr.simulator.sounds import Sounds

#: Gives so many samples from a tick on.
Render = Callable[[int, int], NDArray[Any]]
_MOST_RATE = 1e6
#: The likely peak of a diffuse sound, and of speech, over their RMS.
_DIFFUSE_PEAK, _SOUND_PEAK = 2.0, 10.0


class _Filtered:
    """Blocks of one length, by overlap-save."""

    def __init__(self, render: Render, taps: Doubles, lead: int, count: int) -> None:
        self._render, self._lead, self._count, self._past = render, lead, count, taps.size - 1
        self._spectrum = fft.fft(taps, fft.next_fast_len(count + self._past))

    def block(self, tick: int) -> NDArray[np.complex128]:
        dry = self._render(tick + self._lead - self._past, self._count + self._past)
        spectrum = fft.fft(dry.astype(np.complex128), self._spectrum.size) * self._spectrum
        return np.asarray(fft.ifft(spectrum, overwrite_x=True)[self._past :][: self._count])


class Room:
    def __init__(
        self, config: Config, element: Element, everything: Echoes, direct: Echoes
    ) -> None:
        _check(config, direct)
        response, sounds = impulse_response(config, element), Sounds(config)
        count, rate = config.cpi_samples, config.radio.sample_rate
        lead, tail = response.lead, response.reverberation
        self._parts = [_Filtered(everything.render, response.loudspeaker, lead, count)]
        if response.ratio:
            self._parts.append(_Filtered(direct.render, tail, lead, count))
        if sounds.size:
            # From across the room, half of a sound's energy comes by way of the walls.
            taps, early = np.ones(1), 0
            if response.ratio:
                taps = np.append(taps, tail[lead + 1 :] / np.linalg.norm(tail)) / math.sqrt(2)
            if config.array:
                taps = element.receive(taps, direction(config.scene.seed, "sounds"), rate, 0.0).real
                early = element.margin(rate)
            # Real noise has a σ of one half, in the units of the echoes.
            self._parts.append(_Filtered(sounds.render, taps / 2, early, count))
        #: For the automatic gain: a factor on the echoes' peak, and the peak of the sounds.
        self.crest = 1 + _DIFFUSE_PEAK * math.sqrt(response.ratio)
        self.peak = _SOUND_PEAK * sounds.size / 2

    def block(self, tick: int) -> Complexes:
        """One CPI's length of samples, whose real part is the sound."""
        return np.asarray(sum(part.block(tick) for part in self._parts), dtype=np.complex64)


def _check(config: Config, direct: Echoes) -> None:
    if config.center != 0 or config.radio.sample_rate > _MOST_RATE:
        raise InputError(
            "scene.room is for sound: it needs real samples (radio.center = 0) at 1 MS/s or less."
        )
    if config.scene.room.reverberates and not direct.paths:
        raise InputError(
            "scene.room needs the level of the direct sound; set scene.leakage_db = 70."
        )
