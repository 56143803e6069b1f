"""Samples as text."""

import numpy as np
import pytest

from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from tests.recordings.scenes import CONFIG, CPI, REAL, noise, pairs, read, read_chunks, runs

COUNTS = np.rint(pairs(noise(CPI + 50)) * 2000).astype(int)
SAMPLES = COUNTS[:, 0] + 1j * COUNTS[:, 1]
#: A header, and a row of the number n, the time t, and I and Q.
STYLES = {
    "bladeRF": ("", "{i}, {q}"),
    "blanks": ("# I Q\n", "  {i:6d} {q:6d}"),
    "spreadsheet": ("Zeit;I;Q\n", "{t:.9f};{i}.0;{q}.0"),
    "quoted": ('"I","Q"\n', '"{i}","{q}"'),
    "Rigol": ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0.0e+00,5.0e-08\n", "{n},{i},{q},"),
    "Tektronix": ("Model,MSO54\nRecord Length,6450\n\nTIME,CH1,CH2\n", "{t:.7e},{i},{q}"),
    "old Tektronix": ("", "{setting},,{t:.9f},{i},{q},"),
    "PicoScope": ("Time\tA\tB\n(us)\t(mV)\t(mV)\n\n", "{us:.5f}\t{i}\t{q}"),
    "numbered": ("sample,time,ch1,ch2\n", "{n},{t:g},{i},{q}"),
}


def written(path, style, numbers=None, encoding="utf-8", newline="\n"):
    header, row = STYLES.get(style) or ("", style)
    numbers = range(len(COUNTS)) if numbers is None else numbers
    text = header + "".join(
        row.format(n=n, t=n / 20e6, us=n / 20, i=i, q=q, setting="Scale,2" if n < 9 else ",") + "\n"
        for n, (i, q) in zip(numbers, COUNTS, strict=False)
    )
    path.write_text(text.replace(".", ",") if ";" in row else text, encoding, newline=newline)
    return path


@pytest.mark.parametrize("style", STYLES)
def test_each_writer_s_columns(style, tmp_path, caplog):
    path = written(tmp_path / "x.csv", style)
    np.testing.assert_array_equal(read(path), SAMPLES)
    assert not caplog.text
    if style not in ("bladeRF", "blanks", "quoted"):
        with pytest.raises(InputError, match=" 20 MS/s but"):
            open_recording(path, "sonar")


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")]
)
def test_however_it_was_saved_and_whatever_the_format_flag_says(encoding, newline, tmp_path):
    path = written(tmp_path / "x.cs16", "bladeRF", None, encoding, newline)
    np.testing.assert_array_equal(read(path, format="cs16"), SAMPLES)


def test_one_channel_is_real(tmp_path):
    np.testing.assert_array_equal(read(written(tmp_path / "x", "{t},{i}"), REAL), SAMPLES.real)


@pytest.mark.parametrize(
    ("digits", "after"), [(9, (3500, 6950, False)), (6, (3000, 6450, True))], ids=["fine", "coarse"]
)
def test_missing_rows_show_in_the_times(digits, after, tmp_path):
    row = f"{{t:.{digits}f}},{{i}},{{q}}"
    assert runs(read_chunks(written(tmp_path / "x", row))) == [(0, 6450, False)]
    path = written(tmp_path / "x", row, np.r_[0:3000, 3500:9000])
    assert runs(read_chunks(path)) == [(0, 3000, False), after]


def test_a_damaged_line_is_named_and_a_cut_one_is_lost(tmp_path):
    path = written(tmp_path / "x.csv", "bladeRF")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines) + "12,")
    np.testing.assert_array_equal(read(path), SAMPLES)
    path.write_text("".join([*lines[:99], "12, x\n", *lines[99:]]))
    with pytest.raises(InputError, match=r"Line 100 of .*'12, x'"):
        open_recording(path, CONFIG)


ROWS = [f"{i},{q}" for i, q in zip(range(-3000, 3400), range(3300, -3100, -1), strict=True)]
ROWS = list(np.random.default_rng(1).permutation(ROWS))
VALUES = np.array([complex(*map(int, row.split(","))) for row in ROWS])


def saved(tmp_path, lines):
    (tmp_path / "x.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return tmp_path / "x.csv"


@pytest.mark.parametrize(
    "lines",
    [
        [*ROWS, ",", ",", "```"],
        [row.replace("-", "\N{MINUS SIGN}") for row in ROWS],
        ["Gain,20", *ROWS],
        ["Q,I,Time", *(f"{z.imag},{z.real},{n / 20e6:.8f}" for n, z in enumerate(VALUES))],
        ["0,1", *(f"{z.real},{z.imag}" for z in VALUES)],
        [",0,1", *(f"{n},{row}" for n, row in enumerate(ROWS))],
        [f'"{z.real:.0f},0","{z.imag:.0f},0"' for z in VALUES],
    ],
    ids=["bare rows", "minus", "setting", "reversed", "pandas", "pandas index", "quoted commas"],
)
def test_a_spreadsheet_s_ways_change_no_sample(lines, tmp_path):
    np.testing.assert_array_equal(read(saved(tmp_path, lines)), VALUES)


@pytest.mark.parametrize("place", [0, 70])
@pytest.mark.parametrize("row", ["n/a,5", ",5", "5,", "#N/A,5", "about 7,5", "7,56,8", '"1,234",5'])
def test_a_spoilt_row_is_never_skipped(row, place, tmp_path):
    with pytest.raises(InputError, match=f"Line {place + 2} of "):
        read(saved(tmp_path, ["I,Q", *ROWS[:place], row, *ROWS[place:]]))


def test_a_time_that_is_no_number(tmp_path):
    with pytest.raises(InputError, match="has no time"):
        read(saved(tmp_path, [f"{n or 'nan'},{row}" for n, row in enumerate(ROWS)]))


def test_points_between_thousands_are_not_taken_for_decimals(tmp_path):
    lines = [f"{z.real:,.0f};{z.imag:,.0f}".replace(",", ".") for z in VALUES]
    with pytest.raises(InputError, match="between thousands"):
        read(saved(tmp_path, lines))
