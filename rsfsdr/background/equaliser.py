"""Undo the loudspeaker's response H, and whiten the noise, so that the plain pulses fit the echoes.

The row of pulse k is filtered with

    G_k = H_k/(H·σ_k)    within that pulse's band,

where σ_k is the RMS of the noise over its quietest level. Its echoes then have the shape that was
sent, with the gain H_k/σ_k. The number H_k is chosen so that white noise keeps its power. Outside
the band, and where a row holds the echoes of several pulses, only the phase of H is undone.
"""

import math

import numpy as np
from scipy import fft

from rsfsdr.background.loudspeaker import Response
from rsfsdr.background.rows import Rows, Values, median_power, noise_levels, power
from rsfsdr.simd.arrays import Doubles, Products

#: A notch in H is raised by no more than this factor.
_MOST_BOOST = 4.0


class Equaliser:
    def __init__(self, rows: Rows, response: Response) -> None:
        self._rows, self.response, config = rows, response, rows.config
        self._margin = 3 * max(rows.span, response.taps.size // 2)
        self._size = fft.next_fast_len(rows.pri + 2 * self._margin, real=True)
        frequencies, rate = fft.rfftfreq(self._size), config.radio.sample_rate
        spectrum, carriers = response.at(frequencies), config.carriers / rate
        sizes = np.abs(spectrum) / np.abs(spectrum).max() + 1e-9
        offsets = frequencies - carriers[:, None]
        shape = config.train().envelope(np.arange(rows.span) / rate)
        pulse = power(fft.fft(shape, 16 * self._size))
        bands = pulse[np.rint(offsets * pulse.size).astype(np.int64)]
        bands /= bands.sum(axis=1, keepdims=True)
        gains, self._filters = np.sqrt(bands @ sizes**2), np.exp(-1j * np.angle(spectrum))[None]
        if rows.lags == 1:
            sizes = np.maximum(sizes, gains[:, None] / _MOST_BOOST)
            gains = (bands / sizes**2).sum(axis=1) ** -0.5
            # The main lobe ends two to three cycles per pulse from its carrier.
            inside = np.clip(4 - np.abs(offsets) * rows.span, 0, 2) / 2
            self._filters = self._filters * (gains[:, None] / sizes) ** inside
        #: H_k for each carrier, with a mean square of 1.
        self.gains: Doubles = gains / math.sqrt(np.mean(gains**2))
        # Levels are measured on the carriers: smoothed over those that overlap, and interpolated.
        overlaps = np.sqrt(bands) @ np.sqrt(bands).T
        self._smoothing = overlaps / overlaps.sum(axis=0)
        self._between = np.stack([np.interp(frequencies, carriers, e) for e in np.eye(len(bands))])

    def loudness(self, compressed: Products, least: float) -> Doubles | None:
        """σ for each [row, carrier], or None if it is 1 for all."""
        if self._rows.lags > 1:
            return None
        logarithms = np.log(median_power(power(compressed), 1) + least)
        levels = noise_levels(np.exp(logarithms @ self._smoothing), least)
        return np.sqrt(levels / levels.min()) if levels.max() > levels.min() else None

    def apply(self, buffer: Values, code: int, loudness: Doubles | None) -> Doubles:
        rows, margin = self._rows, self._margin
        before = -(-rows.start // rows.pri)
        count, lead = before - (rows.start - rows.size) // rows.pri, before * rows.pri - rows.start
        padded = np.zeros(count * rows.pri + self._size)
        padded[lead + margin :][: rows.size] = buffer
        frames = np.lib.stride_tricks.sliding_window_view(padded, self._size)[:: rows.pri][:count]
        own = (np.arange(count) - before).clip(0, rows.count - 1)
        filters = self._filters[rows.slots(code)[0, own]] if rows.lags == 1 else self._filters
        if loudness is not None:
            filters = filters / (loudness @ self._between)[own]
        filtered = fft.irfft(fft.rfft(frames) * filters, self._size)[:, margin:][:, : rows.pri]
        return np.asarray(filtered.ravel()[lead:][: rows.size])
