"""The generate and simulate commands. Other libraries read what they write."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile

from rsfsdr.config import config_to_toml, load_config, with_overrides
from rsfsdr.recordings import export, open_recording
from rsfsdr.simulator import simulate
from tests.recordings.scenes import CPI, RETUNE, pairs, read_chunks, runs
from tests.simulator.formulas import on_air, small, times, turn

#: Its LO runs a broken number of cycles in a PRI, so a wrong starting phase shows.
RADAR = small(targets=[{"range": 712.3, "velocity": 31.7, "snr_db": 40}])
PERIOD = 4 * RADAR.cpi_samples


def from_sigmf(path):
    recording = sigmf.fromfile(path)
    recording.validate()
    return recording[:]


def from_numbers(dtype, unit):
    return lambda path: (np.fromfile(path, dtype).astype(float) / unit).view(complex)


#: How to read each kind of file, and half its step of quantisation.
READERS = {
    "x.sigmf-meta": (from_sigmf, 0),
    "x.cf32": (from_numbers("<f4", 1), 0),
    "x.cs16": (from_numbers("<i2", 32768), 2**-16),
    "x.sc16q11": (from_numbers("<i2", 2048), 2**-12),
    "x.CS8": (from_numbers("i1", 128), 2**-8),
    "x.wav": (lambda path: soundfile.read(path)[0].view(complex)[:, 0], 2**-16),
}


@pytest.fixture(autouse=True)
def configs(rsfsdr):
    Path("radar.toml").write_text(config_to_toml(RADAR))
    Path("retune.toml").write_text(config_to_toml(RETUNE))


@pytest.mark.parametrize("code", ["random", "ofdm"])
@pytest.mark.parametrize("name", READERS)
def test_a_generated_file_played_in_a_loop_is_the_endless_signal(name, code, rsfsdr):
    outcome = rsfsdr(f"generate radar.toml --out {name} --set waveform.code={code}")
    assert (outcome.status, outcome.out) == (0, "")
    assert "6 MS/s; tune to 5.8000123456 GHz" in outcome.err
    read, half_step = READERS[name]
    looped = np.resize(read(name), PERIOD + RADAR.cpi_samples)
    config = with_overrides(RADAR, {"waveform.code": code})
    time = times(config, looped.size)
    expected = on_air(config, time) * turn(-config.center * time)
    expected *= 0.9 / np.abs(expected).max()
    assert read(name).size == (PERIOD if code == "random" else RADAR.cpi_samples)
    assert np.abs(pairs(looped - expected)).max() <= half_step + 1e-6


@pytest.mark.parametrize("container", ["WAV", "RF64"])
def test_sonar_is_mono_audio_and_rf64_past_the_size_of_a_wav(container, rsfsdr, monkeypatch):
    if container == "RF64":
        monkeypatch.setattr(export, "_MOST_RIFF_BYTES", 1000)
    assert rsfsdr("generate sonar --out ping.wav --set waveform.code_period=2").status == 0
    about, config = soundfile.info("ping.wav"), load_config("sonar")
    assert (about.format, about.channels, about.samplerate) == (container, 1, 48_000)
    expected = on_air(config, times(config, 2 * config.cpi_samples)).real
    expected *= 0.9 / np.abs(expected).max()
    np.testing.assert_allclose(soundfile.read("ping.wav")[0], expected, atol=2**-15)


def test_a_generated_recording_has_its_config_and_no_truth(rsfsdr):
    rsfsdr("generate radar.toml --out tx")
    source = open_recording("tx")
    assert (source.config, source.cpis, source.truth) == (RADAR, 4, None)


@pytest.mark.parametrize("name", READERS)
def test_a_simulated_file_holds_the_scene(name, rsfsdr):
    assert rsfsdr(f"simulate radar.toml --cpis 3 --out {name}").status == 0
    (read, half_step), expected = READERS[name], simulate(RADAR, 3)
    if half_step:
        expected = expected * (0.9 / np.abs(expected).max())
    assert np.abs(pairs(read(name) - expected)).max() <= half_step * 1.01


def test_the_reference_channel_is_written_too(rsfsdr):
    for name in ("x.sigmf-meta", "x.wav"):
        assert rsfsdr(f"simulate retune.toml --cpis 1 --out {name}").status == 0
    expected = simulate(RETUNE, 1)
    np.testing.assert_array_equal(from_sigmf("x").T, expected)
    scaled = expected * (0.9 / np.abs(expected).max())
    np.testing.assert_allclose(soundfile.read("x.wav")[0].view(complex).T, scaled, atol=2**-15)


LOSS = "--set scene.losses=[{at=5000,count=70}]"


def test_lost_samples_are_a_jump_in_the_global_index(rsfsdr):
    rsfsdr(f"simulate radar.toml --cpis 2 --out x {LOSS}")
    captures = sigmf.fromfile("x").get_captures()
    found = [(one["core:sample_start"], one["core:global_index"]) for one in captures]
    assert found == [(0, 0), (5000, 5070)]
    assert runs(read_chunks("x", None)) == [(0, 5000, False), (5070, PERIOD // 2, False)]


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf-data", "x.cs8", "x.wav"])
@pytest.mark.parametrize("command", ["generate", "simulate --cpis 1"])
def test_a_file_is_overwritten_only_with_force(command, name, rsfsdr):
    Path(name).write_text("precious")
    outcome = rsfsdr(f"{command} radar.toml --out {name}")
    assert (outcome.status, Path(name).read_text()) == (2, "precious")
    assert "--force" in outcome.err
    assert rsfsdr(f"{command} radar.toml --out {name} --force").status == 0
    assert open_recording(name, RADAR).cpis == (4 if command == "generate" else 1)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate radar.toml", "--out FILE"),
        ("simulate radar.toml --out x.cs8 --zmq-socket pull", "needs --zmq"),
        (f"simulate radar.toml --out x.cs8 {LOSS}", "write SigMF"),
        (f"simulate radar.toml --out x.cf32 {LOSS}", "write SigMF"),
        ("simulate retune.toml --out x.cf32", "reference channel"),
        ("generate radar.toml --out x.f32", "try .cf32"),
        ("generate radar.toml --out x.bin", ".cs8"),
        ("generate radar.toml --out x.npy", "x.sigmf-meta"),
        ("generate radar.toml --out no/x.wav", "no folder"),
        ("generate radar.toml --out x.wav --set radio.sample_rate=1e9", "cannot hold"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(line, words, rsfsdr):
    outcome = rsfsdr(line)
    assert (outcome.status, sorted(os.listdir())) == (2, ["radar.toml", "retune.toml"])
    assert words in outcome.err


@pytest.mark.parametrize("name", ["x", "x.cs8", "x.wav"])
def test_more_than_the_disk_holds_is_refused_before_any_work(name, rsfsdr):
    cpis = shutil.disk_usage(".").total // CPI * 10
    outcome = rsfsdr(f"simulate radar.toml --out {name} --cpis {cpis}")
    assert (outcome.status, len(os.listdir())) == (1, 2)
    assert "MB free" in outcome.err


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("name", ["x.sigmf-data", "x.cs16", "x.wav"])
def test_a_disk_that_fills_is_a_failure(name, rsfsdr):
    Path(name).symlink_to("/dev/full")
    outcome = rsfsdr(f"generate radar.toml --out {name} --force")
    assert outcome.status == 1
    assert "No space left" in outcome.err
