import tomllib
from pathlib import Path

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.studies.trials import Job, Series, run_job


def simulated(config, snr_db, trials):
    """The MSEs and the number of wrong peaks. The search for a code draws no such noise."""
    result = run_job(Job(Series("unseen", config, isolated=True), (snr_db,), range(trials)))
    return np.mean(np.square(result["errors"]), axis=(0, 1)), np.sum(result["wrong"])


def designed(rsfsdr, line):
    result = rsfsdr(f"design {line}")
    assert result.status == 0, result.err
    Path("designed.toml").write_text(result.out)
    return load_config("designed.toml")


@pytest.mark.long
def test_on_sdr_at_25_db_the_design_gains_2_db_with_no_more_wrong_peaks(rsfsdr):
    config, random = designed(rsfsdr, "sdr --snr 25 --steps 24"), load_config("sdr")
    assert config.model_copy(update={"waveform": random.waveform}) == random
    (ours, our_wrong), (theirs, their_wrong) = (simulated(c, 25.0, 250) for c in (config, random))
    gains = 10 * np.log10(theirs / ours)
    print(f"gains of {gains} dB; {our_wrong} and {their_wrong} wrong")
    assert gains[0] >= 2
    assert gains[1] > -2
    assert our_wrong <= their_wrong


def test_a_weak_echo_gets_a_less_daring_code_and_the_same_one_each_time(rsfsdr):
    small = (
        "--set waveform.pulses=24 --set waveform.slots=8 --set search.velocity=[0,60] --steps 30"
    )
    weak, again, strong = (designed(rsfsdr, f"--snr {snr} {small}") for snr in (18, 18, 50))
    assert weak == again
    assert np.var(weak.waveform.code) < 0.9 * np.var(strong.waveform.code)
    assert np.var(strong.waveform.code) > 0.95 * 3.5**2


def test_a_listed_code_offers_its_own_hops(rsfsdr):
    wave = "carrier=20e6\nstep=2e6\npri=4e-6\npulse_width=1e-6\ncode=[-2,0.25,3,3]"
    Path("own.toml").write_text(f"[waveform]\n{wave}\n[radio]\nsample_rate=50e6")
    result = rsfsdr("design own.toml --snr 5 --steps 10")
    assert set(tomllib.loads(result.out)["waveform"]["code"]) <= {-2, 0.25, 3}
    assert "even the best code found lands on a wrong peak" in result.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--snr inf", "--snr"), ("--set waveform.slots=1", "no hops"), ("--steps 0", "--steps")],
)
def test_bad_input(flags, words, rsfsdr):
    result = rsfsdr(f"design {flags}")
    assert (result.status, result.out) == (2, "")
    assert words in result.err
