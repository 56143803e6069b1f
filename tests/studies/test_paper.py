import csv
import math
import re

import pytest

from rsfsdr.cli.main import run_cli

TRIALS = 60


def study(folder, trials):
    line = f"study paper --trials {trials} --snr 15,30,40 --workers 1 --out"
    assert run_cli([*line.split(), folder]) == 0
    names = ("snr", "step", "code", "carrier", "waveform")
    figures = {path.name: path.read_bytes() for path in folder.glob("*.png")}
    assert set(figures) == {f"{one}-{name}.png" for one in ("delay", "stretch") for name in names}
    assert len(set(figures.values())) == 10
    return folder


@pytest.mark.long
def test_the_study_reproduces_the_paper(tmp_path):
    folder = study(tmp_path, TRIALS)
    with (folder / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 8 * 3
    monotone = next(row for row in rows if (row["series"], row["snr_db"]) == ("monotone", "30"))
    assert float(monotone["delay_crlb"]) / 3.8795e-17 == pytest.approx(1, rel=1e-4)
    agreed, ratios = [], []
    for row in (row for row in rows if float(row["p_wrong_peak_predicted"]) < 1e-5):
        assert (row["missed"], row["wrong_peaks"]) == ("0", "0")
        for name in ("delay", "stretch"):
            parts = ("mse_low", "mse", "mse_high", "crlb")
            low, mse, high, bound = (float(row[f"{name}_{part}"]) for part in parts)
            agreed.append(low < bound < high)
            ratios.append(mse / bound)
    assert len(agreed) == 32
    # More than 6 of 32 intervals miss by chance once in a thousand studies.
    assert sum(agreed) >= 26
    assert sum(ratios) / 32 == pytest.approx(1, abs=4 * math.sqrt(2 / TRIALS / 16))

    page = (folder / "claims.md").read_text(encoding="utf-8")
    assert "delay 0 s to 3 µs, stretch 0.85 to 0.97" in page
    claims = {line.split(" | ")[0][2:]: line for line in page.splitlines() if line.startswith("| ")}
    gain = claims["RSF beats monotone in delay by up to 15 dB"]
    exact, compact = map(float, re.search(r"exact ([\d.]+), compact ([\d.]+)", gain).groups())
    assert (exact, compact) == (13.8, 14.6)
    assert "Does not hold" in gain
    assert "Does not hold" in claims["From 15 dB up, both MSEs equal the theory"]
    assert claims["A higher f0 lowers the stretch MSE"].endswith("| Holds |")
    # The journal's further trials must not count.
    assert_two_trials_confirm_no_claim(folder)


def test_too_few_trials_confirm_no_claim(tmp_path, monkeypatch):
    # The predicted sidelobes of 4 codes serve as well as those of 32, for trials that use two.
    monkeypatch.setattr("rsfsdr.studies.prediction._SURVEY_PULSES", 24)
    assert_two_trials_confirm_no_claim(tmp_path)


def assert_two_trials_confirm_no_claim(folder):
    """Two trials are unlikely to meet the wrong peaks that refute these claims."""
    page = (study(folder, 2) / "claims.md").read_text(encoding="utf-8")
    verdicts = re.findall(
        r"^\| (?:From 15 dB|At each SNR|The dumbbell always).*\| (.*) \|", page, re.M
    )
    assert len(verdicts) == 3
    assert not any(verdict.startswith("Holds") for verdict in verdicts)
