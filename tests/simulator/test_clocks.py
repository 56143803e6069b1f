import numpy as np
import pytest

from rsfsdr.config import config_from_dict, config_to_dict, load_config, with_overrides
from rsfsdr.errors import InputError
from rsfsdr.simulator import simulate, truth_of
from tests.simulator.formulas import C, echo, small, times

N, SECONDS = 3840, 640e-6
MOVER = {"range": 1000.5, "velocity": 80.0}


def mover_in(cpi):
    return [
        pytest.approx(
            (2 * (1000.5 + 80 * cpi * SECONDS) / (C - 80), (C - 80) / (C + 80)), rel=1e-9, abs=0
        )
    ]


def test_truth_follows_the_motion_and_lists_only_targets():
    scene = {"targets": [MOVER], "leakage_db": 80, "clutter": {"count": 3}, "lag": 0.7 * SECONDS}
    assert truth_of(small(**scene))(7 * N) == mover_in(7)
    assert truth_of(small(**scene, motion="repeat"))(7 * N) == mover_in(0)


@pytest.mark.parametrize("rounding", [-40, 0, 40])
def test_truth_allows_for_the_start_the_clock_and_unreported_losses(rounding):
    losses = [
        {"at": 10 * N, "count": 5 * N, "reported": "size"},
        {"at": 20 * N, "count": 3 * N + 7, "reported": "event"},
        {"at": 30 * N, "count": 2 * N, "reported": "never"},
    ]
    config = small(targets=[MOVER], start_offset=2.6 * N, clock_offset_ppm=20, losses=losses)
    truth = truth_of(with_overrides(config, {"radio.sync": "direct"}))
    for cpi, hidden in ((3, 0), (19, 0), (28, 3 * N + 7), (100_000, 5 * N + 7)):
        sample = round((cpi - 2.6) * N * (1 + 20e-6)) - hidden
        assert truth(sample + rounding) == mover_in(cpi)


def test_a_random_start_falls_anywhere_in_the_code_period_and_the_truth_knows_where():
    cpis = set()
    for seed in range(12):
        config = small(targets=[MOVER], start_offset="random", leakage_db=70, seed=seed)
        period = echo(config, times(config, 4 * N), 0)
        match = np.fft.ifft(np.fft.fft(period) * np.fft.fft(simulate(config, 1), 4 * N).conj())
        cpi, into = divmod(int(np.abs(match).argmax()), N)
        assert truth_of(config)(N - into) == mover_in(cpi + 1)
        cpis.add(cpi)
    assert len(cpis) >= 3


def test_a_target_is_gone_once_it_reaches_the_radio(caplog):
    config = small(
        "sonar", motion="continuous", targets=[{"range": 2, "velocity": -2.5, "snr_db": 60}]
    )
    truth, size = truth_of(config), config.cpi_samples
    peaks = np.abs(simulate(config, 4)[: 4 * size].reshape(4, -1)).max(axis=1)
    assert [len(truth(cpi * size)) for cpi in range(4)] == [1, 1, 0, 0]
    assert peaks[2:].max() < 0.2 * peaks[:2].min()
    assert caplog.messages == ["scene.targets.0 has reached the radio; it is gone from CPI 2 on."]


def test_a_stored_scene_keeps_its_meaning():
    config = load_config("field", ["scene.losses=[{at=5, count=2}]", "scene.lag=3 us"])
    assert config_from_dict(config_to_dict(config)) == config


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        ({"targets": [{"velocity": 3}]}, "scene.targets.0 needs either a range or a delay"),
        ({"targets": [{"range": 3, "delay": 1e-6}]}, "either a range or a delay"),
        ({"targets": [MOVER | {"stretch": 1}]}, "both a velocity and a stretch"),
        ({"targets": [{"range": -3}]}, "scene.targets.0.range"),
        ({"targets": [{"range": 3, "velocity": -C}]}, "scene.targets.0.velocity must stay"),
        ({"targets": [{"range": 3, "stretch": 0}]}, "scene.targets.0.stretch"),
        ({"targets": [{"range": 3, "snr_db": 4000}]}, "snr_db should be at most 150"),
        ({"targets": [{"range": 0.01, "velocity": -80}]}, "start it beyond 0.0517 m"),
        ({"clutter": {"count": 10**9}}, "scene.clutter.count"),
        ({"start_offset": "any"}, 'scene.start_offset should be "random" or a number'),
        ({"start_offset": -1}, "scene.start_offset"),
        ({"carrier_offset": 4e6}, "within ±3 MHz"),
        ({"interferer_offset": 1e6}, "set scene.interferer_db"),
        ({"losses": [{"at": 50, "count": 1}, {"at": 0, "count": 60}]}, "second to 61 or later"),
    ],
)
def test_impossible_scenes_are_refused(scene, message):
    with pytest.raises(InputError, match=message):
        simulate(small(**scene), 1)


@pytest.mark.parametrize("cpis", [0, 10**9])
def test_an_empty_or_huge_array_is_refused(cpis):
    with pytest.raises(InputError, match="CPIs"):
        simulate(small(), cpis)
