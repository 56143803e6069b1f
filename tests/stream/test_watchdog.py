"""When the diagnosis runs, and where its sentence goes."""

import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import rsfsdr
from rsfsdr.config import config_to_toml, with_overrides
from rsfsdr.diagnosis import causes
from rsfsdr.diagnosis.evidence import Finding
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream import watchdog
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.explaining import wait_for_explanations
from rsfsdr.stream.pipeline import estimated, process
from tests.output.reports import report
from tests.recordings.scenes import CONFIG, CPI, noise

SAMPLES = rsfsdr.simulate(CONFIG, 20)
SWAPPED = (1j * SAMPLES.conj()).astype(np.complex64)


@pytest.fixture
def swapped(tmp_path):
    SWAPPED.tofile(tmp_path / "x.cf32")
    (tmp_path / "radar.toml").write_text(config_to_toml(CONFIG))
    return tmp_path / "x.cf32"


def pushed(samples):
    receiver = rsfsdr.Receiver(CONFIG)
    for part in np.array_split(samples, 700):
        receiver.push(part)
    receiver.flush()
    wait_for_explanations()


def test_the_api_logs_it_once_and_no_notice_of_a_trial(swapped, caplog):
    for use in (
        lambda: list(rsfsdr.replay(swapped, CONFIG)),
        lambda: list(rsfsdr.replay(swapped, CONFIG, workers=2)),
        lambda: pushed(SWAPPED),
        lambda: rsfsdr.estimate(SWAPPED, with_overrides(CONFIG, {"scene.seed": 77})),
    ):
        caplog.clear()
        use()
        wait_for_explanations()
        assert ["--swap-iq" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("hurried", [False, True])
def test_a_watched_stream_gets_its_cause_within_a_few_cpis(hurried):
    dog = watchdog.Watchdog(CONFIG, estimated)
    dog.early = True
    dog.keep(Chunk(SWAPPED, 0))
    if hurried:
        dog.hurry()
    for n in range(16):
        dog.see(report(n))
    for thread in threading.enumerate():
        if thread.name == "diagnosis":
            thread.join()
    assert ("--swap-iq" in dog.sentence) == hurried


@pytest.mark.parametrize("out", ["", "--out results/ --workers 1"], ids=["one", "batch"])
def test_the_summary_holds_it(out, swapped, rsfsdr):
    err = rsfsdr(f"replay x.cf32 --config radar.toml {out}").err
    assert err.count("--swap-iq") == 1
    assert err.index("20 CPIs") < err.index("--swap-iq")


def test_a_wrong_type_outranks_what_it_makes_the_samples_look_like(swapped, rsfsdr):
    err = rsfsdr("replay x.cf32 --config radar.toml --format cs16").err
    assert "--format cf32" in " ".join(err.partition("detections")[2].split())
    assert "gain" not in err


def test_a_transmitter_that_starts_late(tmp_path, caplog):
    samples = np.r_[noise(16 * CPI + 99), SAMPLES]
    samples.tofile(tmp_path / "x.cf32")
    list(rsfsdr.replay(tmp_path / "x.cf32", with_overrides(CONFIG, {"search.range": [0, 900]})))
    pushed(samples[1500:])
    assert ["radio.sync" in message for message in caplog.messages] == [True, True]


def test_it_never_runs_where_a_target_comes_however_late(monkeypatch, tmp_path, caplog):
    monkeypatch.delattr(causes, "diagnose")
    samples = np.r_[noise(16 * CPI), SAMPLES]
    samples.tofile(tmp_path / "x.cf32")
    assert list(rsfsdr.replay(tmp_path / "x.cf32", CONFIG))[-1].detections
    pushed(samples)
    assert not caplog.text


def test_a_loop_over_empty_cpis_is_told_only_at_first(monkeypatch):
    calls = []
    monkeypatch.setattr(causes, "diagnose", lambda *arguments: calls.append(1) or ())
    config = with_overrides(CONFIG, {"scene.seed": 78})
    for seed in range(30):
        rsfsdr.estimate(noise(seed=seed), config)
        wait_for_explanations()
    assert len(calls) == 8


def test_the_caller_does_not_wait_for_it(monkeypatch, caplog):
    returned = threading.Event()

    def diagnose(*arguments):
        return (Finding("no_pulses", f"The loop had ended: {returned.wait(10)}"),)

    monkeypatch.setattr(causes, "diagnose", diagnose)
    config = with_overrides(CONFIG, {"scene.seed": 79})
    receiver = rsfsdr.Receiver(config)
    for seed in range(3):
        receiver.push(noise(2 * CPI, seed=seed))
        receiver.flush()
        rsfsdr.estimate(noise(seed=seed), config)
    returned.set()
    wait_for_explanations()
    assert caplog.messages == ["The loop had ended: True"]


def test_an_endless_stream_is_told_while_it_runs(monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "FIRST_LOOK", 0.0)
    source = open_loopback(with_overrides(CONFIG, {"waveform.seed": 5}))
    dog, deadline = watchdog.Watchdog(CONFIG, estimated), time.monotonic() + 60
    for _ in process(replace(source, config=CONFIG, truth=None), watchdog=dog):
        if caplog.text or time.monotonic() > deadline:
            break
    assert caplog.messages == [dog.sentence]
    assert "waveform.seed=5" in dog.sentence


ENDS_DURING_A_LOOK = """
import atexit, threading
import rsfsdr

config = rsfsdr.load_config("sdr", {"scene.targets": [], "waveform.pulses": 32})
receiver, samples = rsfsdr.Receiver(config), rsfsdr.simulate(config, 8)[: 8 * config.cpi_samples]
while threading.active_count() < 2:
    receiver.push(samples)
atexit.register(lambda: print(threading.active_count()))
"""
ENDS_AT_ONCE = """
import numpy, rsfsdr

config = rsfsdr.load_config("paper")
rsfsdr.estimate(numpy.random.default_rng(1).normal(size=(config.cpi_samples, 2)) @ [1, 1j], config)
"""


def test_a_script_that_ends_at_once_is_still_told():
    ended = subprocess.run([sys.executable, "-c", ENDS_AT_ONCE], capture_output=True, text=True)
    assert ended.returncode == 0
    assert ended.stderr.splitlines()[-1] == "No pulses stand out from the noise."


def test_no_look_outlives_the_program():
    ended = subprocess.run([sys.executable, "-c", ENDS_DURING_A_LOOK], capture_output=True)
    assert (ended.returncode, ended.stdout.split()) == (0, [b"1"])
    assert b"Traceback" not in ended.stderr
