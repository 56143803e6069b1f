"""Telling the user of a microphone that is silent, clips, or has its sound processed.

The level of the direct sound is the peak of the recording's correlation with what was played. In
any room it is steady. An echo canceller wears it down, and a noise suppressor or an automatic gain
makes it jump.
"""

import logging
import math
from collections import deque

import numpy as np
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.radios.audio.loudspeaker import code_period
from rsfsdr.radios.audio.systems import permission_advice
from rsfsdr.radios.notices import Notices
from rsfsdr.simd.arrays import Singles

log = logging.getLogger(__name__)

#: That of a 16-bit converter; finer ones come within it only when they clip too.
FULL_SCALE = 1 - 2.0**-15
#: Two steps of such a converter. No live microphone is this quiet.
_SILENCE = 2.0**-14
#: A level is measured over whole CPIs of at least this long, and at delays up to the other.
_WINDOW_SECONDS, _LONGEST_LOOP_SECONDS = 0.15, 2.0
#: A verdict rests on so many windows, and more than half of them must agree.
_WINDOWS = 11
#: Noise passes this many times the correlation's median power with a chance of 2⁻⁴⁰ at each delay.
_HEARD = 40.0
#: Under this amplitude a hand's echo, some 30 dB weaker, would be no more than silence.
_FAINT = 32 * _SILENCE
#: No hand in front of the laptop takes so much from the direct sound, or moves it so fast.
_FALL_DB, _JUMP_DB = 10.0, 1.0
_PROCESSING = "Turn off the system's echo cancellation, noise suppression and automatic gain"


class MicrophoneCheck:
    def __init__(self, config: Config) -> None:
        self._sound, self._plays = code_period(config), config.audio.volume > 0
        self._size = math.ceil(_WINDOW_SECONDS / config.cpi_seconds) * config.cpi_samples
        self._reach = round(_LONGEST_LOOP_SECONDS * config.radio.sample_rate)
        self._waiting = np.empty((config.elements, 0), dtype=np.float32)
        #: Of each window: its peak, the direct sound's level in dB, and whether that stands out.
        self._windows: deque[tuple[float, float, bool]] = deque(maxlen=_WINDOWS)
        self._highest = self._last = -math.inf
        self._clipping = Notices("The microphone clips")
        self._said: set[str] = set()

    def hear(self, samples: Singles, played: int, steady: bool) -> None:
        """These came when so many samples had been ``played``.

        While a stream starts, the sound is not ``steady``, and its level may only show how strong
        the direct sound can be. Any microphone of an array may clip, but a system processes all
        of them alike, so the first one's level is enough.
        """
        self._waiting = np.hstack([self._waiting, np.atleast_2d(samples)])
        while self._waiting.shape[1] >= self._size:
            first = max(played - self._waiting.shape[1], 0)
            rows, self._waiting = np.hsplit(self._waiting, [self._size])
            peak, (level, heard) = float(np.abs(rows).max()), self._direct_sound(rows[0], first)
            if peak >= FULL_SCALE:
                self._clipping.tell("lower audio.volume, or the system's input level")
            # A clap can pass for the direct sound in one window, but not in two running.
            before, self._last = self._last, level if heard else -math.inf
            self._highest = max(self._highest, min(before, self._last))
            if steady:
                self._windows.append((peak, level, heard))
                if len(self._windows) == _WINDOWS:
                    self._say(self._verdict())

    def _say(self, verdict: str | None) -> None:
        if verdict and verdict not in self._said:
            self._said.add(verdict)
            log.warning("%s", verdict)

    def _direct_sound(self, window: Singles, first: int) -> tuple[float, bool]:
        numbers = np.arange(max(first - self._reach, 0), first + window.size)
        played = self._sound[numbers % self._sound.size]
        size = fft.next_fast_len(played.size)
        # Positive frequencies alone give the correlation's envelope.
        power = np.abs(fft.ifft(fft.rfft(played, size) * fft.rfft(window, size).conj(), size)) ** 2
        power = power[: played.size - window.size + 1]
        peak = float(power.max())
        amplitude = 2 * math.sqrt(peak) / float(np.sum(played[-window.size :] ** 2))
        heard = amplitude > _FAINT and peak > _HEARD * np.median(power[::8])
        return 20 * math.log10(amplitude + 1e-15), bool(heard)

    def _verdict(self) -> str | None:
        peaks, levels, heard = np.array(self._windows).T
        if np.median(levels) < self._highest - _FALL_DB:
            return (
                "The microphone heard the pulses, and then they faded. Unless you turned down or "
                f"covered something, it seems to have echo cancellation on. {_PROCESSING}."
            )
        if np.median(peaks) < _SILENCE:
            return (
                "The microphone is silent. Check that it is not muted, that this program may use "
                f"it, and that --audio names the right device.{permission_advice()}"
            )
        if self._plays and not np.median(heard):
            return (
                "The microphone hardly hears the pulses. Unplug any headphones, and raise the "
                "system's volume or audio.volume. If you can hear them, it seems to have echo "
                f"cancellation on. {_PROCESSING}."
            )
        if np.median(np.abs(np.diff(levels))) > _JUMP_DB:
            return (
                "The pulses' level in the microphone is unsteady, so it seems to have echo "
                f"cancellation on. {_PROCESSING}."
            )
        return None
