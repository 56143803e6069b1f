"""The room, against plain convolution and against the figures that it was asked for."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import signal

from rsfsdr.config import config_to_toml, load_config
from rsfsdr.errors import InputError
from rsfsdr.simulator import simulate, truth_of
from rsfsdr.simulator.impulse_response import impulse_response
from tests.simulator.formulas import curved_echo, echo, fit, small, snr_limit, times
from tests.system import need

RATE = 48_000
HAND = {"range": 0.6, "swing": 0.15, "swing_period": 2}


def room(leakage_db=110, scene=(), **keys):
    scene = {"targets": [], "motion": "continuous", "leakage_db": leakage_db} | dict(scene)
    return small("sonar", room=keys, **scene)


def decibels(ratio):
    return 10 * np.log10(ratio)


@pytest.fixture
def response():
    """A loudspeaker that peaks at tap 200, and a room with one reflection that is stronger."""
    taps = np.zeros(3000)
    taps[197:204] = [0.02, -0.1, 0.15, 0.5, 0.1, -0.2, 0.05]
    taps[260:] = np.random.default_rng(1).normal(size=2740) * 0.02
    taps[700] = 0.6
    return taps


def saved(path, taps, rate=RATE, subtype="FLOAT"):
    soundfile.write(path, taps, rate, subtype)
    return path


def filtered(taps, peak, sent, size):
    wet = signal.fftconvolve(sent, taps)[peak : peak + size]
    return wet.real, wet.imag


def test_a_response_gives_the_reverberation_and_its_direct_sound_colours_the_hand(
    tmp_path, response
):
    scene = {"targets": [HAND | {"snr_db": 60}], "clock_offset_ppm": 50, "start_offset": 5000.3}
    config = room(response=saved(tmp_path / "room.wav", response), scene=scene)
    samples = simulate(config, 3)
    time = times(config, samples.size + 3200, -3000, 50) + np.longdouble(5000.3) / RATE
    # Spreading is taken once a pulse, when the pulse's front meets the hand.
    front = sent = np.floor(time / 0.02).astype(float) * 0.02
    for _ in range(3):
        front = sent + (0.6 + 0.15 * np.sin(np.pi * front)) / 343
    hand = curved_echo(config, time, **HAND) * (0.6 / (0.6 + 0.15 * np.sin(np.pi * front))) ** 2
    still = filtered(response, 3200, echo(config, time, 0), samples.size)
    *parts, rest = fit(samples, *still, *filtered(response[:227], 3200, hand, samples.size))
    silent = simulate(room(-200), 4)[: samples.size]
    assert abs(np.corrcoef(rest.real, silent)[0, 1]) > 0.999
    expected = 60 + decibels(np.sum(np.abs(hand[3000:]) ** 2) / (16 * 240 / 12012))
    measured = decibels(np.sum(np.abs(parts[2] + parts[3]) ** 2) / (2 * rest.var()))
    assert measured == pytest.approx(expected, abs=snr_limit(rest.size / 2))


def test_how_a_response_was_saved_does_not_matter(tmp_path, response):
    clean = simulate(room(response=saved(tmp_path / "a.wav", response)), 1)
    stereo = np.c_[np.r_[np.zeros(999), response], np.zeros(3999)]
    for path, limit in (
        (saved(tmp_path / "b.wav", stereo / 2, subtype="PCM_24"), 1e-4),
        (saved(tmp_path / "c.wav", signal.resample(response, 6000) / 2, 2 * RATE), 0.05),
    ):
        other = simulate(room(response=path), 1)
        assert np.linalg.norm(other - clean) < limit * np.linalg.norm(clean)


def test_a_config_file_finds_the_response_beside_it_and_the_truth_needs_none(tmp_path):
    config = room(response="room.wav", scene={"targets": [HAND]})
    (tmp_path / "my.toml").write_text(config_to_toml(config))
    loaded = load_config(tmp_path / "my.toml")
    assert loaded.scene.room.response == str(tmp_path / "room.wav")
    assert len(truth_of(loaded)(0)) == 1


@pytest.mark.parametrize(("seconds", "level"), [(0.3, 0), (1.0, -20)])
def test_a_drawn_room_has_its_reverberation_time_and_level(seconds, level):
    config = room(reverberation_time=seconds, reverberation_db=level)
    # Schroeder's backward integral, from −5 to −35 dB.
    left = decibels(np.cumsum(impulse_response(config).reverberation[::-1] ** 2)[::-1])
    early, late = np.searchsorted(left[0] - left, [5, 35]) / RATE
    assert 2 * (late - early) == pytest.approx(seconds, rel=0.03)
    samples = simulate(config, 20)[4 * config.cpi_samples :]
    model = echo(config, times(config, samples.size, 4 * config.cpi_samples), 0)
    cosine, sine, rest = fit(samples, model.real, model.imag)
    assert decibels(rest.var() / (cosine + sine).var()) == pytest.approx(level, abs=0.5)


def test_the_measured_room_is_split_where_its_direct_sound_ends():
    need("RSFSDR_CASES" in os.environ, "RSFSDR_CASES does not name a folder beside rooms/room.wav")
    path = Path(os.environ["RSFSDR_CASES"]).parent / "rooms" / "room.wav"
    taps, _ = soundfile.read(path)
    measured = impulse_response(room(response=path))
    assert measured.lead == 96
    assert measured.loudspeaker / measured.loudspeaker[96] == pytest.approx(taps[:123] / taps[96])
    assert decibels(measured.ratio) == pytest.approx(0, abs=1)
    laptop = impulse_response(room(response=path, reverberation_db=decibels(measured.ratio) - 20))
    assert laptop.reverberation * 10 == pytest.approx(measured.reverberation)


def over_the_noise(**keys):
    """A minute of the sounds alone, in units of the noise's σ."""
    noise = simulate(room(-200), 188).astype(float)
    samples = simulate(room(-200, **keys), 188).astype(float)
    # Where nothing sounds, the samples are the same noise at another gain.
    gain = np.median(samples[noise != 0] / noise[noise != 0])
    return (samples / gain - noise) / noise.std()


