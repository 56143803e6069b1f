"""The replay command's own work; the formats are tested with the recordings."""

import re
import time
from pathlib import Path

import numpy as np
import pytest

from rsfsdr.config import load_config

CALIBRATED = Path(__file__).parents[1] / "data/config-v1.toml"


@pytest.fixture
def take(rsfsdr):
    """Eight CPIs of the paper's waveform, as SigMF and without a header, and their results."""
    for name in ("take", "bare.cf32"):
        assert rsfsdr(f"simulate paper --cpis 8 --out {name}").status == 0
    return rsfsdr("replay take --out -").reports


def test_a_simulated_recording_needs_nothing_else_and_has_its_truth(take, rsfsdr):
    assert [report["cpi"] for report in take] == list(range(8))
    for [found] in (report["detections"] for report in take):
        assert found["error"]["delay_s"] == pytest.approx(found["delay_s"] - 1.48e-6, abs=1e-18)
    assert re.search(r"8 CPIs \(8 ok\).*RMSE.*Speed", rsfsdr("replay take").err, re.DOTALL)


def test_cpis_and_start_cpi_pick_a_part(take, rsfsdr):
    first, second = rsfsdr("replay take --start-cpi 3 --cpis 2 --out -").reports
    # The first has no samples ahead of it, which count towards its estimate of the noise.
    assert first["detections"][0]["error"] == pytest.approx(take[3]["detections"][0]["error"])
    assert second == take[4]
    assert rsfsdr("replay take --cpis 100 --out -").reports == take


def test_format_and_swap_iq_reach_the_reader(take, rsfsdr):
    np.fromfile("bare.cf32", "<f4").reshape(-1, 2)[:, ::-1].astype("<f8").tofile("swapped.bin")
    result = rsfsdr("replay swapped.bin --config paper --format cf64 --swap-iq --out -")
    for report, expected in zip(result.reports, take, strict=True):
        [found], [wanted] = report["detections"], expected["detections"]
        assert found["delay_s"] == pytest.approx(wanted["delay_s"], abs=1e-12)
        assert "error" not in found


def test_without_a_truth_the_summary_sets_scatter_beside_the_bound(rsfsdr):
    config, cpis = load_config("sonar", {"waveform.code_period": 1}), 150
    # A target that swings through 20 cm, which is hundreds of times the bound.
    samples = np.random.default_rng(5).normal(size=(cpis + 1) * config.cpi_samples)
    for cpi in range(cpis):
        range_, stretch = 3 + 0.1 * np.sin(cpi / 20), 1 - 2 * 0.0156 * np.cos(cpi / 20) / 343
        echo = config.train().echo(2 * range_ / 343, stretch, 2 * config.cpi_samples)
        samples[cpi * config.cpi_samples :][: echo.size] += 1.5 * echo.real
    np.save("swing.npy", samples.astype(np.float32))
    result = rsfsdr("replay swing.npy --config sonar --set waveform.code_period=1")
    assert "RMSE" not in result.err
    ratios = re.search(r"150  range .* (\S+)\n +velocity .* (\S+)\n", result.err).groups()
    # Such a ratio has a standard deviation of 1.15/√CPIs.
    assert list(map(float, ratios)) == pytest.approx([1, 1], abs=4 * 1.15 / np.sqrt(cpis))


def test_realtime_plays_no_faster_than_the_recording(rsfsdr):
    rsfsdr("simulate sonar --cpis 2 --out ping")
    expected = rsfsdr("replay ping --out -").out
    began = time.monotonic()
    assert rsfsdr("replay ping --realtime --out -").out == expected
    assert time.monotonic() - began >= 2 * 0.32


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("replay absent.cf32 --config paper", "absent.cf32"),
        ("replay bare.cf32 --config papr", "did you mean paper?"),
        ("replay take --out take.sigmf-data --force", "should end in .jsonl"),
        ("replay take --start-cpi 9", "shorter than one CPI"),
        ("replay take --channel 1", "has no channel 1"),
        ("replay take --calibration cable.toml", "made at radio.sample_rate = 20000000"),
    ],
    ids=range(6),
)
def test_bad_input_gets_one_sentence(line, message, take, rsfsdr):
    Path("cable.toml").write_bytes(CALIBRATED.read_bytes())
    result = rsfsdr(line)
    assert (result.status, result.out) == (2, "")
    assert re.fullmatch(f"Error: .*{re.escape(message)}.*\n", result.err)


@pytest.mark.parametrize("config", ["paper", "radar.toml"])
def test_a_config_among_the_files_is_sent_to_its_flag(take, rsfsdr, config):
    result = rsfsdr(f"replay bare.cf32 {config}")
    assert result.status == 2
    assert result.err == f"Error: {config} is a config; use rsfsdr replay FILE --config {config}.\n"


def test_results_are_sent_to_the_report(rsfsdr):
    result = rsfsdr("replay take.jsonl")
    assert result.status == 2
    assert "use rsfsdr report take.jsonl" in result.err


def test_a_recording_may_have_the_name_of_a_preset(rsfsdr):
    rsfsdr("simulate paper --cpis 2 --out paper")
    assert len(rsfsdr("replay paper --out -").reports) == 2
