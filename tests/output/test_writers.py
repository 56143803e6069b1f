"""JSON Lines and CSV, read back by Python's own parsers."""

import csv
import dataclasses
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

from rsfsdr.errors import InputError
from rsfsdr.output.readers import read_reports
from rsfsdr.output.writers import check_results_file, json_line, results_writer
from rsfsdr.results.reports import Watched
from tests.output.reports import ASSORTED, LOCATED, TRACKED, detection, report

DATA = Path(__file__).parents[1] / "data"


def written(path, reports, **options):
    with results_writer(path, **options) as writer:
        for one in reports:
            writer.write(one)
    return path.read_text()


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def holds(new, old):
    """Whether ``new`` has all that ``old`` has; a later release may add fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("batched", [False, True])
def test_json_lines_keep_every_field_of_version_1(batched, tmp_path):
    new = written(tmp_path / "r.jsonl", ASSORTED, batched=batched).splitlines()
    old = (DATA / "results-v1.jsonl").read_text().splitlines()
    assert holds(list(map(json.loads, new)), list(map(json.loads, old)))


def test_error_appears_only_with_a_truth():
    with_truth, without = (json.loads(json_line(ASSORTED[n]))["detections"][0] for n in (0, 7))
    assert list(with_truth["error"]) == ["delay_s", "stretch", "range_m", "velocity_mps"]
    assert "error" not in without


def test_csv_keeps_the_columns_of_version_1(tmp_path):
    new, old = written(tmp_path / "R.CSV", ASSORTED), (DATA / "results-v1.csv").read_text()
    assert new.startswith(old.partition("\n")[0])
    assert holds(rows_of(new), rows_of(old))


def test_csv_has_a_row_per_detection_and_one_per_cpi_without_any(tmp_path):
    expected = []
    for fields in (json.loads(json_line(one)) for one in ASSORTED):
        head = {key: fields[key] for key in ("cpi", "start_sample", "time_s", "status")}
        head["warnings"] = " ".join(fields["warnings"])
        expected += [] if fields["detections"] else [head]
        for number, found in enumerate(fields["detections"]):
            for group in ("crlb_std", "error"):
                found |= {f"{group}_{key}": value for key, value in found.pop(group, {}).items()}
            found["detection_warnings"] = " ".join(found.pop("warnings"))
            expected.append(head | found | {"detection": number})
    rows = rows_of(written(tmp_path / "r.csv", ASSORTED))
    for row, fields in zip(rows, expected, strict=True):
        filled = {key: value for key, value in fields.items() if value not in (None, "")}
        assert {key: type(filled[key])(cell) for key, cell in row.items() if cell} == filled
        assert None not in row.values()


def test_fields_that_were_added_come_last(tmp_path):
    fields = json.loads(json_line(TRACKED[0]))
    assert list(fields.items())[-5:] == [
        ("origin_std_m", 0.25),
        (
            "tracks",
            [
                {"id": 7, "range_m": 1501.4, "velocity_mps": 30.0, "acceleration_mps2": -1.4}
                | {"std": {"range_m": 0.26, "velocity_mps": 0.02, "acceleration_mps2": 0.1}}
                | {"spread": None}
                | dict.fromkeys(["displacement_m", "displacement_std_m", "displacement_since_s"])
                | dict.fromkeys(["azimuth_deg", "azimuth_std_deg", "x_m", "y_m"])
            ],
        ),
        ("sensitivity_db", 13.5),
        ("watched", []),
        ("diagnosis", None),
    ]
    assert list(fields["detections"][0].items())[-8:] == [
        ("acceleration_mps2", -1.5),
        ("acceleration_std_mps2", 0.125),
        ("track", 7),
        ("spread", None),
        ("phase_rad", None),
        ("azimuth_deg", None),
        ("azimuth_std_deg", None),
        ("azimuth_error_deg", None),
    ]
    assert [
        ",".join(line.split(",")[22:]) for line in written(tmp_path / "r.csv", TRACKED).splitlines()
    ] == [
        "origin_std_m,acceleration_mps2,acceleration_std_mps2,track,track_range_m,"
        "track_velocity_mps,track_acceleration_mps2,track_std_range_m,track_std_velocity_mps,"
        "track_std_acceleration_mps2,sensitivity_db,spread_range_m,spread_velocity_mps,"
        "track_spread_range_m,track_spread_velocity_mps,phase_rad,track_displacement_m,"
        "track_displacement_std_m,track_displacement_since_s,azimuth_deg,azimuth_std_deg,"
        "azimuth_error_deg,track_azimuth_deg,track_azimuth_std_deg,track_x_m,track_y_m",
        "0.25,-1.5,0.125,7,1501.4,30.0,-1.4,0.26,0.02,0.1,13.5,,,,,,,,,,,,,,,",
        "0.25,,,,,,,,,,13.5,,,,,,,,,,,,,,,",
        "0.5,,,,,,,,,,21.0,,,,,,,,,,,,,,,",
    ]


def test_azimuths_follow_the_watched_ranges_in_csv_and_come_back_from_json_lines(tmp_path):
    watched = (Watched(2.0, 0.001, 0.0001),)
    reports = [dataclasses.replace(one, watched=watched) for one in (LOCATED, report(1))]
    full, _, blank = rows_of(written(tmp_path / "r.csv", reports))
    assert list(full.items())[-8:] == [
        ("watched_0_displacement_std_m", "0.0001"),
        ("azimuth_deg", "-30.25"),
        ("azimuth_std_deg", "0.4"),
        ("azimuth_error_deg", "-0.2"),
        ("track_azimuth_deg", "-30.0"),
        ("track_azimuth_std_deg", "0.12"),
        ("track_x_m", "-750.7"),
        ("track_y_m", "1300.25"),
    ]
    assert list(blank.values())[-8:] == ["0.0001", *[""] * 7]
    written(tmp_path / "r.jsonl", reports)
    assert list(read_reports(tmp_path / "r.jsonl")) == reports


def test_nan_and_infinity_are_null_or_an_empty_cell(tmp_path):
    odd = report(0, detection(std=(math.inf, 0.1), snr_db=math.nan))
    [found] = json.loads(json_line(odd))["detections"]
    assert (found["snr_db"], found["crlb_std"]["range_m"]) == (None, None)
    [row] = rows_of(written(tmp_path / "r.csv", [odd]))
    assert (row["snr_db"], row["crlb_std_range_m"], row["range_m"]) == ("", "", "1501.37")


def test_each_live_line_is_in_the_file_at_once(tmp_path):
    with results_writer(tmp_path / "r.jsonl") as writer:
        for count, one in enumerate(ASSORTED, start=1):
            writer.write(one)
            assert (tmp_path / "r.jsonl").read_text().count("\n") == count


@pytest.mark.parametrize(("count", "lines"), [(0, 1), (3, 3)], ids=["refused", "midway"])
def test_a_failing_run_keeps_its_reports_or_else_the_old_file(count, lines, tmp_path):
    def failing():
        yield from ASSORTED[:count]
        raise InputError("refused")

    (tmp_path / "r.jsonl").write_text("old\n")
    with pytest.raises(InputError):
        written(tmp_path / "r.jsonl", failing(), force=True, batched=True)
    assert (tmp_path / "r.jsonl").read_text().count("\n") == lines


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
def test_a_full_disk_leaves_whole_lines(tmp_path):
    whole = "".join(map(json_line, ASSORTED[:3]))
    program = f"""
