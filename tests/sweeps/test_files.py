"""Sweeps in files, through the replay command."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.sweeps import C, echo, noise, random_hops
from rsfsdr import estimate_sweep, read_reports, replay
from rsfsdr.sweeps.files import holds_sweeps

RNG = np.random.default_rng(5)
F = 1e9 + 10e6 * np.arange(41)
Y = echo(RNG, F, 3.21, 35) + noise(RNG, F.size)
DB, DEGREES = 20 * np.log10(abs(Y)), np.angle(Y, deg=True)


def table(header, *columns, delimiter=","):
    rows = (
        delimiter.join(f"{number:.12g}" for number in row) for row in zip(*columns, strict=True)
    )
    return "\n".join([header, *rows, ""])


PLAIN = table("frequency,real,imag", F, Y.real, Y.imag)
SEMICOLONS = table("Frequency;Real;IMAG", F, Y.real, Y.imag, delimiter=";").replace(".", ",")
ONE_PORT = table("! A comment\n# MHz S DB R 50", F / 1e6, DB, DEGREES, delimiter=" ")


def two_port(order=slice(None)):
    parameters = [echo(RNG, F, r, 40) + noise(RNG, F.size) for r in (1.11, 1.12, 2.22)]
    parameters.insert(1, Y)
    columns = [part[order] for s in parameters for part in (s.real, s.imag)]
    return table("# GHz S RI R 50", F[order] / 1e9, *columns, delimiter=" ")


SAVED = {
    "plain.csv": PLAIN,
    "semicolons.csv": SEMICOLONS,
    "titled.csv": "Frequency response, 3 May\nStart frequency;1e9\n;;\n" + SEMICOLONS + ";;\n\nEND",
    "windows.csv": ("Meßreihe 1\n" + PLAIN).replace("\n", "\r\n\r\n").encode("cp1252"),
    "unicode.txt": PLAIN.replace(",", "\t").replace("-", "−").encode("utf-16"),
    "quoted.csv": "".join(f'"{row}"\n'.replace(";", '","') for row in SEMICOLONS.splitlines()),
    "numpy.txt": table("# freq real imag", F, Y.real, Y.imag, delimiter=" "),
    "indexed.csv": table("i,Im,f_MHz,Re", range(41), Y.imag, F / 1e6, Y.real),
    "polar.csv": table("Frequency [GHz],Magnitude (dB),Phase (°)", F / 1e9, DB, DEGREES),
    "radians.csv": table("frequency,magnitude,phase", F, abs(Y), np.angle(Y)),
    "degrees.csv": table("frequency,magnitude,phase", F, abs(Y), DEGREES),
    "units.csv": table("freq,mag,phase\nkHz,dB,deg", F / 1e3, DB, DEGREES),
    "analyser.csv": table("Freq(Hz),S11(DB),S11(DEG),S21(DB),S21(DEG)", F, F, F, DB, DEGREES),
    "hole.csv": PLAIN + "1410000000,,\n",
    "one.S1P": ONE_PORT,
    "commas.s1p": ONE_PORT.replace(".", ",").encode("utf-16"),
    "one.txt": ONE_PORT,
    "two.s2p": two_port(),
    "falling.s2p": two_port(slice(None, None, -1)),
}


def save(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved_the_result_is_the_same(rsfsdr, name):
    (report,) = rsfsdr(f"replay {save(name, SAVED[name])} --out -").reports
    (found,), (expected,) = report["detections"], estimate_sweep(F, Y).detections
    assert found["range_m"] == pytest.approx(3.21, abs=4 * expected.crlb_std.range_m)
    assert found["range_m"] == pytest.approx(expected.range_m, abs=1e-6)
    assert found["snr_db"] == pytest.approx(expected.snr_db, abs=1e-3)
    assert (report["warnings"], found["velocity_mps"]) == (["range_only"], None)


def test_another_parameter_is_chosen_by_flag(rsfsdr):
    save("two.s2p", SAVED["two.s2p"])
    for parameter, range_m in (("S11", 1.11), ("s22", 2.22)):
        (report,) = rsfsdr(f"replay two.s2p --parameter {parameter} --out -").reports
        assert report["detections"][0]["range_m"] == pytest.approx(range_m, abs=0.006)


REFUSED = [
    ("a.csv", table("frequency,magnitude", F, DB), "", "needs real and imag, or magnitude and"),
    ("a.csv", SEMICOLONS.replace(";", ","), "", "Line 2 of a.csv has 5 fields"),
    ("a.csv", SEMICOLONS.replace("1010000000", "1.010.000.000"), "", "separators of thousands"),
    ("a.csv", PLAIN + "1410000000,0.5", "", "Line 43 of a.csv has nothing under 'imag'"),
    ("a.csv", PLAIN.replace("frequency", "frequency (rpm)"), "", "unknown unit"),
    ("a.csv", table("frequency,mag,phase", F, DB - 99, DEGREES), "", "magnitude (dB)"),
    ("a.csv", table("frequency,mag,phase", F, abs(Y), np.unwrap(np.angle(Y))), "", "unwrapped"),
    ("a.csv", table("frequency,real,imag,real", F, F, F, F), "", "two columns of real"),
    ("a.csv", "frequency,real,imag\n", "", "no rows"),
    ("a.csv", PLAIN, "--track", "needs a column of time"),
    ("a.csv", PLAIN, "--web", "are for IQ"),
    ("a.csv", PLAIN, "--swap-iq", "are for IQ"),
    ("a.csv", PLAIN, "--parameter S11", "leave out --parameter"),
    ("a.csv", PLAIN + "1410000000,1,1", "--background plain.csv", "no value at 1.41 GHz"),
    ("a.csv", PLAIN, "--background plain.csv --out plain.csv --force", "plain.csv"),
    ("a.csv", table("I,Q", Y.real, Y.imag), "--background plain.csv", "are for sweeps"),
    ("a.s1p", ONE_PORT, "--parameter S21", "has no S21; name one of S11"),
    ("a.s1p", "", "", "no rows of values"),
    ("a.s1p", "\n".join(ONE_PORT.split("\n")[:9]), "", "at least 8 different frequencies"),
]


@pytest.mark.parametrize(("name", "text", "flags", "cause"), REFUSED, ids=[r[3] for r in REFUSED])
def test_a_refusal_names_its_cause(rsfsdr, name, text, flags, cause):
    save("plain.csv", PLAIN)
    outcome = rsfsdr(f"replay {save(name, text)} {flags}")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert Path("plain.csv").read_text() == PLAIN


@pytest.mark.parametrize(
    ("name", "limit"), [("one.S1P", "limit of 32 MiB"), ("plain.csv", "limit of 131072 characters")]
)
def test_a_file_past_the_limit_is_not_read(rsfsdr, name, limit):
    os.truncate(save(name, SAVED[name]), 33 << 20)
    assert limit in rsfsdr(f"replay {name}").err


@pytest.mark.parametrize(
    "header",
    [
        "real,imag",
        "Frequency,2400000000\nI,Q",
        "# freq=2.4GHz, rate=1e6",
        "Frequency: 2.4 GHz\ntime,real,imag",
        "Frequency, phase and level of the tone\nI,Q",
        "Center frequency (Hz),Sample rate\n2.4e9,1e6\nI,Q",
    ],
)
def test_samples_in_columns_are_no_sweep(tmp_path, header):
    assert not holds_sweeps(save(tmp_path / "iq.csv", table(header, Y.real, Y.imag)))


def test_a_walk_goes_through_every_output(rsfsdr):
    rng, rows = np.random.default_rng(6), []
    for number in range(12):
        frequencies, times = random_hops(rng, 3 if number == 7 else 48)
        times += 0.1 * number
        values = echo(rng, frequencies, 20.5, 32, 1.4, times) + noise(rng, times.size)
        rows.append([0 * times + number, 1e3 * (times + 50), frequencies, values.real, values.imag])
    save("walk.csv", table("sweep,time (ms),frequency,real,imag", *np.hstack(rows)))
    outcome = rsfsdr("replay walk.csv --track")
    assert "12 CPIs (11 ok, 1 gap), 11 detections, 1 track." in outcome.err
    assert rsfsdr("replay walk.csv --track --out walk.jsonl").status == 0
    reports = list(read_reports("walk.jsonl"))
    assert reports == list(replay("walk.csv", overrides={"tracking.enabled": True}))
    assert [report.time_s for report in reports] == pytest.approx(0.1 * np.arange(12))
    (track,) = reports[-1].tracks
    assert abs(track.range_m - (20.5 + 1.4 * 1.1)) < 4 * track.std.range_m < 0.1
    assert rsfsdr("report walk.jsonl").status == 0
    assert rsfsdr("replay walk.csv --track --out resumed.jsonl --cpis 5").status == 0
    assert rsfsdr("replay walk.csv --track --out resumed.jsonl --resume").status == 0
    assert list(read_reports("resumed.jsonl")) == reports
    assert rsfsdr("replay walk.csv --start-cpi 2 --cpis 3 --out part.csv").status == 0
    with open("part.csv") as file:
        part = [(int(row["cpi"]), float(row["range_m"])) for row in csv.DictReader(file)]
    assert part == [(r.cpi, r.detections[0].range_m) for r in reports[2:5]]


def test_several_files_share_a_background(rsfsdr):
    scene = 50 * noise(np.random.default_rng(7), F.size)
    save("a.csv", table("frequency,real,imag", F, (Y + scene).real, (Y + scene).imag))
    save("b.s1p", table("# Hz S RI", F, (Y + scene).real, (Y + scene).imag, delimiter=" "))
    twice = np.r_[scene + 9 * Y, scene - 9 * Y][::-1]
    save("empty.csv", table("frequency,real,imag", np.r_[F, F][::-1], twice.real, twice.imag))
    assert rsfsdr("replay a.csv b.s1p --background empty.csv --out all/ --workers 1").status == 0
    for name in "ab":
        (report,) = read_reports(f"all/{name}.jsonl")
        assert report.detections[0].range_m == pytest.approx(3.21, abs=0.012)


@pytest.fixture
def measured():
    if "RSFSDR_CASES" not in os.environ:
        pytest.skip("needs other people's measurements, beside RSFSDR_CASES")
    return Path(os.environ["RSFSDR_CASES"]).parent / "sweeps"


def test_measured_lines_have_the_delays_of_their_phase_slopes(measured):
    short, long = (next(replay(measured / f"MSL{mm}.s2p")).detections for mm in (100, 200))
    assert (short[0].delay_s, long[0].delay_s) == pytest.approx((693.0e-12, 1307.1e-12), abs=2e-12)
    assert long[0].delay_s - short[0].delay_s == pytest.approx(614.1e-12, abs=2e-12)
    assert [(one.spread is not None, one.warnings) for one in short + long] == [(True, ())] * 2


def test_bluetooth_scatters_no_more_than_the_plain_transform(measured):
    def scatter(ranges):
        return 1.4826 * np.median(np.abs(np.diff(ranges))) / np.sqrt(2)

    rows = np.loadtxt(measured / "bluetooth.csv", delimiter=",", skiprows=1).reshape(62, 72, 4)
    grid = np.arange(0, 4, 0.002)
    plain = [
        grid[np.abs(np.exp(4j * np.pi / C * np.outer(grid, f)) @ (i + 1j * q)).argmax()]
        for _, f, i, q in rows.transpose(0, 2, 1)
    ]
    ours = [report.detections[0].range_m for report in replay(measured / "bluetooth.csv")]
    assert np.median(ours) == pytest.approx(1.21, abs=0.03)
    assert scatter(ours) <= scatter(plain) == pytest.approx(0.042, abs=0.001)
