"""The prediction of wrong peaks against the estimator."""

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.studies.curves import share_interval
from rsfsdr.studies.prediction import forecasts, place_echo
from rsfsdr.studies.trials import Job, Series, run_job
from rsfsdr.theory.threshold import mean_outlook, threshold_db

# No Costas code of order 32 can be built.
THIRTY = {"waveform.slots": 30, "waveform.pulses": 120}


def wrong_peaks(config, snrs_db, trials):
    result = run_job(Job(Series("test", config, isolated=True), snrs_db, range(trials)))
    assert not np.isnan(result["errors"]).any()
    return np.sum(result["wrong"], axis=0)


# A dumbbell's wrong peaks thin out slowly with SNR, so it needs more trials for the same certainty.
@pytest.mark.parametrize(
    ("preset", "code", "keys", "trials"),
    [
        pytest.param("paper", "costas", {}, 800, marks=pytest.mark.long),
        pytest.param("paper", "random", {}, 800, marks=pytest.mark.long),
        pytest.param("paper", "dumbbell", {}, 1000, marks=pytest.mark.long),
        pytest.param("sdr", "costas", THIRTY, 250, marks=pytest.mark.long),
        pytest.param("sdr", "random", {}, 250, marks=pytest.mark.long),
        ("sdr", "random", {"search.range": [1000, 2000], "waveform.pri": 25e-6}, 250),
        pytest.param("sdr", "dumbbell", {}, 800, marks=pytest.mark.long),
    ],
)
def test_one_in_a_hundred_is_wrong_within_a_decibel_of_the_prediction(preset, code, keys, trials):
    config = load_config(preset, {"waveform.code": code} | keys)
    threshold = threshold_db(forecasts(config, *place_echo(config)))
    below, above = wrong_peaks(config, (threshold - 1, threshold + 1), trials)
    print(f"{preset} {code}: {threshold} dB; {below} and {above} wrong of {trials}")
    assert above < trials / 100 < below


@pytest.mark.long
def test_the_papers_convergence_from_15_db_depends_on_the_window():
    config, trials = load_config("paper"), 300
    each = forecasts(config, *place_echo(config))
    counts = wrong_peaks(config, (10.0, 15.0), trials)
    # An independent brute-force search of this window was wrong in 56% and 3% of 300 trials.
    for snr_db, count, known in zip((10, 15), counts, (168, 9), strict=True):
        predicted = mean_outlook(each, 10 ** (snr_db / 10)).p_wrong_peak
        for seen in (count, known):
            low, high = share_interval(seen, trials, 0.999)
            assert low < predicted < high
    narrow = {"search.delay": [1.44e-6, 1.52e-6], "search.stretch": [0.909, 0.911]}
    assert not wrong_peaks(load_config("paper", narrow), (15.0,), trials).any()
