import numpy as np
import pytest
from scipy import ndimage

from rsfsdr.config import load_config
from rsfsdr.errors import InputError
from rsfsdr.theory.ambiguity import ambiguity
from rsfsdr.theory.sidelobes import find_sidelobes
from rsfsdr.waveform.window import Window
from tests.theory import trains
from tests.theory.trains import DELAY, STRETCH, paper_train, unit_echo

WINDOW = Window((0.0, 3e-6), (0.85, 0.97))


@pytest.mark.parametrize("code", [trains.FIRST_CODE, "dumbbell", "linear"])
def test_costas_dumbbell_and_linear_codes_all_have_high_sidelobes(code):
    train = paper_train(code)
    lobes = find_sidelobes(train, WINDOW, DELAY, STRETCH)
    axes = np.linspace(*WINDOW.delay, 1500), np.linspace(*WINDOW.stretch, 2000)
    dense = np.sqrt(ambiguity(train, *axes, DELAY, STRETCH))
    tops = dense[(dense == ndimage.maximum_filter(dense, 41)) & (dense > 0.3)]
    np.testing.assert_allclose(lobes.heights[:6], np.sort(tops)[::-1][1:7], atol=2e-3)
    assert lobes.heights[0] > 0.5


def test_strong_lobes_and_their_correlations_match_the_samples():
    train = paper_train("dumbbell")
    lobes = find_sidelobes(train, WINDOW, DELAY, STRETCH)
    places = np.vstack([[0, 0], lobes.errors[: lobes.strong]]) + np.array([DELAY, STRETCH])
    echoes = np.array([unit_echo(train, *place) for place in places])
    expected = echoes.conj() @ echoes.T
    np.testing.assert_allclose(lobes.heights[: lobes.strong], abs(expected[1:, 0]), atol=1e-5)
    np.testing.assert_allclose(lobes.correlations(), expected, atol=1e-4)


def test_a_lobe_counts_only_inside_the_window():
    train = load_config("sdr", {"waveform.code": "monotone", "waveform.pulses": 16}).train()
    stretches = (1 - 1e-7, 1 + 1e-7)
    near = find_sidelobes(train, Window((0, 100e-6), stretches), 10e-6, 1.0)
    far = find_sidelobes(train, Window((0, 120e-6), stretches), 10e-6, 1.0)
    assert not near.strong
    assert far.heights[0] == pytest.approx(15 / 16, abs=1e-4)
    assert far.errors[0, 0] == pytest.approx(100e-6, rel=1e-5)


def test_a_window_of_one_point_has_no_lobes():
    point = Window((DELAY, DELAY), (STRETCH, STRETCH))
    assert not find_sidelobes(paper_train("costas"), point, DELAY, STRETCH).heights.size


def test_a_vast_window_is_refused():
    with pytest.raises(InputError, match="too many cells"):
        find_sidelobes(load_config("sdr").train(), Window((0, 1), (0.5, 2)), 1e-5, 1.0)
