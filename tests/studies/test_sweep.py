import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rsfsdr.errors import InputError
from rsfsdr.studies.sweep import parse_values

SMALL = "study paper --set waveform.code_period=2 --snr 30 --workers 1"
STEPS = f"{SMALL} --sweep waveform.step=2e6,4MHz"


def rows(folder="study"):
    with Path(folder, "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_sweep_resumes_from_a_damaged_journal_and_never_mixes_studies(rsfsdr):
    assert rsfsdr(f"{STEPS} --trials 50").status == 0
    whole, journal = rows(), Path("study/journal.jsonl")
    assert [row["series"] for row in whole] == ["waveform.step=2000000", "waveform.step=4MHz"]
    assert float(whole[0]["delay_mse"]) > 1.5 * float(whole[1]["delay_mse"])
    assert {path.name for path in Path("study").glob("*.png")} == {"delay.png", "stretch.png"}

    lines = journal.read_text().splitlines()
    lines[2] = lines[2].replace("e-", "e+", 1)
    journal.write_text("\n".join(lines[:5]) + "\n" + lines[5][:40])
    resumed = rsfsdr(f"{STEPS} --trials 50")
    assert "Resuming: 30 of 100" in resumed.err
    assert rows() == whole

    other = rsfsdr(f"{STEPS} --trials 50 --set scene.seed=2")
    assert (other.status, rows()) == (2, whole)
    assert "--force" in other.err


def test_files_of_the_same_name_are_not_overwritten(rsfsdr):
    Path("results.csv").write_text("mine")
    assert rsfsdr(f"{STEPS} --out .").status == 2
    assert rsfsdr(f"{STEPS} --out results.csv").status == 2
    assert os.listdir() == ["results.csv"]
    assert Path("results.csv").read_text() == "mine"


def test_a_key_of_the_front_end_has_its_effect(rsfsdr):
    assert rsfsdr(f"{SMALL} --trials 40 --sweep scene.phase_noise_deg=0,15").status == 0
    clean, noisy = (float(row["stretch_mse"]) / float(row["stretch_crlb"]) for row in rows())
    assert 0.4 < clean < 2
    assert noisy > 5


def test_another_echo_does_not_stand_in_for_a_missed_target(rsfsdr):
    line = "study field --set waveform.pulses=64 --sweep scene.targets.0.snr_db=0,30 --trials 5"
    assert rsfsdr(f"{line} --workers 1").status == 0
    weak, strong = rows()
    assert (weak["missed"], weak["delay_mse"], strong["missed"]) == ("5", "", "0")
    assert float(strong["delay_mse"]) < 10 * float(strong["delay_crlb"])


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_ends_the_workers_and_keeps_their_work(rsfsdr):
    line = f"{STEPS} --out shared --trials 20000 --workers 2"
    command = [sys.executable, "-m", "rsfsdr", *line.split()]
    journal = Path("shared/journal.jsonl")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as study:
        try:
            while not (journal.exists() and journal.read_text().count("\n") > 3):
                assert study.poll() is None, study.stderr.read()
                time.sleep(0.05)
            os.killpg(study.pid, signal.SIGINT)
            # The workers hold the pipe too, so it closes only when they have ended.
            messages = study.communicate(timeout=120)[1]
        finally:
            study.kill()
    assert study.returncode == 130
    assert messages.strip() == "Interrupted. The same command resumes, without --force."
    assert "Resuming" in rsfsdr(f"{STEPS} --out shared --trials 60").err
    assert rsfsdr(f"{STEPS} --out alone --trials 60").status == 0
    assert rows("shared") == rows("alone")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2,1", [1, 2]),
        ("2 MHz,costas", ["2 MHz", "costas"]),
        ("[0,10],[0, 20]", [[0, 10], [0, 20]]),
        ("0.1:0.3:0.1,7", [0.1, 0.2, 0.3, 7]),
        ("8:4:-2", [8, 6, 4]),
    ],
)
def test_values(text, values):
    assert parse_values(text, "--sweep") == values


@pytest.mark.parametrize("text", ["", "1,,2", "1:2", "1:2:0", "2:1:1", "0:1e99:1", "a:b:c"])
def test_bad_values(text):
    with pytest.raises(InputError, match="--sweep"):
        parse_values(text, "--sweep")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sweep waveform.step", "KEY=VALUES"),
        ("--sweep waveform.stp=1,2", "waveform.step"),
        ("--sweep waveform.step=5e5,5e6", "waveform.step=5000000"),
        ("--sweep waveform.step=[5e5,5e6]", "waveform.step=5000000"),
        ("--sweep scene.targets.range=100,50000", "outside the search window"),
        ("--sweep scene.motion=repeat", "scene.motion"),
        ("--sweep scene.targets.snr_db=1,2 --snr 3", "same thing"),
        ("--sweep waveform.seed=1 --sweep scene.seed=2", "one key"),
        ("--set scene.targets=[]", "needs a target"),
        ("--snr loud", "--snr"),
        ("--snr nan", "--snr"),
        ("--trials 1000000000", "--trials"),
        ("--plain", "--plain"),
        ("--scheduler 127.0.0.1", "tcp://127.0.0.1:8786"),
        ("--scheduler tcp://127.0.0.1:1 --workers 2", "--workers"),
    ],
)
def test_bad_input(flags, words, rsfsdr):
    result = rsfsdr(f"study sdr {flags}")
    assert (result.status, result.out) == (2, "")
    assert words in result.err
    assert not any(path.is_file() for path in Path().rglob("*"))
