"""Files as other recorders write them, rebuilt from bug reports and from their sources.

A program that shares no code with rsfsdr put one echo in each but ``quiet.cs8``.
"""

import re
from pathlib import Path

import pytest

FILES = Path(__file__).parents[1] / "data" / "files"
RANGE, VELOCITY = 9000, 60


@pytest.fixture
def replay(rsfsdr):
    return lambda name, *flags: rsfsdr(
        "replay --out - --config", FILES / "radar.toml", FILES / name, *flags
    )


def assert_echo(reports, cpis=4):
    assert len(reports) == cpis
    for report in reports:
        (echo,) = report["detections"]
        bound = echo["crlb_std"]
        assert echo["range_m"] == pytest.approx(RANGE, abs=5 * bound["range_m"])
        assert echo["velocity_mps"] == pytest.approx(VELOCITY, abs=5 * bound["velocity_mps"])


@pytest.mark.parametrize(
    "name",
    [
        "control.cs16",
        "two_headers.sdriq",
        "2024-01-31_10-15-00_1000000SPS_915020000Hz.cs16",
        "2024-01-31_10-15-00_1000000SPS_915000000Hz.s16",
        "BBD_0001.C16",
        "i_and_q.mat",
        "many_chunks.wav",
    ],
)
def test_the_echo_is_found_without_help(name, replay):
    assert_echo(replay(name).reports)


@pytest.mark.parametrize(
    ("name", "cause", "flags"),
    [
        ("mislabelled.sigmf-meta", "do not look like cf64", "--format cf32"),
        ("big_endian.cs16", "byte order is big-endian", "--format cs16_be"),
        ("swapped.wav", "mirrored", "--swap-iq"),
    ],
)
def test_the_summary_names_the_flag_that_finds_it(name, cause, flags, replay):
    outcome = replay(name)
    summary = re.sub(r"\s+", " ", outcome.err).partition(" 0 detections.")[2]
    assert cause in summary
    assert flags in summary
    assert_echo(replay(name, *flags.split()).reports)


def test_a_loss_that_only_a_time_marks(replay):
    first, *rest = replay("overflow.sigmf-meta").reports
    assert_echo([first], 1)
    assert [(r["status"], r["detections"]) for r in rest] == [("gap", []), ("unsynced", [])]


def test_a_compressed_file_is_no_samples(replay):
    outcome = replay("packed.cs16.gz", "--format", "cs16")
    assert (outcome.status, outcome.out) == (2, "")
    assert "is compressed" in outcome.err


def test_24_bits_clip_within_32(replay):
    assert [r["warnings"] for r in replay("clipped24.sigmf-meta").reports] == [["clipped"]] * 4


def test_quiet_is_no_gap(replay):
    outcome = replay("quiet.cs8")
    assert [(r["status"], r["detections"]) for r in outcome.reports] == [("ok", [])] * 4
    assert "under the converter's step" in outcome.err
