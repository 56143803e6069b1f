"""Files that releases wrote. Every later one must open them: never write them again."""

import csv
import json
import tomllib
from pathlib import Path

import pytest

import rsfsdr
from rsfsdr.cli.main import run_cli
from rsfsdr.config import config_to_dict
from tests.output.test_writers import holds

FOLDER, THIRD = (
    Path(__file__).parent / "data" / name for name in ("release-ecbbaa7", "third-release")
)
RELEASES = pytest.mark.parametrize("folder", [FOLDER, THIRD], ids=lambda folder: folder.name)


def results_in(folder):
    return [json.loads(line) for line in (folder / "results.jsonl").read_text().splitlines()]


@RELEASES
def test_results_keep_every_field(folder):
    reports = list(rsfsdr.read_reports(folder / "results.jsonl"))
    assert holds([report.to_dict() for report in reports], results_in(folder))
    assert reports[-1].tracks
    assert {report.sensitivity_db is None for report in reports} == {folder is FOLDER}


@RELEASES
def test_a_recording_gives_the_results_that_it_gave_then(folder):
    reports = rsfsdr.replay(folder / "recording.sigmf-meta")
    for report, then in zip(reports, results_in(folder), strict=True):
        (found,), (old,) = report.detections, then["detections"]
        assert report.origin_std_m == pytest.approx(then["origin_std_m"])
        stds = old["crlb_std"] | {"azimuth_deg": old.get("azimuth_std_deg", 0)}
        for key in ("range_m", "velocity_mps", "azimuth_deg"):
            assert getattr(found, key) == pytest.approx(old.get(key), abs=0.2 * stds[key])


def test_an_array_s_config_calibration_and_columns_are_kept(tmp_path):
    text = "".join(
        (THIRD / name).read_text("utf-8") for name in ("config.toml", "calibration.toml")
    )
    (tmp_path / "rig.toml").write_text(text, "utf-8")
    assert holds(config_to_dict(rsfsdr.load_config(tmp_path / "rig.toml")), tomllib.loads(text))
    assert run_cli(["replay", THIRD / "recording", "--out", tmp_path / "results.csv"]) == 0
    old, new = (
        next(csv.reader((folder / "results.csv").read_text("utf-8").splitlines()))
        for folder in (THIRD, tmp_path)
    )
    assert new[: len(old)] == old


def test_a_config_and_a_calibration_keep_every_key(tmp_path):
    stated = tomllib.loads((FOLDER / "config.toml").read_text("utf-8"))
    assert holds(config_to_dict(rsfsdr.load_config(FOLDER / "config.toml")), stated)
    text = (FOLDER / "calibration.toml").read_text("utf-8")
    keys = "[waveform]\ncarrier = 5.8e9\npulses = 16\npri = 12e-6\n"
    keys += "step = 1e6\nslots = 8\npulse_width = 2e-6\n[radio]\nsample_rate = 12e6\n"
    keys += "[search]\nrange = [100, 900]\nvelocity = [-400, 400]\n"
    (tmp_path / "rig.toml").write_text(keys + text, "utf-8")
    assert holds(config_to_dict(rsfsdr.load_config(tmp_path / "rig.toml")), tomllib.loads(text))