def test_speech_has_its_power_comes_in_syllables_and_hisses():
    speech = over_the_noise(speech_db=30)
    assert np.mean(speech**2) == pytest.approx(1000, rel=4 * 1.1 / np.sqrt(240))
    frequency, _, power = signal.spectrogram(speech, RATE, "hann", 2400)
    low, high = power[frequency < 1500].sum(axis=0), power[frequency > 8000].sum(axis=0)
    assert low.sum() > 0.9 * power.sum()
    assert -25 < decibels(high.sum() / power.sum()) < -17
    assert 0.2 < np.mean(low < 1e-3 * low.mean()) < 0.6


def test_claps_come_once_a_second_and_ring_in_a_room():
    claps = over_the_noise(claps_db=50)
    energy = 1e5 * 0.005 * RATE / 2
    assert np.sum(claps**2) / energy == pytest.approx(60, abs=4 * np.sqrt(60))
    assert np.mean(np.abs(claps) > 1) < 0.05
    ringing = simulate(room(-200, claps_db=50, reverberation_time=0.5), 188).astype(float)
    heard = np.sum(ringing**2 * (np.abs(claps) > 0.1)) / np.sum(ringing**2)
    # Half comes directly, and 1 − 10^(−6·t/0.5 s) of the rest within the clap's own 40 ms.
    assert heard == pytest.approx(0.5 + 0.5 * 0.65, abs=0.05)


def test_rooms_that_cannot_be_are_refused(tmp_path):
    (tmp_path / "text.wav").write_text("not sound")
    for config, message in (
        (small(room={"reverberation_time": 1e-3}), "radio.center = 0"),
        (small("sonar", room={"reverberation_time": 1}), "set scene.leakage_db"),
        (room(reverberation_time=60), "over the limit"),
        (room(response=tmp_path / "none.wav"), "none.wav.* is not a file"),
        (room(response=tmp_path / "text.wav"), "cannot be read as sound"),
        (room(response=saved(tmp_path / "0.wav", np.zeros(9))), "only silence"),
        (room(response=saved(tmp_path / "empty.wav", np.zeros(0))), "only silence"),
        (room(response=saved(tmp_path / "nan.wav", np.array([1, np.nan]))), "not finite"),
        (room(response=saved(tmp_path / "long.wav", np.ones(10**5), 100)), "trim it"),
    ):
        with pytest.raises(InputError, match=message):
            simulate(config, 1)
