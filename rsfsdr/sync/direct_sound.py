"""Find the direct sound in a room, by correlation with the whole of what is sent.

Reverberation is spread over all delays, so the correlation's gain lifts the direct sound some 20 dB
over it, even where the two have the same energy.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.config.checks import PULSE_HALF_BAND
from rsfsdr.simd.arrays import Complexes, Doubles, Singles
from rsfsdr.sync.lock import MOST_TAPS, Lock, windowed_sinc

#: Noise tops this many times the correlation's mean power with a chance of 10⁻¹³ at each delay.
_STANDS_OUT = 30.0
#: A reflection may be stronger than the direct sound, so an earlier peak of this share is taken.
_FIRST_SHARE = 0.4
#: The share of the sound during the pulses that must be on their own carriers.
_OWN_SHARE = 0.4
#: Kaiser's estimate for the resampler's taps, in turns per sample.
_TRANSITION = 5.0 / MOST_TAPS
_RAISE = "raise the volume, and check that the transmitter is on and sends this config's code"


class DirectSound:
    def __init__(self, config: Config) -> None:
        self._config, self.length = config, config.cpi_samples
        sent = np.concatenate([config.train(n).samples() for n in range(config.code_period)])
        self._spectrum = fft.fft(sent).conj()
        self._band = np.abs(self._spectrum) > 0.03 * np.abs(self._spectrum).max()
        #: Why the last search failed, and what to do about it.
        self.failure = ""

    def guesses(self, samples: Complexes, start: int) -> Iterator[Lock]:
        """At most one, to the nearest sample, for a CPI that starts at or before ``start``."""
        config, period = self._config, self._spectrum.size
        spectrum = fft.fft(samples.real, period)
        powers = np.abs(fft.ifft(spectrum * self._spectrum)).astype(np.float64) ** 2
        top = int(powers.argmax())
        if not powers[top]:
            self.failure = "The microphone is silent; unmute it, or choose another."
        elif powers[top] < _STANDS_OUT * powers.mean():
            self.failure = (
                "The pulses do not stand out from the noise and the reverberation; put the "
                f"microphone nearer to the loudspeaker, {_RAISE}."
            )
        elif not self._fits(fft.ifft(spectrum * self._band), samples.size, top):
            self.failure = f"The loudest sound is not these pulses; {_RAISE}."
        else:
            self.failure = (
                "The pulses arrive, but do not repeat steadily; keep the loudspeaker and the "
                "microphone still, and turn off echo cancellation and noise suppression."
            )
            cpis, within = divmod(-self._first_peak(powers, top) % period, config.cpi_samples)
            yield Lock(start - within, 0.0, 0.0, 0.0, cpis)

    def _first_peak(self, powers: Doubles, top: int) -> int:
        lags = np.arange(top - self._config.pri_samples // 2, top + 2)
        near = powers.take(lags, mode="wrap")
        peaks = (near[1:-1] >= near[2:]) & (near[1:-1] >= near[:-2])
        return int(lags[1:-1][peaks & (near[1:-1] >= _FIRST_SHARE * powers[top])][0])

    def _fits(self, analytic: Complexes, count: int, lag: int) -> bool:
        """Another code has a few pulses in common with this one, and so has a peak too."""
        config, shares = self._config, []
        for code in range(config.code_period):
            first = (lag + code * config.cpi_samples) % analytic.size
            if first < count or first + config.cpi_samples > analytic.size:
                index, pulses = config.train(code).pulses(0.0, 1.0)
                index = (index + first) % analytic.size
                whole = (index < count).all(axis=1)
                heard, pulses = analytic[index[whole]], pulses[whole]
                shape = np.abs(pulses)
                own = np.abs((heard * pulses.conj()).sum(axis=1)) ** 2 / shape.sum(axis=1)
                shares.append((own.sum(), (np.abs(heard) ** 2 * shape).sum()))
        own, whole = np.sum(shares, axis=0)
        return bool(own > _OWN_SHARE * whole)


def band_interpolator(config: Config) -> Singles:
    """Taps for ``resample`` that also stop speech, hum and all else under the pulses' band."""
    lowest = config.carriers[0] - PULSE_HALF_BAND / config.waveform.pulse_width
    cutoff = lowest / config.radio.sample_rate - _TRANSITION / 2
    taps = windowed_sinc(MOST_TAPS)
    return taps - windowed_sinc(MOST_TAPS, 2 * cutoff) if cutoff > _TRANSITION / 2 else taps


def rms_frequency(config: Config) -> float:
    """The RMS bandwidth of all the pulses together, in radians per second."""
    return math.tau * math.hypot(config.carriers.std(), config.train().envelope.rms_bandwidth)
