import numpy as np
import pytest
from scipy import signal, stats

from rsfsdr.output.differences import overlap_of
from rsfsdr.output.web.accuracy import Deviations

TRIALS = 300
#: Fewer hits than this would befall a true 95% interval once in a thousand times.
FEWEST_HITS = stats.binom.ppf(1e-3, TRIALS, 0.95)


def ratio_of(values, overlap=1.0):
    deviations = Deviations()
    for value in values.tolist():
        deviations.add(3 * value, 3.0, overlap)
    return deviations.ratio()


def test_equal_squares_give_the_textbook_interval():
    # A table of χ² with 10 degrees of freedom gives 3.247 and 20.483.
    ratio = ratio_of(np.array([2.0, -2.0] * 5))
    assert ratio.value == pytest.approx(2)
    assert ratio.low == pytest.approx(2 * np.sqrt(10 / 20.483), rel=1e-4)
    assert ratio.high == pytest.approx(2 * np.sqrt(10 / 3.247), rel=1e-4)


def white(generator):
    return generator.normal(size=150)


def fourth_differences(generator):
    return np.diff(generator.normal(size=44), 4) / np.sqrt(70)


def twelfth_differences(generator):
    return np.diff(generator.normal(size=72), 12) / np.sqrt(2704156)


def drifting(generator):
    return signal.lfilter([0.6], [1, -0.8], generator.normal(size=1100))[100:]


@pytest.mark.parametrize(
    ("draw", "overlap"),
    [
        (white, 1),
        (fourth_differences, overlap_of(4)),
        (twelfth_differences, overlap_of(12)),
        (drifting, 1),
    ],
)
def test_the_interval_holds_the_true_ratio_95_times_in_100(draw, overlap):
    generator = np.random.default_rng(8)
    ratios = [ratio_of(draw(generator), overlap) for _ in range(TRIALS)]
    assert sum(ratio.low <= 1 <= ratio.high for ratio in ratios) >= FEWEST_HITS
    # Nor is it much wider than the ratios' own spread calls for.
    spread = 2 * 1.96 * np.std([ratio.value for ratio in ratios])
    assert np.median([ratio.high - ratio.low for ratio in ratios]) < 1.3 * spread


@pytest.mark.parametrize("place", [0, 500, 1000])
def test_one_wrong_peak_leaves_the_ratio_uncertain_wherever_it_falls(place):
    values = np.random.default_rng(1).normal(size=1001)
    values[place] = 1e3
    ratio = ratio_of(values)
    assert ratio.value == pytest.approx(np.sqrt(np.mean(values**2)))
    assert ratio.high > 5 * ratio.low


def test_the_histogram_is_numpys_and_the_rest_is_counted():
    values = 3 * np.random.default_rng(1).normal(size=500)
    deviations = Deviations()
    for value, std in [*((value, 1.0) for value in values), (np.nan, 1), (1, 0), (1, np.inf)]:
        deviations.add(value, std)
    inside = np.abs(values) < 6
    assert deviations.histogram == np.histogram(values, 48, (-6, 6))[0].tolist()
    assert deviations.outside == np.sum(~inside)
    assert deviations.rms_inside == pytest.approx(np.sqrt(np.mean(values[inside] ** 2)))


@pytest.mark.parametrize("value", [0.0, 1e300])
def test_extreme_errors_give_finite_figures(value):
    ratio = ratio_of(np.full(5, value))
    assert 0 <= ratio.low <= ratio.value <= ratio.high < np.inf
