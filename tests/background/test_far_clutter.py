"""Clutter removal in windows that outlast a PRI."""

import numpy as np
import pytest

import rsfsdr
from tests.runs import detections, is_true, mse_over_bound, run, target

#: The unambiguous range of ``sdr`` is 15 km.
MOUNTAIN = {
    "search.clutter": "remove",
    "search.range": [0, 21e3],
    "scene.motion": "continuous",
    "scene.leakage_db": 80,
    "scene.clutter": {"count": 20, "range": [16e3, 19e3], "snr_db": [45, 60]},
    # The first lies under the mountain's alias, and the second in front of the mountain itself.
    "scene.targets": [target(2500.3, 23, 30), target(15_700.6, -31, 25)],
}
APART = {"radio.sync": "direct", "scene.clock_offset_ppm": 2, "scene.carrier_offset": 11e3}


def searched(reports):
    return [one for one in reports if one.status == "ok" and "learning_clutter" not in one.warnings]


@pytest.mark.parametrize("keys", [{}, APART])
def test_movers_are_found_in_one_cpi_each_under_a_mountain(keys):
    reports = searched(run("sdr", MOUNTAIN | keys, 22))
    assert len(reports) >= 15
    found = detections(reports)
    assert list(map(is_true, found)) == [True] * 2 * len(reports)
    assert np.mean([one.snr_db for one in found]) == pytest.approx(27.5, abs=0.5)
    # A mean of 30 squares of unit normals is over 2.2 once in 5000.
    assert (mse_over_bound(found) < 2.2).all()


def test_the_mountain_does_not_depend_on_the_workers():
    assert run("sdr", MOUNTAIN, 9, workers=2) == run("sdr", MOUNTAIN, 9)


@pytest.mark.parametrize(
    "keys",
    [
        {"waveform.code_period": 1},
        {"waveform.code_period": 2, "radio.sync": "direct", "scene.room.reverberation_time": 0.5},
    ],
)
def test_sonar_removes_clutter_over_its_whole_window(keys):
    scene = {"count": 10, "range": [1, 7.5], "snr_db": [35, 50]}
    keys = keys | {"search.clutter": "remove", "scene.motion": "continuous"}
    keys |= {"scene.leakage_db": 70, "scene.clutter": scene, "scene.targets": [target(3, 0.5, 38)]}
    reports = searched(run("sonar", keys, 20))[-10:]
    assert [list(map(is_true, one.detections)) for one in reports] == [[True]] * 10


@pytest.mark.filterwarnings("error")
def test_whole_cpis_of_zeros_are_not_learned_as_the_scene():
    keys = {"search.clutter": "remove", "waveform.code_period": 1, "scene.targets": []}
    config = rsfsdr.load_config("sonar", keys | {"scene.leakage_db": 60})
    samples, size = rsfsdr.simulate(config, 24), config.cpi_samples
    samples[round(10.3 * size) : round(13.7 * size)] = 0
    later = rsfsdr.Receiver(config).push(samples)[14:]
    assert searched(later) == later
    assert not detections(later)


def test_a_period_that_is_too_long_to_learn_is_refused():
    keys = {"search.clutter": "remove", "waveform.code_period": 5000}
    with pytest.raises(rsfsdr.InputError, match=r"lower waveform\.code_period"):
        rsfsdr.Receiver(rsfsdr.load_config("sonar", keys))
