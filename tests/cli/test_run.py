"""The run command, on the loopback."""

import csv
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

from rsfsdr import RunError

#: Under a megasample, so that a run costs little.
SMALL = "run paper --set waveform.code_period=4 --set scene.targets.snr_db=30"


def test_a_bare_run_ends_by_itself_at_the_bound(rsfsdr):
    result = rsfsdr("run")
    header, *rows = result.out.splitlines()
    assert result.status == 0
    assert header.split()[:5] == ["CPI", "time", "(s)", "range", "(m)"]
    assert {int(row.split()[0]) for row in rows} == set(range(250))
    _, _, range_, _, range_std, velocity, _, velocity_std, *_ = rows[0].split()
    assert float(range_) == pytest.approx(1500, abs=4 * float(range_std))
    assert float(velocity) == pytest.approx(30, abs=4 * float(velocity_std))
    assert "loopback: 250 CPIs (250 ok)" in result.err
    # An RMSE over 250 trials has a standard deviation of 4.5%.
    ratios = re.findall(r"^  (?:range|velocity) .* (\S+)$", result.err, re.MULTILINE)
    assert list(map(float, ratios)) == pytest.approx([1, 1], abs=0.18)
    speed, rate = re.search(r"Speed: (\S+)× real time \((\S+) MS/s\)", result.err).groups()
    assert float(speed) == pytest.approx(float(rate) / 20, rel=0.06)


def test_standard_output_holds_one_json_line_per_cpi_and_nothing_else(rsfsdr):
    result = rsfsdr(f"{SMALL} --cpis 5 --out - --set waveform.pri=4.003us")
    assert [(r["cpi"], r["start_sample"]) for r in result.reports] == [
        (cpi, 2400 * cpi) for cpi in range(5)
    ]
    assert result.err.count("rounded to 400 (4 us)") == 1
    assert "5 CPIs (5 ok)" in result.err


def test_the_summary_speaks_of_range_zero_when_the_reports_do(rsfsdr):
    for preset in ("field", "sdr"):
        result = rsfsdr(f"run {preset} --cpis 2 --out -")
        uncertain = any(report["origin_std_m"] for report in result.reports)
        assert ("Range zero is uncertain" in result.err) == uncertain


def test_the_summary_is_that_of_the_results(rsfsdr):
    result = rsfsdr(f"{SMALL} --cpis 40 --out -")
    found = [report["detections"][0] for report in result.reports]
    rmse, bound = (
        np.sqrt(np.mean([(1e9 * one[group]["delay_s"]) ** 2 for one in found]))
        for group in ("error", "crlb_std")
    )
    shown = re.search(r"delay +(\S+) ns +(\S+) ns +(\S+)\n", result.err).groups()
    assert list(map(float, shown)) == pytest.approx([rmse, bound, rmse / bound], rel=0.01)


def test_every_kind_of_output_holds_the_same_results(rsfsdr):
    expected = rsfsdr(f"{SMALL} --cpis 6 --out -")
    for name in ("r.jsonl", "r.csv"):
        assert rsfsdr(f"{SMALL} --cpis 6 --workers 2 --out {name}")[:2] == (0, "")
    assert Path("r.jsonl").read_text() == expected.out
    rows = csv.DictReader(Path("r.csv").read_text().splitlines())
    delays = [report["detections"][0]["delay_s"] for report in expected.reports]
    assert [float(row["delay_s"]) for row in rows] == delays


@pytest.mark.parametrize(
    ("words", "several"),
    [
        ("traffic", True),
        ("desk", True),
        ("room", False),
        ("sdr", False),
        ("street --workers 1", False),
    ],
)
def test_a_radio_among_clutter_gets_several_workers_unasked(rsfsdr, monkeypatch, words, several):
    def started(count, config):
        raise RunError(f"{count} workers")

    monkeypatch.setattr("rsfsdr.stream.workers.started", started)
    count = re.search(r"(\d+) workers", rsfsdr(f"run {words} --zmq tcp://127.0.0.1:1").err)[1]
    assert (int(count) > 1) == several


def test_results_are_overwritten_only_with_force(rsfsdr):
    Path("r.jsonl").write_text("precious\n" * 1000)
    assert rsfsdr(f"{SMALL} --cpis 1 --out r.jsonl").status == 2
    assert Path("r.jsonl").read_text() == "precious\n" * 1000
    assert rsfsdr(f"{SMALL} --cpis 1 --out r.jsonl --force").status == 0
    assert json.loads(Path("r.jsonl").read_text())["cpi"] == 0


def test_a_recording_replays_to_the_very_same_results(rsfsdr):
    live = rsfsdr(f"{SMALL} --cpis 7 --record take --out -")
    assert len(live.reports) == 7
    assert rsfsdr("replay take --out -")[:2] == (0, live.out)


def test_a_config_with_neither_radio_nor_targets_gets_a_notice(rsfsdr):
    result = rsfsdr("run paper --cpis 1 --set scene.targets=[]")
    assert "No radio is named" in result.err
    assert result.out.endswith("no detection\n")
    assert "No radio is named" not in rsfsdr("run paper --cpis 1").err


def test_repeated_motion_under_clutter_removal_gets_a_notice(rsfsdr):
    line = "run --cpis 1 --set search.clutter=remove"
    assert "ghosts" in rsfsdr(f"{line} --set scene.motion=repeat").err
    assert "ghosts" not in rsfsdr(line).err


def test_lost_samples_show_in_the_table_and_the_summary(rsfsdr):
    result = rsfsdr(f"{SMALL} --cpis 6", "--set", "scene.losses=[{at = 6000, count = 100}]")
    assert result.out.splitlines()[3].split()[::2] == ["2", "gap"]
    assert "6 CPIs (5 ok, 1 gap), 5 detections" in result.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set waveform.pluses=3", "did you mean waveform.pulses?"),
        ("--set waveform.step=1e6", "it must be at least 32.2 MS/s"),
        ("--set search.velocity=[-9e7,9e7]", "over the memory limit of 1 GiB"),
        ("--set search.range=[0,4e8]", "over the memory limit of 1 GiB"),
        ("retune --set waveform.pri=320us", "the shortest that can is 348.5 us"),
        ("--calibration absent.toml", "Cannot read absent.toml"),
        ("absent.toml", "Cannot read absent.toml"),
        ("--zmq tcp://127.0.0.1:1 --soapy driver=null", "give one of them"),
        ("--zmq-socket pull", "--zmq-socket needs --zmq"),
        ("--publish-format pmt", "--publish-format needs --publish"),
        ("--record absent/take", "there is no folder absent"),
    ],
)
def test_bad_input_gets_one_sentence_and_harms_no_file(flags, message, rsfsdr):
    for name in ("r.jsonl", "take.sigmf-meta", "take.sigmf-data"):
        Path(name).write_text("kept")
    result = rsfsdr(f"run --cpis 1 --out r.jsonl --record take --force {flags}")
    assert (result.status, result.out) == (2, "")
    assert re.fullmatch(f"Error: .*{re.escape(message)}.*\n", result.err)
    assert [path.read_bytes()[:9] for path in Path().iterdir()] == [b"kept"] * 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_a_failure_while_running(rsfsdr):
    result = rsfsdr(f"{SMALL} --cpis 2 --out /dev/full")
    assert result.status == 1
    assert result.err.endswith("Error: Cannot write /dev/full: No space left on device.\n")
