"""The paper's formulas, and where they are wrong or hold less widely than it says."""

import numpy as np
import pytest

from rsfsdr.theory.crlb import crlb
from rsfsdr.theory.formulas import compact_mse, exact_mse
from rsfsdr.waveform.costas import all_arrays
from tests.theory import trains
from tests.theory.trains import DELAY, STRETCH, paper_train


def second_theorem(code, scale, power):
    """Straight from the paper's integrals, at 20 dB, with Π0 to a power."""
    u = (np.arange(4000) + 0.5) * 1e-6 / 4000
    x, hertz = u / 1e-6, 20e6 + 2e6 * np.array(code)[:, None]
    beta, slope = (4 * x * (1 - x)) ** 3, 12 * (4 * x * (1 - x)) ** 2 * (1 - 2 * x) / 1e-6
    t, tone = u + 4e-6 * np.arange(6)[:, None], scale * np.exp(2j * np.pi * hertz * u)
    s, ds = beta * tone, (slope + 2j * np.pi * hertz * beta) * tone
    parts = abs(s) ** 2, *(t**n * abs(ds) ** 2 for n in range(3))
    parts += (s * ds.conj()).imag, (s * t * ds.conj()).imag
    E, B, C, D, F, G = (part.sum() * 1e-6 / 4000 for part in parts)
    b, c, d = E * B - F**2, E * C - F * G, E * D - G**2
    low, high = d - 5 / 4 * E**2, d + 3 / 4 * E**2
    pi_0 = b * d - c**2 - 5 / 4 * E**2 * b
    delay = (low**2 * b + c**2 * high - 2 * c**2 * low) / STRETCH
    stretch = STRETCH**3 * (b**2 * high + c**2 * b - 2 * b * c**2)
    noise = E / STRETCH / 100
    return noise * E / (2 * pi_0**power) * np.array([delay, stretch])


@pytest.mark.parametrize("code", [trains.FIRST_CODE, trains.SECOND_CODE])
def test_the_second_theorem_needs_its_denominator_squared(code):
    train = paper_train(code)
    bound = crlb(train, DELAY, STRETCH, 100).diagonal()
    corrected = exact_mse(train, DELAY, STRETCH, 100)
    np.testing.assert_allclose(corrected, second_theorem(code, 7.0, power=2), rtol=1e-8)
    np.testing.assert_allclose(corrected, bound, rtol=2e-5)
    printed = second_theorem(code, 1.0, power=1)
    assert np.all((bound / printed > 175) & (bound / printed < 375))
    np.testing.assert_allclose(second_theorem(code, 2.0, power=1) / printed, 2**8)


@pytest.mark.parametrize("code", [trains.FIRST_CODE, "linear", "ofdm"])
def test_the_compact_form_sees_only_which_carriers_are_used(code):
    compact = compact_mse(paper_train(code), STRETCH, 100).diagonal()
    np.testing.assert_allclose(compact, [1.3556e-17, 5.4522e-9], rtol=1e-4)


def test_the_monotone_form_is_the_bound():
    compact = compact_mse(paper_train("monotone"), STRETCH, 100).diagonal()
    np.testing.assert_allclose(compact, [3.8795e-16, 5.6110e-9], rtol=1e-4)


def test_the_ofdm_form_is_the_bound_once_the_tones_are_apart():
    train = paper_train("ofdm", step=6e6)
    bound = crlb(train, DELAY, STRETCH, 100)
    np.testing.assert_allclose(compact_mse(train, STRETCH, 100), bound, rtol=0.01)


def test_no_costas_code_meets_the_compact_forms_assumption():
    pulses = np.arange(6)
    for array in all_arrays(6):
        code = np.array(array) - 2.5
        assert max(abs(np.cov(pulses**i, code**j)[0, 1]) for i in (1, 2) for j in (1, 2)) > 0.1
    ratios = [
        crlb(train, DELAY, STRETCH, 1)[0, 0] / compact_mse(train, STRETCH, 1)[0, 0]
        for train in trains.costas_trains()
    ]
    assert (min(ratios), max(ratios)) == pytest.approx((0.94, 3.38), abs=0.005)
