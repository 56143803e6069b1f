import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from rsfsdr.cli.main import run_cli
from rsfsdr.config import config_to_toml, load_config
from tests.calibration.rigs import DIRECT, LAG, rig, still

VERSION_1 = Path(__file__).with_name("version1.toml")
#: Over so many CPIs, an MSE at the bound has a standard deviation of 0.125 of it.
CPIS = 128
#: The presets' own bands, across which the ripple is as steep as it is for them.
BANDS = {
    "sdr": {
        "waveform.slots": 32,
        "waveform.pulses": 64,
        "waveform.pri": 25e-6,
        "radio.sample_rate": 20e6,
        "search.range": [0, 2500],
    },
    "retune": {
        "waveform.slots": 128,
        "waveform.pulses": 128,
        "search.range": [0, 2500],
        "radio.settle": 40e-6,
        "waveform.pri": 80e-6,
    },
}
MOVER = {"range": 1500.3, "velocity": 61.7, "snr_db": 50}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("cable", rig(leakage_db=70))


def save(name, config):
    Path(f"{name}.toml").write_text(config_to_toml(config), encoding="utf-8")


def rsfsdr(line, status=0):
    assert run_cli(line.split()) == status


def saved(name="made.toml"):
    return tomllib.loads(Path(name).read_text(encoding="utf-8"))["calibration"]


def detections(line, cpis):
    rsfsdr(f"{line} --cpis {cpis} --out results.jsonl --force")
    reports = map(json.loads, Path("results.jsonl").read_text().splitlines())
    return [one for report in reports for one in report["detections"]]


def squares(found, field):
    rows = [[one[field]["range_m"], one[field]["velocity_mps"]] for one in found if "error" in one]
    return np.square(rows)


def mse_over_bound(line, cpis=CPIS):
    """The bound is that of a radio without ripple, since an echo that misfits widens its own."""
    flat = "--set scene.ripple_db=0 --set scene.ripple_deg=0 --set scene.lag=0"
    bound = squares(detections(f"run mover.toml {flat}", 4), "crlb_std").mean(axis=0)
    errors = squares(detections(line, cpis), "error")
    assert len(errors) >= cpis - 2
    return errors.mean(axis=0) / bound


@pytest.mark.parametrize(
    ("preset", "changes", "range_", "scene"),
    [
        ("sdr", {}, 0, {"leakage_db": 70}),
        ("sdr", {}, 900, {"leakage_db": 80, "targets": [still(900, 60)]}),
        ("sdr", DIRECT | {"search.clutter": "remove"}, 0, {}),
        ("sdr", DIRECT | {"search.clutter": "remove"}, 900, {"targets": [still(900, 60)]}),
        ("retune", {"radio.phase_reference": "coherent"}, 0, {"leakage_db": 70}),
        ("retune", {"scene.reference_db": 80}, 0, {"leakage_db": 70}),
        ("retune", {"radio.phase_reference": "direct", "scene.leakage_db": 65}, 0, {}),
    ],
)
def test_calibration_brings_a_50_db_target_back_to_the_bound(preset, changes, range_, scene):
    changes = BANDS[preset] | changes
    save("known", rig(preset, changes, seed=2, **scene))
    velocity = {"sdr": 61.7, "retune": 9.7}[preset]
    save("mover", rig(preset, changes, targets=[MOVER | {"velocity": velocity}]))
    rsfsdr(f"calibrate known.toml --range {range_} --out made.toml")
    assert mse_over_bound("run mover.toml --calibration made.toml").max() < 1.5


def test_the_ripple_alone_spoils_a_50_db_target():
    save("mover", rig(changes=BANDS["sdr"], lag=0, targets=[MOVER]))
    assert mse_over_bound("run mover.toml", 20).max() > 10


