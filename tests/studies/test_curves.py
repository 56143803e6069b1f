import numpy as np
import pytest
from scipy import stats

from rsfsdr.studies.curves import mean_square, share_interval


@pytest.mark.parametrize("variances", [np.ones(200), np.resize([1.0] * 9 + [20.0], 200)])
def test_the_interval_of_an_mse_holds_the_truth_as_often_as_it_says(variances):
    errors = np.random.default_rng(1).standard_normal((2000, 200)) * np.sqrt(variances)
    held = np.mean([mean_square(row, variances).agrees_with(variances.mean()) for row in errors])
    assert 0.935 < held < 0.98


def test_one_wrong_peak_makes_the_interval_wide():
    errors = np.append(np.random.default_rng(1).standard_normal(199), 1000.0)
    low, high = mean_square(errors, np.ones(200)).interval()
    assert high / low > 100


def test_missed_trials_are_left_out():
    assert mean_square(np.array([np.nan, 2.0, -2.0]), np.ones(3)).value == 4
    assert np.isnan(mean_square(np.array([np.nan]), np.ones(1)).interval()).all()


@pytest.mark.parametrize("count", [0, 3, 200])
def test_the_interval_of_a_share(count):
    assert share_interval(count, 200) == pytest.approx(stats.binomtest(count, 200).proportion_ci())
