"""What can be checked without a device. PortAudio is never loaded into this process."""

import sys

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.radios.audio.lateness import Lateness
from rsfsdr.radios.audio.microphone import MicrophoneCheck
from rsfsdr.simulator import simulate

RATE = 48_000


@pytest.fixture
def sounddevice(tmp_path, monkeypatch):
    """Stands a module of this text in its place."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    (tmp_path / "sounddevice.py").write_text("raise ImportError")
    return (tmp_path / "sounddevice.py").write_text


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("raise ModuleNotFoundError", 'pip install ".[audio]"'),
        ("raise OSError('PortAudio library not found')", "sudo apt install libportaudio2"),
    ],
)
def test_what_is_missing_gets_its_install_command(rsfsdr, sounddevice, text, advice):
    sounddevice(text)
    result = rsfsdr("run room --audio default")
    assert result.status == 2
    assert advice in result.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run sdr --audio default", "such as the room preset"),
        ("run room --audio default --soapy driver=none", "--soapy and --audio each name a radio"),
        ("run room --set audio.device=0 --set soapy.args=driver=none", "both [soapy] and [audio]"),
        ("run room --audio default --set audio.volume=3", "audio.volume should be at most 1"),
        ("run room --set audio.device=true", "number or name of a sound device"),
        ("calibrate --recording a --audio default --out a.toml", "--recording takes the place"),
    ],
)
def test_mistakes_are_refused(rsfsdr, sounddevice, line, message):
    result = rsfsdr(line)
    assert result.status == 2
    assert message in result.err


def said(caplog, scene=(), change=lambda samples, time: samples, preset="room"):
    """The notices for six seconds of a simulated room."""
    keys = {"start_offset": 0, "lag": 0.2} | dict(scene)
    config = load_config(preset, {f"scene.{key}": value for key, value in keys.items()})
    samples = simulate(config, round(6 / config.cpi_seconds))
    samples = change(samples, np.arange(samples.size) / RATE).astype(np.float32)
    check = MicrophoneCheck(config)
    for start in range(0, samples.size, 960):
        check.hear(samples[start : start + 960], start + 960, steady=start > RATE)
    return " ".join(caplog.messages)


@pytest.mark.parametrize(
    "scene",
    [
        {"clock_offset_ppm": 50},
        {"room.reverberation_time": 1, "room.reverberation_db": 0, "clock_offset_ppm": -50},
        {"room.speech_db": 40, "room.claps_db": 55},
        {"targets": [{"range": 0.3, "swing": 0.15, "swing_period": 1, "snr_db": 50}]},
    ],
)
def test_a_sound_microphone_gets_no_notice(caplog, scene):
    assert said(caplog, scene) == ""


def test_nor_does_one_with_a_long_code(caplog):
    assert said(caplog, {"leakage_db": 60}, preset="sonar") == ""


def test_a_silent_microphone(caplog):
    assert said(caplog, change=lambda x, t: 0 * x).count("microphone is silent") == 1


def test_a_clipping_microphone(caplog):
    assert "microphone clips" in said(caplog, change=lambda x, t: np.clip(8 * x, -1, 1))


def test_any_microphone_of_an_array_may_clip(caplog):
    check = MicrophoneCheck(load_config("room", {"array.positions": [0, 0.1]}))
    check.hear(np.outer([0.1, 1], np.ones(RATE // 4)).astype(np.float32), RATE, steady=False)
    assert "microphone clips" in caplog.text


def test_a_microphone_that_hears_only_people(caplog):
    scene = {"leakage_db": -100, "targets": [], "room.speech_db": 30, "room.claps_db": 40}
    assert "hardly hears the pulses" in said(caplog, scene)


def test_a_direct_sound_that_is_worn_down(caplog):
    assert "then they faded" in said(caplog, change=lambda x, t: x * (0.03 + np.exp(-2 * t)))


def test_a_direct_sound_that_is_pumped(caplog):
    assert "unsteady" in said(caplog, change=lambda x, t: x * (1 + 0.4 * np.sin(9 * t)))


def first_stall(times):
    lateness = Lateness(0.14, 0.02)
    return next((n for n, time in enumerate(times) if lateness.stalled(time)), None)


@pytest.mark.parametrize("burst", [0.02, 0.05, 0.14])
def test_calls_in_bursts_from_a_slow_clock_are_no_stall(burst):
    due = np.arange(50_000) * 0.02
    assert first_stall(np.ceil(due / burst) * burst * (1 + 300e-6)) is None


def test_a_stall_is_a_long_pause_or_one_that_is_not_made_up():
    due, later = np.arange(200) * 0.02, np.arange(200) >= 100
    assert first_stall(np.maximum(due, 2.1 * later)) is None
    assert first_stall(np.maximum(due, 2.2 * later)) == 100
    assert 100 < first_stall(due + 0.05 * later) < 120
