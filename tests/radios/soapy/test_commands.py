"""The commands of the bring-up guide, on the virtual radio."""

import json
import math

import pytest

from rsfsdr.cli.main import run_cli
from rsfsdr.config import load_config
from rsfsdr.radios.soapy import open_soapy
from tests.calibration.test_checkup import number
from tests.radios.soapy.bench import (
    DIGITAL,
    RETUNE,
    TARGET,
    assert_all_right,
    configured,
    good,
    run,
    saved,
    virtual,
)

pytestmark = pytest.mark.usefixtures("virtual_radio")


def test_calibrating_on_a_cable_takes_out_the_radios_lag(tmp_path):
    radio, cable = "like=b200,lag=6.3", str(tmp_path / "cable.toml")  # 944 m
    path = saved(configured(DIGITAL, radio, TARGET), tmp_path)
    looped = virtual(radio, "targets=0:0:-20")
    assert run_cli(["calibrate", path, "--soapy", looped, "--out", cable]) == 0
    source = open_soapy(load_config(path, {"radio.calibration": cable}))
    assert_all_right(run(source, lambda reports: len(good(reports)) >= 8))


@pytest.mark.parametrize("like", ["b200", "bladerf"], ids=["with a clock", "without"])
def test_a_host_paced_recording_replays_to_the_same_results(tmp_path, like):
    short = {"waveform__slots": 8, "waveform__pulses": 8, "search__velocity": [-0.5, 0.5]}
    path = saved(configured(RETUNE, f"like={like},targets=2123.4:0:-30", **short), tmp_path)
    recording, live, replayed = (tmp_path / name for name in ("r.sigmf-meta", "a.jsonl", "b.jsonl"))
    common = ["--cpis", "12", "--out"]
    assert run_cli(["run", path, "--record", str(recording), *common, str(live)]) == 0
    assert run_cli(["replay", str(recording), *common, str(replayed)]) == 0
    lines = (map(json.loads, file.read_text().splitlines()) for file in (live, replayed))
    pairs = [pair for pair in zip(*lines, strict=True) if pair[0]["status"] != "dropped"]
    assert any(first["detections"] for first, _ in pairs)
    assert all(first == second for first, second in pairs)


def test_calibrate_names_the_driver_and_measures_the_radios_flaws(tmp_path, capsys):
    flaws = "image=-35,dc=-48,phase_noise=1.5,phase_noise_corner=3e3,ripple_db=0.5"
    path = saved(configured(DIGITAL, "like=b200,targets=,leakage=-10", flaws), tmp_path)
    assert run_cli(["calibrate", path, "--out", str(tmp_path / "cable.toml")]) == 0
    text = capsys.readouterr().err
    assert all(word in text for word in ("driver b200", "SoapySDR 0.", "Slips: none"))
    assert number(text, "peaks at") == pytest.approx(20 * math.log10(0.7) - 10, abs=0.2)
    assert number(text, "image:") == pytest.approx(-35, abs=1)
    assert number(text, "DC") == pytest.approx(-48, abs=0.2)
    # The mean over a pulse keeps 97% of it.
    assert number(text, "Phase noise:") == pytest.approx(1.45, abs=0.2)


def test_an_arrays_calibration_outlasts_a_start_with_other_phases(tmp_path):
    pair = "like=lime,elements=0/0.16,transmitter=-1,leakage=-12,start_phase=1"
    radio = f"{pair},channel_db=0/-3,channel_delay=0/0.4"
    config = configured(
        DIGITAL,
        radio,
        f"seed=2,{TARGET}:-35",
        array__positions=[0, 0.16],
        array__transmitter=-1,
        search__clutter="remove",
    )
    path, made = saved(config, tmp_path), str(tmp_path / "array.toml")
    flags = [
        "--soapy",
        virtual(radio, "seed=1,targets=6000:0:-20:10"),
        "--out",
        made,
        "--cpis",
        "6",
    ]
    assert run_cli(["calibrate", path, "--range", "6000", "--azimuth", "10", *flags]) == 0
    source = open_soapy(load_config(path, {"radio.calibration": made}))
    for report in good(run(source, lambda reports: len(good(reports)) >= 4)):
        found = report.detections[0]
        assert abs(found.azimuth_deg + 35) < 5 * found.azimuth_std_deg < 8
        assert not found.warnings
