"""What the loudspeaker plays: the config's pulses at its volume, faded in and out."""

import math

import numpy as np

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.radios.audio.devices import Port
from rsfsdr.simd.arrays import Singles

FADE_IN_SECONDS = 0.5
FADE_OUT_SECONDS = 0.02
_MOST_SAMPLES = 2**23


def code_period(config: Config) -> Singles:
    """The real samples that repeat for ever, with a peak of 1."""
    if config.code_period * config.cpi_samples > _MOST_SAMPLES:
        raise InputError(
            f"A sound card's code must repeat within {_MOST_SAMPLES} samples; lower "
            "waveform.code_period or waveform.pulses."
        )
    samples = np.concatenate([config.train(cpi).samples() for cpi in range(config.code_period)])
    return np.asarray(samples.real / np.abs(samples).max())


class Loudspeaker:
    """Between the fades it calls no NumPy, which would give up the GIL and then wait for it."""

    def __init__(self, sound: Singles, rate: float, port: Port, block: int) -> None:
        self._rate, self._period, self._block = rate, sound.size, block
        frames = np.zeros((sound.size + block, port.channels), dtype=np.float32)
        frames[:, port.used[0]] = np.resize(sound, len(frames))
        self._frames = frames
        #: The sample at which the sound has died away.
        self.end = math.inf

    def fade_out(self, start: int) -> None:
        self.end = start + FADE_OUT_SECONDS * self._rate

    def play(self, start: int) -> bytes:
        """One block of interleaved float32."""
        frames = self._frames[start % self._period :][: self._block]
        if start < FADE_IN_SECONDS * self._rate or self.end < math.inf:
            numbers = np.arange(start, start + self._block)[:, None]
            rising = numbers / (FADE_IN_SECONDS * self._rate)
            falling = (self.end - numbers) / (FADE_OUT_SECONDS * self._rate)
            frames = frames * np.clip(np.minimum(rising, falling), 0, 1).astype(np.float32) ** 2
        return frames.tobytes()
