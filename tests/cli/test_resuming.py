"""A replay that goes on from its results file, against one that was never stopped."""

import shutil
from pathlib import Path

import pytest

from rsfsdr.cli import resuming
from rsfsdr.output.readers import read_reports
from tests.stream.takes import LOCKED, TIMED, take, worst_difference


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    """It slips early on, and later has a gap."""
    faults = {"slips": [(10.0, 7)], "gaps": [(70.5, 73.5)]}
    return take(tmp_path_factory.mktemp("timed"), "sdr", TIMED, 90, **faults)


@pytest.mark.parametrize("name", ["r.jsonl", pytest.param("r.csv", marks=pytest.mark.long)])
def test_a_file_that_is_cut_anywhere_is_made_whole(name, timed, rsfsdr):
    line, out = f"replay {timed} --out {name} --resume", Path(name)
    assert rsfsdr(f"replay {timed} --out {name}").status == 0
    whole = out.read_bytes()
    ends = [n + 1 for n, byte in enumerate(whole) if byte == ord("\n")]
    for cut in (ends[72] - 1, ends[80] + 30, len(whole)):
        out.write_bytes(whole[:cut])
        assert rsfsdr(line).status == 0
        assert out.read_bytes() == whole, cut


@pytest.mark.long
def test_cpis_count_the_earlier_ones_and_workers_change_nothing(timed, rsfsdr):
    line = f"replay {timed} --out r.jsonl --resume"
    assert rsfsdr(f"{line} --cpis 60").status == 0
    result = rsfsdr(f"{line} --cpis 80 --workers 2")
    assert "r.jsonl holds 60 CPIs" in result.err
    assert "━" not in result.err
    assert Path("r.jsonl").read_text() == rsfsdr(f"replay {timed} --cpis 80 --out -").out


TWO = LOCKED | {
    "scene.targets": [*TIMED["scene.targets"], {"range": 1500, "velocity": -9, "snr_db": 25}]
}


def test_a_csv_report_that_lacks_a_row_is_written_again(rsfsdr, tmp_path):
    line, out = f"replay {take(tmp_path, 'sdr', TWO, 8)} --out r.csv --resume", Path("r.csv")
    assert rsfsdr(line).status == 0
    whole = out.read_text()
    for rows, torn in ((0, 9), (1, 0), (11, 0), (12, 50)):
        cut = len("".join(whole.splitlines(keepends=True)[: 1 + rows])) + torn
        out.write_text(whole[:cut])
        assert rsfsdr(line).status == 0
        assert out.read_text() == whole


def test_tracks_keep_their_numbers_and_displacements_their_zero(rsfsdr, tmp_path, monkeypatch):
    """Each silence outlasts the tracks, so the resumed tracker never sees the first two."""
    monkeypatch.setattr(resuming, "_TRACK_SECONDS", 0.01)
    monkeypatch.setattr(resuming, "_WATCH_SECONDS", 0.01)
    monkeypatch.setattr("rsfsdr.tracking.tracker.LONGEST_COAST_SECONDS", 0.0)
    path = take(tmp_path, "sdr", TWO, 150, gaps=[(10.5, 50.5), (100.5, 140.5)])
    line = f"replay {path} --track --watch 900 --out"
    assert rsfsdr(f"{line} whole.jsonl").status == 0
    assert rsfsdr(f"{line} r.jsonl --cpis 90").status == 0
    assert rsfsdr(f"{line} r.jsonl --resume").status == 0
    whole, joined = (list(read_reports(name)) for name in ("whole.jsonl", "r.jsonl"))
    assert worst_difference(whole, joined) < 0.01
    numbers = [
        [([t.id for t in one.tracks], [d.track for d in one.detections]) for one in run]
        for run in (whole, joined)
    ]
    assert numbers[0] == numbers[1]
    assert [numbers[0][n][0] for n in (89, 90, -1)] == [[3, 4], [3, 4], [5, 6]]
    ours, theirs = (run[90].watched[0] for run in (joined, whole))
    assert ours.displacement_m == pytest.approx(
        theirs.displacement_m, abs=theirs.displacement_std_m
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set search.false_alarm=1e-8", "its report of CPI 0 is another"),
        ("--start-cpi 1", "its report of CPI 0 is another"),
        ("--track", "its report of CPI 2 is another"),
        ("--watch 900", "its report of CPI 0 is another"),
        ("--force", "give one"),
        ("--maps m.h5", "cannot go on with --maps"),
        ("--out -", "name it with --out"),
    ],
)
def test_another_run_is_refused_and_nothing_is_lost(flags, message, timed, rsfsdr):
    assert rsfsdr(f"replay {timed} --out r.jsonl --cpis 6").status == 0
    Path("r.jsonl").write_bytes(before := Path("r.jsonl").read_bytes()[:-9])
    result = rsfsdr(f"replay {timed} --out r.jsonl --resume {flags}")
    assert result.status == 2
    assert message in result.err
    assert Path("r.jsonl").read_bytes() == before


def test_another_recording_and_other_files_are_refused(timed, rsfsdr, tmp_path):
    assert rsfsdr(f"replay {timed} --out r.jsonl --cpis 30").status == 0
    lines = Path("r.jsonl").read_text().splitlines(keepends=True)
    for seed, message in ((5, "CPI 0 is another"), (None, "ends before CPI 29")):
        (folder := tmp_path / str(seed)).mkdir()
        other = take(folder, "sdr", TIMED | ({"scene.seed": seed} if seed else {}), 8)
        assert message in rsfsdr(f"replay {other} --out r.jsonl --resume").err
    for text, message in (
        ("my notes", "does not hold results"),
        (lines[0] + "[]\n", "does not hold results"),
        (lines[0] + lines[2], "CPI 2 follows CPI 0"),
    ):
        Path("r.jsonl").write_text(text)
        assert message in rsfsdr(f"replay {timed} --out r.jsonl --resume").err
        assert Path("r.jsonl").read_text() == text


def test_a_batch_goes_on_with_whatever_each_recording_has(timed, rsfsdr):
    for name in "abc":
        for half in ("meta", "data"):
            shutil.copy(f"{timed}.sigmf-{half}", f"{name}.sigmf-{half}")
    whole = rsfsdr("replay a --cpis 9 --out -").out
    Path("results").mkdir()
    Path("results/a.jsonl").write_text(whole)
    Path("results/b.partial.jsonl").write_text(whole[: len(whole) // 2])
    result = rsfsdr("replay a b c --cpis 9 --workers 1 --out results/ --resume")
    assert "a: nothing was left to do" in result.err
    assert "b: 5 CPIs" in result.err
    assert "━" not in result.err
    assert {path.name: path.read_text() for path in Path("results").iterdir()} == {
        f"{name}.jsonl": whole for name in "abc"
    }
