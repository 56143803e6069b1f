"""The distinct pulse shapes of a train. A stepped-frequency or an OFDM train has just one."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from rsfsdr.waveform.envelopes import Envelope
from rsfsdr.waveform.train import PulseTrain

Doubles = NDArray[np.float64]
Complexes = NDArray[np.complex128]

#: The share of a pulse's energy that may lie outside its band.
_TAIL = 1e-6
#: Points of the tabulated spectrum per 1/T. Linear interpolation then errs by about 2e-6.
_TABLE_DENSITY = 256


@dataclass(frozen=True)
class Shape:
    """w(x) = β(x + T/2) · Σ_l weights[l] · exp(j2π·offsets[l]·x), for x in [−T/2, T/2]."""

    envelope: Envelope
    offsets: tuple[float, ...]
    weights: tuple[complex, ...]

    @cached_property
    def _points(self) -> int:
        """Enough to follow the envelope's edges and the beats between tones."""
        beats = (max(self.offsets) - min(self.offsets)) * self.envelope.width
        return math.ceil(max(256, 64 / (self.envelope.edge or 1), 4 * beats))

    def _wave(self, time: Doubles) -> tuple[Complexes, Complexes]:
        """w and dw/dx."""
        tones, turning = np.zeros((2, time.size), dtype=np.complex128)
        for offset, weight in zip(self.offsets, self.weights, strict=True):
            tone = weight * np.exp(1j * math.tau * offset * time)
            tones += tone
            turning += 1j * math.tau * offset * tone
        since = time + self.envelope.width / 2
        height = self.envelope(since)
        return height * tones, height * turning + self.envelope.slope(since) * tones

    def products(self, begin: float = 0.0, end: float = 1.0) -> Complexes:
        """The inner products of (w, x·w, w′, x·w′) between two fractions of the pulse's width."""
        step = (end - begin) * self.envelope.width / self._points
        time = (begin - 0.5) * self.envelope.width + (np.arange(self._points) + 0.5) * step
        wave, slope = self._wave(time)
        basis = np.stack([wave, time * wave, slope, time * slope])
        return np.asarray(basis.conj() @ basis.T * step)

    @cached_property
    def whole_products(self) -> Complexes:
        return self.products()

    @cached_property
    def _table(self) -> tuple[Doubles, Complexes]:
        width, points = self.envelope.width, self._points
        time = self.envelope.quadrature(points) - width / 2
        size = points * _TABLE_DENSITY
        frequencies = np.fft.fftshift(np.fft.fftfreq(size, width / points))
        values = np.fft.fftshift(np.fft.fft(self._wave(time)[0], size))
        values *= np.exp(-1j * math.tau * frequencies * time[0]) * width / points
        share = np.cumsum(np.abs(values) ** 2)
        low, high = np.searchsorted(share / share[-1], [_TAIL / 2, 1 - _TAIL / 2])
        return frequencies[low : high + 1].astype(np.float64), values[low : high + 1]

    @property
    def half_band(self) -> float:
        """The spectrum is negligible beyond so many hertz from the pulse's centre."""
        return float(np.abs(self._table[0][[0, -1]]).max())

    def spectrum(self, frequency: Doubles) -> Doubles | Complexes:
        """The Fourier transform of w. That of a single tone is real."""
        frequencies, values = self._table
        if len(self.offsets) == 1:
            return np.asarray(np.interp(frequency, frequencies, values.real, 0.0, 0.0))
        return np.asarray(np.interp(frequency, frequencies, values, 0.0, 0.0))


@dataclass(frozen=True, eq=False)
class Shapes:
    """Pulse k is ``amplitudes[k]``·w(x)·exp(j2π·``carriers[k]``·x), with w ``kinds[which[k]]``."""

    kinds: list[Shape]
    which: NDArray[np.intp]
    carriers: Doubles
    amplitudes: Complexes


def shapes_of(train: PulseTrain) -> Shapes:
    width, carriers = train.envelope.width, train.carriers.mean(axis=1)
    gains = train.gains * np.exp(1j * math.tau * (train.carriers * (width / 2) % 1))
    if gains.shape[1] == 1:
        which = np.zeros(carriers.size, dtype=np.intp)
        return Shapes(
            [_shared(Shape(train.envelope, (0.0,), (1.0,)))], which, carriers, gains[:, 0]
        )
    amplitudes = gains[:, np.abs(gains).sum(axis=0).argmax()]
    amplitudes = np.where(amplitudes == 0, 1.0, amplitudes)
    offsets, weights = train.carriers - carriers[:, None], gains / amplitudes[:, None]
    keys = np.hstack([offsets * width, weights.real, weights.imag]).round(7) + 0.0
    _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    kinds = [Shape(train.envelope, tuple(offsets[k]), tuple(weights[k])) for k in firsts]
    return Shapes([_shared(kind) for kind in kinds], which.ravel(), carriers, amplitudes)


@lru_cache(maxsize=16)
def _shared(shape: Shape) -> Shape:
    """An equal shape from before, whose tables are already worked out."""
    return shape
