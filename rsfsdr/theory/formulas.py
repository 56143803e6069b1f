"""The paper's formulas for the MSE of delay (s²) and stretch at high SNR.

Its N0/|x|² is E/(γ·SNR) here, so nothing depends on the scale of the envelope.
"""

import math

import numpy as np

from rsfsdr.theory.crlb import Moments, moments
from rsfsdr.theory.shapes import Doubles
from rsfsdr.waveform.train import PulseTrain


def exact_mse(train: PulseTrain, delay: float, stretch: float, snr: float) -> Doubles:
    """The paper's second theorem, divided by Π0² where it prints Π0, as (delay, stretch)."""
    about = moments(train, delay, stretch)
    # b, c and d are E·B − F², E·C − F·G and E·D − G², each over E².
    b = about.frequency
    c = about.mixed + about.middle * b
    d = about.time + about.middle * (about.mixed + c) + 1 / 4
    low, high = d - 5 / 4, d + 3 / 4
    by_delay = (low**2 * b + c**2 * high - 2 * c**2 * low) / stretch**2
    by_stretch = (b**2 * high - b * c**2) * stretch**2
    return np.asarray(np.array([by_delay, by_stretch]) / (2 * snr * (b * low - c**2) ** 2))


def compact_mse(train: PulseTrain, stretch: float, snr: float) -> Doubles:
    """The paper's compact form, as a 2×2 matrix. It takes the hops to be uncorrelated with time.

    With one carrier this is its monotone form, and with several in each pulse its OFDM form.
    """
    envelope, centres = train.envelope, train.starts + train.envelope.width / 2
    time = envelope.quadrature(math.ceil(max(256, 64 / (envelope.edge or 1))))
    slow_times = (time - envelope.width / 2 - centres.std()) ** 2
    heights, slopes = envelope(time) ** 2, envelope.slope(time) ** 2
    by_frequency = slopes.sum() + math.tau**2 * train.carriers.var() * heights.sum()
    by_time = slow_times @ slopes + math.tau**2 * np.mean(train.carriers**2) * (
        slow_times @ heights
    )
    energy = heights.sum()
    about = Moments(by_frequency / energy, 0.0, by_time / energy, float(centres.mean()))
    return about.covariance(stretch, snr)