def test_a_version_1_file_still_works():
    save("mover", rig(targets=[MOVER]))
    shutil.copy(VERSION_1, "old.toml")
    # Without its delay the range is 350 m off, and without its gains 1.8 m; the bound is 0.023 m.
    errors = squares(detections("run mover.toml --calibration old.toml", 8), "error")
    assert len(errors) == 8
    assert errors[:, 0].max() < 0.1**2
    old = load_config("mover.toml", {"radio.calibration": "old.toml"}).calibration
    assert (old.made_on, old.delay_std) == (None, None)


def test_a_recording_gives_what_the_radio_gave(capsys):
    rsfsdr("calibrate cable.toml --out live.toml --cpis 6")
    assert "calibrates the simulator" in capsys.readouterr().err
    rsfsdr("simulate cable.toml --cpis 8 --out take.sigmf-meta")
    rsfsdr("simulate cable.toml --cpis 8 --out take.cf32")
    rsfsdr("calibrate --recording take.sigmf-meta --out own.toml --cpis 6")
    rsfsdr("calibrate cable.toml --recording take.cf32 --out bare.toml --cpis 6")
    assert saved("own.toml") == saved("bare.toml") == saved("live.toml")
    assert saved("own.toml")["delay"] == pytest.approx(LAG, abs=5e-9)
    assert "Fixed delay: 2.34" in capsys.readouterr().err


def test_a_recording_carries_the_calibration_in_use():
    save("mover", rig(targets=[MOVER]))
    rsfsdr("calibrate cable.toml --out made.toml")
    rsfsdr("run mover.toml --calibration made.toml --cpis 3 --record take --out live.jsonl")
    Path("made.toml").unlink()
    rsfsdr("replay take.sigmf-meta --cpis 3 --out again.jsonl")
    assert Path("again.jsonl").read_text() == Path("live.jsonl").read_text()
    assert mse_over_bound("replay take.sigmf-meta", 3).max() < 10


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ("radio.sample_rate=12e6", "radio.sample_rate = 10000000, not 12000000"),
        ("radio.center=5.8001e9", "radio.center"),
        ("waveform.step=450e3", "no carrier at"),
        ("radio.sync=direct", "radio.sync"),
    ],
)
def test_a_calibration_for_other_settings_is_refused_by_name(change, name, capsys):
    shutil.copy(VERSION_1, "old.toml")
    rsfsdr(f"run cable.toml --calibration old.toml --set {change} --cpis 1", 2)
    assert name in capsys.readouterr().err


def test_a_config_may_name_a_file_that_is_missing_or_out_of_date():
    text = Path("cable.toml").read_text().replace("[radio]", '[radio]\ncalibration = "made.toml"')
    Path("cable.toml").write_text(text)
    rsfsdr("calibrate cable.toml --out made.toml --set radio.sample_rate=12e6 --cpis 2")
    rsfsdr("calibrate cable.toml --out made.toml --force --cpis 2")
    assert load_config("cable.toml").calibration.sample_rate == 10e6


def test_a_file_is_replaced_only_with_force_and_only_by_a_calibration(capsys):
    Path("made.toml").write_text("mine")
    rsfsdr("calibrate cable.toml --out made.toml", 2)
    assert "--force" in capsys.readouterr().err
    rsfsdr("calibrate cable.toml --out made.toml --force --set scene.leakage_db=20", 2)
    assert Path("made.toml").read_text() == "mine"
    rsfsdr("calibrate cable.toml --out made.toml --force --cpis 2")
    assert saved()["version"] == 1
    assert sorted(path.name for path in Path().iterdir()) == ["cable.toml", "made.toml"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out cable.toml --force", "is also an input"),
        ("--out made.json", "should end in .toml"),
        ("--out nowhere/made.toml", "no folder"),
        ("--out made.toml --format cu8", "need --recording"),
        ("--out made.toml --recording take.cf32 --zmq tcp://127.0.0.1:5555", "give one of them"),
        ("--out made.toml --zmq-socket pull", "needs --zmq"),
        ("--out made.toml --recording take.cf32", "take.cf32"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_written(flags, message, capsys):
    before = Path("cable.toml").read_text()
    rsfsdr(f"calibrate cable.toml {flags}", 2)
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in Path().iterdir()] == [before]
