"""Reading results back: the version-1 file, other ways to save it, and damage."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsfsdr.errors import InputError
from rsfsdr.output.readers import LONGEST_LINE, read_reports
from rsfsdr.output.writers import json_line
from tests.output.reports import ASSORTED, TRACKED, detection, report

#: Never edit or write these files again: every later release must read them.
VERSION_1 = Path(__file__).parents[1] / "data/results-v1.jsonl"
TEXT = VERSION_1.read_text()
LINES = TEXT.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "r.jsonl").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return list(read_reports(tmp_path / "r.jsonl"))

    return read


def test_version_1():
    reports = list(read_reports(VERSION_1))
    assert reports == ASSORTED
    first = reports[0].detections[0]
    assert (first.range_m, first.crlb_std.range_m, first.error.range_m) == (1501.37, 0.353, 0.22)


def rewritten(change, **style):
    return "".join(json.dumps(change(json.loads(line)), **style) + "\n" for line in LINES)


SAVED = {
    "PowerShell": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-8 with a mark": TEXT.encode("utf-8-sig"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "CR": TEXT.replace("\n", "\r"),
    "blank lines and indents": "\n" + TEXT.replace("\n", " \n\n\t"),
    "no last line end": TEXT.rstrip(),
    "two marked files joined": "\ufeff" + "".join(LINES[:3]) + "\ufeff" + "".join(LINES[3:]),
    "zeros after a crash": TEXT + "\0" * 4096,
    "sorted keys": rewritten(dict, sort_keys=True),
    "a field of a later release": rewritten(lambda fields: fields | {"azimuth": [1, 2]}),
}


@pytest.mark.parametrize("form", SAVED)
def test_however_it_was_saved(form, read, caplog):
    assert read(SAVED[form]) == ASSORTED
    assert not caplog.records


def test_a_last_line_cut_anywhere_is_left_out_with_a_notice(read, caplog):
    for length in range(1, len(LINES[7]) - 1, 3):
        caplog.clear()
        assert read("".join(LINES[:7]) + LINES[7][:length]) == ASSORTED[:7]
        assert "(line 8) is cut off" in caplog.text


def test_origin_acceleration_and_tracks_come_back(read):
    assert read("".join(map(json_line, TRACKED))) == TRACKED


def test_an_empty_file_holds_no_reports(read):
    assert read("") == []


def test_what_json_cannot_hold_comes_back_as_nan(read):
    [back] = read(json_line(report(0, detection(std=(math.inf, 0.1), snr_db=math.nan))))
    assert math.isnan(back.detections[0].crlb_std.range_m)
    assert math.isnan(back.detections[0].snr_db)
    assert back.detections[0].range_m == 1501.37


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES[0] + LINES[1][:30] + "\n" + LINES[2], "line 2 is not a result"),
        (LINES[0] + LINES[1].replace("}", "},"), "line 2 is not a result"),
        (LINES[1].replace('"version":1', '"version":2'), "version 2, .* upgrade rsfsdr"),
        (LINES[1].replace('"ok"', '"fine"'), "line 1: status should be 'ok'"),
        (LINES[1].replace("0.0128", "NaN"), "line 1: time_s should be a finite number"),
        (LINES[0].replace('"snr_db":20.3,', ""), "line 1: detections.0.snr_db is missing"),
        (VERSION_1.with_suffix(".csv").read_text(), "is CSV; give the JSON Lines"),
        ('{"global": {}}', "line 1 is not a result"),
        ("{" + " " * LONGEST_LINE, "line 1 is not a result"),
    ],
    ids=range(9),
)
def test_damage_is_named_by_its_line(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.jsonl: No such file"):
        list(read_reports(tmp_path / "absent.jsonl"))


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(LINES[0]) - 2), st.integers(0, 20), st.binary(max_size=8))
def test_damage_to_one_line_never_spoils_another(tmp_path_factory, at, length, noise):
    line, path = LINES[0].encode(), tmp_path_factory.getbasetemp() / "damaged.jsonl"
    path.write_bytes(LINES[7].encode() + line[:at] + noise + line[at + length :])
    reports = read_reports(path)
    assert next(reports) == ASSORTED[7]
    try:
        outcome = len(list(reports))
    except InputError as error:
        outcome = str(error)
    assert outcome in (0, 1) or ", line " in outcome
