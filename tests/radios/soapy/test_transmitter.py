"""The transmitter starts at its least gain, and stops on every way out."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from rsfsdr.cli.main import run_cli
from rsfsdr.config import config_from_dict
from rsfsdr.radios.playlist import Playlist
from rsfsdr.radios.soapy import open_soapy, transmit_only
from rsfsdr.stream.warm_up import warm_up
from tests.radios.soapy.bench import DEADLINE, DIGITAL, RETUNE, capture, configured, saved


def python_with_radio(module, script):
    """Loading the virtual radio first keeps every other module out of that process too."""
    loading = f"import rsfsdr.radios.soapy.binding as b; b.load_binding().loadModule({module!r})"
    return [sys.executable, "-c", f"{loading}\n{script}"]


@pytest.mark.parametrize("kept", [2**24, 0])
def test_the_playlist_is_the_trains_in_turn_and_keeps_its_shift_in_phase(monkeypatch, kept):
    monkeypatch.setattr("rsfsdr.radios.playlist._MOST_KEPT_SAMPLES", kept)
    config = config_from_dict(DIGITAL)
    playlist, first, end = Playlist(config, 7.0), 5250, 6 * config.cpi_samples
    sent = np.empty(0)
    while first + sent.size < end:
        sent = np.append(sent, playlist.block(first + sent.size, end))
    expected = 0.7 * np.concatenate([config.train(cpi).samples() for cpi in range(6)])
    expected = expected * np.exp(2j * np.pi * 7e-6 * np.arange(end))
    assert np.allclose(sent, expected[first:], atol=1e-6)


@pytest.mark.parametrize("step", [20e3, 40e3, 1 / 24e-6])
def test_ofdm_peaks_as_high_as_a_single_tone(step):
    config = config_from_dict(DIGITAL, {"waveform.code": "ofdm", "waveform.step": step})
    assert np.abs(Playlist(config, 0.0).block(0)).max() == pytest.approx(0.7)


def test_a_plutos_short_write_is_never_taken_for_its_failure(virtual_radio, caplog):
    # 10 ms would be 12285 samples, which leave room for 3 in its third buffer.
    rate = {"radio__sample_rate": 1228550, "waveform__pri": 300 / 1228550}
    config = configured(DIGITAL, "like=plutosdr", soapy__mode="transmit", soapy__lead=0.01, **rate)
    transmit_only(config, threading.Event(), 2)
    assert "Restarting" not in caplog.text


def test_a_b210_with_a_reference_channel_streams_a_second_silent_transmitter(
    virtual_radio, journal
):
    scene = "like=b200,reference=-40,noise=-200"
    config = configured(RETUNE, scene, journal, soapy__tx_channel=1, soapy__tx_gain=20)
    reference = capture(config, lambda chunks: True)[0].samples[1]
    assert np.abs(reference).max() == pytest.approx(0.07, rel=1e-3)
    assert "tx1 gain 20" in journal.lines
    assert {line for line in journal.lines if "tx0 gain" in line} == {"tx0 gain 0"}


def test_the_gain_is_the_least_by_default(virtual_radio, journal):
    capture(configured(DIGITAL, "like=bladerf", journal), lambda chunks: chunks[-1].end > 0)
    assert {line for line in journal.lines if "tx0 gain" in line} == {"tx0 gain -23"}


def test_nothing_is_sent_until_samples_are_asked_for(virtual_radio, journal):
    open_soapy(configured(DIGITAL, journal, soapy__tx_gain=20))
    assert not {"tx start", "tx0 gain 20"} & set(journal.lines)


@pytest.mark.parametrize("base", [DIGITAL, RETUNE], ids=["continuous", "host-paced"])
@pytest.mark.parametrize("way", ["close", "stop", "error"])
def test_it_stops_with_its_generator(virtual_radio, journal, base, way):
    stop = threading.Event()
    chunks = open_soapy(configured(base, journal, soapy__tx_gain=20)).chunks(stop)
    next(chunks)
    journal.wait_for("tx0 gain 20")
    if way == "close":
        chunks.close()
    elif way == "stop":
        stop.set()
        list(chunks)
    else:
        with pytest.raises(KeyboardInterrupt):
            chunks.throw(KeyboardInterrupt())
    journal.assert_transmitter_off()
    assert not [thread for thread in threading.enumerate() if thread.name == "Transmitter"]


def test_it_stops_when_a_script_dies_holding_the_generator(virtual_radio, journal, tmp_path):
    path = saved(configured(DIGITAL, journal, soapy__tx_gain=20), tmp_path)
    script = f"""
import threading, rsfsdr.config, rsfsdr.radios.soapy
source = rsfsdr.radios.soapy.open_soapy(rsfsdr.config.load_config({path!r}))
chunks = source.chunks(threading.Event())
next(chunks), next(chunks)
raise SystemExit(7)
"""
    done = subprocess.run(python_with_radio(virtual_radio, script), timeout=DEADLINE)
    assert done.returncode == 7
    assert "tx0 gain 20" in journal.lines
    journal.assert_transmitter_off()


@pytest.mark.parametrize(
    ("number", "mode", "workers"),
    [
        (signal.SIGINT, "duplex", 1),
        (signal.SIGINT, "duplex", 2),
        (signal.SIGTERM, "transmit", 1),
        (signal.SIGHUP, "duplex", 1),
    ],
)
def test_it_stops_on_a_signal(virtual_radio, journal, tmp_path, number, mode, workers):
    warm_up()  # so that the child finds the kernels compiled
    path = saved(configured(DIGITAL, journal, soapy__tx_gain=20, soapy__mode=mode), tmp_path)
    words = ["run", path, "--workers", str(workers)]
    script = f"from rsfsdr.cli.main import run_cli; raise SystemExit(run_cli({words!r}))"
    with subprocess.Popen(python_with_radio(virtual_radio, script), process_group=0) as child:
        try:
            journal.wait_for("tx0 gain 20")
            # As from a terminal, which signals the workers too.
            os.killpg(child.pid, number)
            assert child.wait(DEADLINE) == 0
        finally:
            child.kill()
    journal.assert_transmitter_off()


def test_a_count_of_cpis_is_sent_in_full(virtual_radio, journal, tmp_path):
    config = configured(DIGITAL, "like=hackrf", journal, soapy__mode="transmit", soapy__tx_gain=9)
    began = time.monotonic()
    assert run_cli(["run", saved(config, tmp_path), "--cpis", "20"]) == 0
    # The buffers take it all at once; muting must wait until it has left them.
    assert time.monotonic() - began > 20 * config.cpi_seconds
    assert not [line for line in journal.lines if line.startswith("rx")]
    journal.assert_transmitter_off()


def test_a_lone_transmitter_tells_of_underflows_and_restarts(virtual_radio, journal, caplog):
    faults = "underflow=0.05,write_error=0.3,buffer=0.1"
    config = configured(DIGITAL, faults, journal, soapy__mode="transmit", soapy__lead=0.05)
    transmit_only(config, threading.Event(), 25)
    assert "slipped: the transmitter reported an underflow" in caplog.text
    assert journal.lines.count("tx start") == 2
