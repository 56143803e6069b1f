"""The response of loudspeaker and microphone, which every echo shares with the direct sound.

With X_k and Y_k the spectra of row k as it was sent and in the background,

    H = Σ Y_k·conj(X_k) / Σ|X_k|²

is the response of the whole room. Its taps around delay 0 are the direct sound. They are estimated
by Wiener's filter, with the reverberation as the noise, so taps that do not stand out are dropped.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from rsfsdr.background.rows import Rows, Values, power
from rsfsdr.simd.arrays import Doubles, Products

#: A loudspeaker rings for about so many seconds. What comes later has gone 20 cm further.
DIRECT_SECONDS = 0.6e-3
#: The band ends where the pulses have this share of their highest power.
_BAND_EDGE = 0.03
#: Smoothed reverberation tops this many times its mean power in one tap of a hundred.
_STANDS_OUT = 3.0


@dataclass(frozen=True, eq=False)
class Response:
    #: An odd number of them, with delay 0 in the middle.
    taps: Doubles
    #: The direct sound's peak over the power of the reverberation beside it.
    snr: float

    def at(self, frequencies: Doubles) -> Products:
        """In turns per sample."""
        delays = np.arange(self.taps.size) - self.taps.size // 2
        return np.asarray(np.exp(-1j * math.tau * np.outer(frequencies, delays)) @ self.taps)

    def delay(self, carriers: Doubles) -> float:
        """That of the one path which fits these carriers best, in samples."""
        delays = np.linspace(-0.5, 0.5, 64 * self.taps.size + 1) * self.taps.size / 2
        fits = np.exp(1j * math.tau * np.outer(delays, carriers)) @ self.at(carriers)
        return float(delays[np.abs(fits).argmax()])


def response_of(rows: Rows, scenes: Mapping[int, Values]) -> Response:
    """From the backgrounds of these codes."""
    size, cross, sent = rows.pri, np.zeros(1), np.zeros(1)
    for code, scene in scenes.items():
        pulses = rows.config.train(code).samples().real.reshape(rows.count, size)
        spectra = fft.rfft(np.roll(pulses, rows.zero - rows.start, axis=1))
        cross = cross + (fft.rfft(rows.of(scene)) * spectra.conj()).sum(axis=0)
        sent = sent + power(spectra).sum(axis=0)
    knee = sent + _BAND_EDGE * sent.max()
    band, weighted = sent / knee, cross / knee
    envelope = power(fft.ifft(weighted, size)) * (size / band.sum()) ** 2
    reach = min(round(DIRECT_SECONDS * rows.config.radio.sample_rate), (size - 1) // 6)
    # The reflections just after the direct sound are fitted with it, so that it is spared them.
    delays = np.arange(-reach, 3 * reach + 1)
    peak = float(envelope[delays[: 2 * reach + 1]].max())
    floor = max(float(envelope[size // 2 : size - reach].mean()), 1e-8 * peak)
    cell = size / (2 * band.sum())
    smooth = uniform_filter1d(envelope, 2 * round(cell) + 1, mode="wrap")[delays]
    priors = np.maximum(smooth - _STANDS_OUT * floor, 0) + 1e-3 * floor
    kernel = fft.irfft(band, size)
    normal = kernel[np.abs(delays[:, None] - delays)] + np.diag(floor / priors)
    taps = np.linalg.solve(normal, fft.irfft(weighted, size)[delays])
    near = float(np.median(envelope[reach : 3 * reach + 1])) / math.log(2)
    return Response(taps[: 2 * reach + 1], peak / max((floor + near) / 2, 1e-8 * peak))
