"""The envelopes, against their formulas, SciPy's windows and closed-form moments."""

import math

import numpy as np
import pytest
from scipy.signal import windows

from rsfsdr.waveform.envelopes import Envelope

WIDTH = 3.7e-6
TIMES = np.linspace(0, WIDTH, 201)
ENVELOPES = [
    Envelope("poly3", WIDTH),
    Envelope("hann", WIDTH),
    Envelope("tukey", WIDTH, 0.2),
    Envelope("tukey", WIDTH, 0.02),
]


def test_poly3_is_the_papers_polynomial_scaled_to_a_peak_of_one():
    expected = TIMES**3 * (WIDTH - TIMES) ** 3 / (WIDTH / 2) ** 6
    np.testing.assert_allclose(Envelope("poly3", WIDTH)(TIMES), expected, atol=1e-14)


def test_hann_is_scipys_whatever_the_taper():
    np.testing.assert_allclose(Envelope("hann", WIDTH, 0.3)(TIMES), windows.hann(201), atol=1e-14)


@pytest.mark.parametrize("taper", [0.02, 0.2, 0.55, 1.0])
def test_tukey_is_scipys(taper):
    expected = windows.tukey(201, taper)
    np.testing.assert_allclose(Envelope("tukey", WIDTH, taper)(TIMES), expected, atol=1e-12)


@pytest.mark.parametrize("envelope", ENVELOPES, ids=repr)
def test_nothing_lies_outside_the_pulse(envelope):
    outside = np.array([-1e3, -0.3, -1e-9, 0, 1, 1 + 1e-9, 1.3, 1e3]) * WIDTH
    assert not envelope(outside).any()
    assert not envelope.slope(outside).any()


@pytest.mark.parametrize("envelope", ENVELOPES, ids=repr)
def test_slope_is_the_derivative(envelope):
    times, step = TIMES[:-1] + 0.37 * TIMES[1], 1e-7 * WIDTH
    expected = (envelope(times + step) - envelope(times - step)) / (2 * step)
    np.testing.assert_allclose(envelope.slope(times), expected, atol=1e-6 / WIDTH)


@pytest.mark.parametrize(
    ("envelope", "duration"),
    [
        # β² is a Beta(7, 7) density, whose variance is 1/60.
        (ENVELOPES[0], math.sqrt(1 / 60)),
        (ENVELOPES[1], math.sqrt(1 / 12 - 5 / (8 * math.pi**2))),
    ],
)
def test_rms_duration_has_its_closed_form(envelope, duration):
    assert envelope.rms_duration / WIDTH == pytest.approx(duration, rel=1e-6)


@pytest.mark.parametrize("envelope", ENVELOPES, ids=repr)
def test_rms_bandwidth_is_that_of_the_spectrum(envelope):
    size, step = 1 << 15, WIDTH / 8192
    power = np.abs(np.fft.fft(envelope(np.arange(size) * step))) ** 2
    expected = math.sqrt(np.average(np.fft.fftfreq(size, step) ** 2, weights=power))
    assert envelope.rms_bandwidth == pytest.approx(expected, rel=1e-3)