import resource, sys
from rsfsdr.output.writers import results_writer
from tests.output.reports import ASSORTED
resource.setrlimit(resource.RLIMIT_FSIZE, ({len(whole) + 50},) * 2)
with results_writer(sys.argv[1], batched=True) as writer:
    for report in ASSORTED:
        writer.write(report)
"""
    command = [sys.executable, "-c", program, tmp_path / "r.jsonl"]
    result = subprocess.run(command, cwd=DATA.parents[1], capture_output=True, text=True)
    assert "RunError: Cannot write" in result.stderr
    assert (tmp_path / "r.jsonl").read_text() == whole


@pytest.mark.parametrize(
    ("name", "force", "message"),
    [
        ("old.jsonl", False, "exists; add --force"),
        ("input.csv", True, "is also an input"),
        ("r.txt", True, "should end in .jsonl, .* or .csv"),
        ("absent/r.csv", True, "there is no folder"),
        (".", True, "is a folder"),
    ],
)
def test_a_bad_destination_is_refused_untouched(name, force, message, tmp_path):
    for present in ("old.jsonl", "input.csv"):
        (tmp_path / present).write_text("kept")
    with pytest.raises(InputError, match=message):
        check_results_file(tmp_path / name, force, [str(tmp_path / "input.csv")])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept", "kept"]
