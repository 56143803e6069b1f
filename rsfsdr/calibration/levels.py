"""What the samples show as they come from the radio, with no replica and no lock."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rsfsdr.config import Config
from rsfsdr.config.checks import PULSE_HALF_BAND

Values = NDArray[np.complex64]

#: Pulses must have so many times the noise's power, which then moves the image by under 1 dB.
_STRONG = 10.0
_FEWEST_PULSES = 16


def has_silence(config: Config) -> bool:
    """Pulses fill so little of the time that the median sample lies between them."""
    width = config.waveform.pulse_width * config.radio.sample_rate
    return 4 * width <= (config.dwell or config.pri_samples)


def between_pulses(samples: Values) -> Values:
    distances = np.abs(samples - complex(np.median(samples.real), np.median(samples.imag)))
    quiet: Values = samples[distances <= 4 * np.median(distances)]
    return quiet


def image(samples: Values, config: Config) -> tuple[float, float] | None:
    """|ε| in y = s + ε·conj(s) and its standard error, or None if no pulse can show them.

    A tone away from the LO has Σs² = 0, so Σy²/Σ|y|² = 2ε/(1 + |ε|²). Nearer ones are filtered out.
    """
    if config.dwell is not None or config.waveform.code == "ofdm":
        return None
    rate, width, pri = config.radio.sample_rate, config.waveform.pulse_width, config.pri_samples
    distances = np.abs(scipy.fft.fftfreq(samples.size, 1 / rate)) * width / PULSE_HALF_BAND
    values = scipy.fft.ifft(scipy.fft.fft(samples) * np.clip(2 * distances - 1, 0, 1) ** 2)
    powers = np.abs(values) ** 2
    smooth = uniform_filter1d(powers, math.ceil(width * rate))
    strong = smooth > _STRONG * np.quantile(smooth, 0.25)
    starts = np.arange(0, samples.size, pri)
    squares, energies = (np.add.reduceat(x * strong, starts) for x in (values**2, powers))
    if np.count_nonzero(energies) < _FEWEST_PULSES:
        return None
    ratio = complex(squares.sum() / energies.sum())
    error = float(np.linalg.norm(squares - ratio * energies) / energies.sum())
    size = min(abs(ratio), 1.0)
    return size / (1 + math.sqrt(1 - size**2)), error / 2
