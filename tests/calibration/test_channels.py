"""An array's channels differ in gain, phase and delay, and may change at a restart."""

import tomllib

import numpy as np
import pytest

import rsfsdr
from rsfsdr.cli.main import run_cli
from rsfsdr.config import config_to_toml
from tests.background.rooms import receive
from tests.calibration.rigs import DIRECT, rig, still
from tests.estimator.arrays import line
from tests.runs import detections

GAINS, PHASES, DELAYS = [0, -3, 2], [0, 130, -65], [0, 40e-9, 5e-9]
ARRAY = {
    "array.positions": line(3),
    "array.transmitter": -0.2,
    "scene.channel_gain_db": GAINS,
    "scene.channel_phase_deg": PHASES,
    "scene.channel_delay": DELAYS,
}
MOVER = {"range": 1500.3, "velocity": 61.7, "snr_db": 40, "azimuth": -28}
#: A config that names a radio. Nothing connects to it.
RADIO = {"zmq.endpoint": "tcp://127.0.0.1:5555"}
#: After a restart, one channel is also a whole sample later.
RESTARTED = {"scene.channel_phase_deg": [20, -100, 170], "scene.channel_delay": [0, 140e-9, 5e-9]}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibrate(changes, range_, snr_db=62, azimuth=20):
    reflector = still(range_, snr_db) | {"azimuth": 20}
    with open("rig.toml", "w") as file:
        file.write(config_to_toml(rig("sdr", ARRAY | changes, targets=[reflector])))
    flags = ["--range", str(range_), "--azimuth", str(azimuth), "--cpis", "6", "--out", "made.toml"]
    return run_cli(["calibrate", "rig.toml", *flags])


def movers(changes, calibration="made.toml"):
    """From a radio, as the config says."""
    scene = ARRAY | changes | {"scene.targets": [MOVER], "scene.seed": 7}
    config = rig("sdr", scene | RADIO | {"radio.calibration": calibration})
    found = detections(receive(config, rsfsdr.simulate(rig("sdr", scene), 12)))
    # A pulse that ripple has bent leaves a trace of the leakage on its grating lobes.
    assert all(one.warnings for one in found if 10 < one.range_m < 1400)
    return [one for one in found if one.range_m > 1400]


def assert_on_target(found):
    errors = np.array([(one.azimuth_deg + 28) / one.azimuth_std_deg for one in found])
    assert len(found) >= 11
    assert not any(one.warnings for one in found)
    assert max(one.azimuth_std_deg for one in found) < 0.5
    assert np.abs(errors).max() < 4


def test_a_reflector_gives_each_channels_gain_phase_and_delay():
    assert calibrate({}, 900) == 0
    with open("made.toml", "rb") as file:
        channels = tomllib.load(file)["calibration"]["channels"]
    assert [one["gain_db"] for one in channels] == pytest.approx(GAINS, abs=0.1)
    assert [one["delay"] for one in channels] == pytest.approx(DELAYS, abs=0.5e-9)
    assert not any(one["direct_deg"] for one in channels)
    assert_on_target(movers({}))


@pytest.mark.parametrize(
    ("changes", "range_"),
    [
        ({"scene.leakage_db": 75}, 900),
        (DIRECT, 900),
        (DIRECT | {"scene.ripple_db": 0, "scene.ripple_deg": 0}, 120),
    ],
    ids=["timed", "locked", "under the leakage"],
)
def test_the_direct_path_carries_it_over_a_restart(changes, range_):
    assert calibrate(changes, range_) == 0
    assert_on_target(movers(changes))
    assert_on_target(movers(changes | RESTARTED))


def test_without_it_a_radios_azimuth_is_flagged_and_the_rest_is_right():
    plain = {
        "scene.lag": 0,
        "scene.ripple_db": 0,
        "scene.ripple_deg": 0,
        "scene.channel_delay": None,
    }
    found = movers(plain, "")
    assert len(found) == 12
    assert all("uncalibrated" in one.warnings and "misfit" not in one.warnings for one in found)
    assert all(abs(one.velocity_mps - 61.7) < 4 * one.crlb_std.velocity_mps for one in found)
    assert [one.snr_db for one in found] == pytest.approx([40] * 12, abs=1)


def test_a_direct_path_that_has_gone_is_flagged():
    assert calibrate({"scene.leakage_db": 75}, 900) == 0
    assert all("uncalibrated" in one.warnings for one in movers({}) or [None])


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({}, {"snr_db": 5}, "in only 0 of 6 usable CPIs"),
        ({}, {"azimuth": 91}, "from -90 to 90 degrees"),
        (
            dict.fromkeys(ARRAY) | {"array": None},
            {},
            "--azimuth needs two or more receive elements",
        ),
    ],
)
def test_what_cannot_calibrate_is_refused(capsys, changes, arguments, words):
    assert calibrate(changes, 900, **arguments) == 2
    assert words in " ".join(capsys.readouterr().err.split())
