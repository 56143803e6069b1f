"""The paper's ambiguity function against the normalised one, and the search against the grid."""

import numpy as np
import pytest

from rsfsdr.studies.isolated import isolated_errors
from rsfsdr.theory.ambiguity import ambiguity
from rsfsdr.theory.crlb import crlb, moments
from rsfsdr.waveform.window import Window
from tests.theory.trains import DELAY, SECOND_CODE, STRETCH, paper_train

WINDOW = Window((0.0, 3e-6), (0.85, 0.97))


@pytest.mark.parametrize("code", [SECOND_CODE, "ofdm", "monotone"])
def test_only_the_plain_function_peaks_off_the_truth(code):
    train, truth = paper_train(code), (DELAY, STRETCH)
    normalised, plain = (
        isolated_errors(train, WINDOW, truth, [120], 1, "test", plain)[0] for plain in (False, True)
    )
    unit = crlb(train, *truth, 1.0)
    noise = 5 * np.sqrt(unit.diagonal() / 1e12)
    assert np.all(abs(normalised) < noise)
    # The power gains a factor 1/γ, whose slope moves the peak by the bound times −1/γ.
    assert np.all(abs(plain + unit[1] / STRETCH) < noise)
    assert np.all(abs(plain) > 5 * noise)


def test_the_bias_equals_the_noise_near_60_db():
    train = paper_train(SECOND_CODE)
    bias = isolated_errors(train, WINDOW, (DELAY, STRETCH), [120], 1, "test", plain=True)[0]
    assert 0.5 < abs(bias[1]) / np.sqrt(crlb(train, DELAY, STRETCH, 1e6)[1, 1]) < 2


def test_the_estimator_finds_the_peak_where_the_strongest_cell_is_on_another():
    train, misled = paper_train("dumbbell"), 0
    about = moments(train, DELAY, STRETCH)
    by_delay, by_stretch = about.widths(STRETCH)
    delays, stretches = np.arange(0, 3e-6, 1.2 * by_delay), np.arange(0.85, 0.97, 1.2 * by_stretch)
    for n, shift in enumerate(np.random.default_rng(1).uniform(-1, 1, (20, 2))):
        truth = DELAY + shift[0] * by_delay, STRETCH + shift[1] * by_stretch
        grid = ambiguity(train, delays, stretches, *truth)
        row, column = np.unravel_index(grid.argmax(), grid.shape)
        misled += about.distance(delays[row] - truth[0], stretches[column] - truth[1], STRETCH) > 2
        error = isolated_errors(train, WINDOW, truth, [60], 1, f"test {n}")[0]
        assert about.distance(*error, STRETCH) < 0.01
    assert misled >= 5
