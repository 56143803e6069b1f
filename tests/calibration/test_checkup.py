"""What ``calibrate`` says of a radio, against the flaws that the radio was given."""

import re
import threading
import tomllib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from rsfsdr.calibration import measure
from rsfsdr.calibration.checkup import Checkup
from rsfsdr.cli import calibrate
from rsfsdr.cli.main import run_cli
from rsfsdr.config import config_to_toml, load_config
from rsfsdr.errors import InputError
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.chunks import Chunk, Source
from tests.calibration.rigs import DIRECT, rig
from tests.sync.unsteady import Air, small


def findings(source, cpis=8):
    checkup = Checkup(source.config)
    with suppress(InputError):
        measure(source, 0.0, cpis, threading.Event(), checkup)
    return "\n".join(checkup.lines())


def of_samples(config, samples, cpis=8):
    return findings(Source(config, lambda stop: (c for c in [Chunk(samples, 0)]), "air"), cpis)


def number(text, words):
    return float(re.search(rf"{words} ([-+]?[\d.]+)", text)[1])


def test_levels_are_those_of_the_samples():
    config = small()
    air = Air(config, 8).echo(0, 70)
    peak = 20 * np.log10(np.abs(air.samples).max() / 1000)
    text = of_samples(config, (air.image(-32).received() + np.complex64(0.3j)) / 1000)
    assert number(text, "peaks at") == pytest.approx(peak, abs=0.1)
    assert number(text, "SNR of") == pytest.approx(70, abs=0.3)
    assert number(text, "the noise") == pytest.approx(-60, abs=0.3)
    assert number(text, "DC") == pytest.approx(-70.46, abs=0.4)
    assert number(text, "image:") == pytest.approx(-32, abs=0.5)
    assert "Slips: none seen. CPIs: 8 ok." in text


def test_a_flawless_radio_gets_limits_and_no_figures():
    config = small()
    text = of_samples(config, Air(config, 8).echo(0, 70).received())
    assert number(text, "image: under") < -50
    assert number(text, "DC under") < -35
    assert number(text, "Phase noise: under") < 0.1


def test_real_samples_have_a_level_and_no_image():
    config = load_config("sonar", {"waveform.pri": 20e-3, "search.velocity": [-0.2, 0.2]})
    air = Air(config, 4).echo(0, 70)
    text = of_samples(config, air.received(), 4)
    peak = 20 * np.log10(np.abs(air.samples).max())
    assert number(text, "peaks at") == pytest.approx(peak, abs=0.1)
    # The real part has half the energy, and N0 = 2σ² is still 1. Long pulses add to the noise.
    assert number(text, "SNR of") == pytest.approx(67, abs=0.5)
    assert "image" not in text


@pytest.mark.parametrize(("phase", "level"), [(2, 0), (0, 2)])
def test_phase_noise_is_told_from_other_scatter(phase, level):
    config, rng = small(), np.random.default_rng(4)
    sizes = np.array([level, 1j * (level + phase)]) * np.pi / 180

    def gain(times):
        return np.exp(rng.standard_normal((times.size, 2)) @ sizes)

    text = of_samples(config, Air(config, 8).echo(0, 70, gain=gain).received())
    if phase:
        # 512 pulses give it to 3%.
        assert number(text, "Phase noise:") == pytest.approx(phase, rel=0.12)
    else:
        assert "Phase noise: under" in text


def test_a_level_and_a_phase_that_change_between_cpis():
    config = small()

    def gain(times):
        odd = round(times[0] / config.cpi_seconds) % 2
        return np.full(times.size, 10 ** (0.4 * odd / 20) * np.exp(1j * np.radians(3) * odd))

    text = of_samples(config, Air(config, 8).echo(0, 70, gain=gain).received())
    assert number(text, "scatters by") == pytest.approx(0.2 * np.sqrt(8 / 7), abs=0.01)
    assert number(text, "steps by") == pytest.approx(3, abs=0.1)


def test_a_slip_is_listed():
    config = small()
    text = of_samples(config, Air(config, 8).echo(0, 60).slip(4.5, -3).received())
    assert "Slips: -3.00 samples by CPI 5. CPIs: 6 ok, 1 gap, 1 unsynced." in text


def test_a_separate_receiver_shows_its_offsets_its_image_and_a_lost_lock():
    loss = {"at": 70_000, "count": 77, "reported": "never"}
    text = findings(open_loopback(rig(changes=DIRECT, image_db=-28, losses=[loss])), 12)
    assert number(text, "clock") == pytest.approx(3, abs=0.1)
    assert number(text, "LO") == pytest.approx(17.4e3, abs=2)
    assert number(text, "image:") == pytest.approx(-28, abs=0.5)
    assert "the lock was lost" in text


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_dead_stream_is_called_so(value):
    config = small()
    samples = np.full(3 * config.cpi_samples, value, np.complex64)
    assert "all are zero or invalid" in of_samples(config, samples)


def test_the_command_prints_it_saves_it_and_prints_it_on_a_refusal(tmp_path, monkeypatch, capsys):
    def radio(config):
        return replace(open_loopback(config), details=lambda: ["Odd radio\nversion = 2\x00"])

    monkeypatch.setattr(calibrate, "_open_radio", radio)
    cable, out = tmp_path / "cable.toml", tmp_path / "made.toml"
    cable.write_text(config_to_toml(rig(leakage_db=70)))
    command = ["calibrate", str(cable), "--out", str(out), "--cpis", "4"]
    assert run_cli([*command, "--set", "scene.leakage_db=-20"]) == 2
    assert "the noise" in capsys.readouterr().err
    assert run_cli(command) == 0
    for text in (capsys.readouterr().err, out.read_text()):
        assert all(word in text for word in ("Odd radio", "Python", "Phase noise", "Slips"))
    assert list(tomllib.loads(out.read_text())) == ["calibration"]
