import numpy as np
import pytest
from scipy import special, stats

from rsfsdr.config import load_config
from rsfsdr.theory.sidelobes import find_sidelobes
from rsfsdr.theory.threshold import Forecast, beats, threshold_db, trusted_db
from rsfsdr.waveform.window import Window
from tests.theory.trains import DELAY, STRETCH, paper_train

WINDOW = Window((0.0, 3e-6), (0.85, 0.97))


@pytest.mark.parametrize("height", [0.0, 0.3, 0.9, 0.9999])
@pytest.mark.parametrize("snr", [0.1, 30, 400])
def test_one_rival_follows_marcums_q(height, snr):
    a2, b2 = snr / 2 * (1 - np.sqrt(1 - height**2)), snr / 2 * (1 + np.sqrt(1 - height**2))
    bessel = special.i0e(snr * height / 2) * np.exp(-snr * (1 - height) / 2)
    expected = stats.ncx2.sf(b2, 2, a2) - bessel / 2
    assert beats(np.array([height]), snr)[0] / expected == pytest.approx(1, rel=1e-4)


def test_from_a_guess_in_the_window_to_the_bound():
    forecast = Forecast(find_sidelobes(paper_train("costas"), WINDOW, DELAY, STRETCH))
    outlooks = [forecast.at(10 ** (snr_db / 10)) for snr_db in range(-200, 151, 2)]
    chances = [outlook.p_wrong_peak for outlook in outlooks]
    assert np.all(np.diff(chances) < 0.005)
    assert chances[0] > 0.99
    assert chances[-1] == 0
    guess = [3e-6**2 / 12, 0.12**2 / 12]
    for outlook in outlooks[: 195 // 2]:
        np.testing.assert_allclose(outlook.mse.diagonal(), guess, rtol=0.2)
    np.testing.assert_array_equal(outlooks[-1].mse, outlooks[-1].bound)


def test_the_thresholds_are_where_their_conditions_begin():
    forecast = Forecast(find_sidelobes(paper_train("dumbbell"), WINDOW, DELAY, STRETCH))
    at_threshold = forecast.at(10 ** (threshold_db([forecast]) / 10))
    assert at_threshold.p_wrong_peak == pytest.approx(0.01, rel=0.12)
    at_trust = forecast.at(10 ** (trusted_db([forecast]) / 10))
    excess = max(at_trust.mse.diagonal() / at_trust.bound.diagonal())
    assert 10 * np.log10(excess) == pytest.approx(1, abs=0.25)


def test_a_doppler_alias_in_the_window_is_never_told_apart():
    keys = {"waveform.code": "monotone", "waveform.pulses": 8, "waveform.pri": 0.1}
    keys |= {"search.velocity": [-0.3, 0.3], "search.range": [0, 3000]}
    config = load_config("sdr", keys)
    forecast = Forecast(find_sidelobes(config.train(), config.window, 1e-5, 1.0))
    assert forecast.at(1000).p_wrong_peak > 0.5
    assert threshold_db([forecast]) is None
    assert trusted_db([forecast]) is None
