"""A slip that nobody reports gives no wrong ``ok``, and nothing else is taken for one."""

import numpy as np
import pytest

from rsfsdr import Receiver, load_config
from rsfsdr.config import config_to_toml
from rsfsdr.recordings import open_recording
from rsfsdr.stream.pipeline import process
from tests.sync.unsteady import LAG, LIGHT, Air, frames, letters, small

RANGE, VELOCITY = 2345.6, 21.7
PRI = small().pri_samples


def leaky(config=None, cpis=8, seed=0):
    return Air(config or small(), cpis, seed).echo(0, 50).echo(RANGE, 30, VELOCITY)


def assert_right_or_marked(reports, config):
    lag = LAG / config.radio.sample_rate * LIGHT / 2
    for report in reports:
        if report.status == "ok":
            (found,) = [one for one in report.detections if abs(one.velocity_mps) > 5]
            expected = lag + RANGE + VELOCITY * report.cpi * config.cpi_seconds
            # A quarter of a sample is 7.5 m.
            assert abs(found.range_m - expected) < 5 * found.crlb_std.range_m < 3


@pytest.mark.parametrize("at", [3.0, 3.4, 3.9])
@pytest.mark.parametrize("samples", [0.25, -0.25, 3, -3, PRI, -PRI])
def test_an_unreported_slip_gives_no_wrong_ok(samples, at, caplog):
    config = small()
    reports = Receiver(config).push(leaky().slip(at, samples).received())
    assert_right_or_marked(reports, config)
    statuses = letters(reports)
    assert statuses[:3] == "ooo"
    assert statuses[3] != "o"
    assert statuses[5:] == ("uuu" if samples % 1 else "ooo")
    assert f"{abs(samples):.1f}"[:-1] in caplog.text
    assert ("late" if samples > 0 else "early") in caplog.text


@pytest.mark.parametrize("at", [0.15, 0.5, 0.8])
@pytest.mark.parametrize("samples", [0.25, -3, PRI])
def test_a_slip_within_the_first_cpi(samples, at):
    config = small()
    found = frames(config, leaky(cpis=4).slip(at, samples).received())
    assert letters(found) == ("guuu" if samples % 1 else "guoo")
    assert found[1].slip == pytest.approx(samples, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "samples"),
    [
        ({"waveform__code": "costas", "waveform__pulses": 16}, PRI),
        ({"waveform__code": "linear"}, -PRI),
        ({"waveform__code": "dumbbell"}, PRI),
        ({"waveform__code": "dumbbell"}, 4),
        ({"waveform__code": "monotone"}, -3),
        ({"waveform__code": "ofdm"}, 3),
        ({"waveform__pulse_width": 40e-6, "waveform__envelope": "tukey"}, 77),
        ({"search__clutter": "remove", "waveform__code": "costas", "waveform__pulses": 16}, 3),
    ],
)
def test_every_code_is_aligned_again(changes, samples):
    config = small(**changes)
    found = frames(config, leaky(config).slip(3.5, samples).received())
    assert letters(found) == "oooguooo"
    assert [f.start - f.cpi * config.cpi_samples for f in found[5:]] == [samples] * 3
    assert found[5].samples.first == found[5].start


def test_real_samples_are_aligned_again():
    config = load_config("sonar")
    found = frames(config, Air(config, 6).echo(0, 50).slip(2.5, 3).received())
    assert letters(found) == "ooguoo"
    assert found[-1].start == 5 * config.cpi_samples + 3


def test_a_retuning_radio_is_not_aligned_on_a_schedule_that_its_los_do_not_keep():
    config = small(radio__hopping="retune", radio__settle=5e-6, radio__phase_reference="coherent")
    samples = Air(config, 8).echo(0, 50).slip(2, 3).slip(5, -3).received()
    assert letters(frames(config, samples)) == "oouuuuoo"


def test_a_transmitter_that_falls_silent_and_goes_on_late_is_followed():
    config, air = small(), leaky(cpis=12)
    at, late = round(2.3 * config.cpi_samples), 2 * config.cpi_samples + 4567
    air.samples = np.insert(air.samples, at, np.zeros(late))
    found = frames(config, air.received())
    assert letters(found)[4:9] == "guooo"
    for frame in found[6:]:
        assert divmod(frame.start - late, config.cpi_samples * 4)[1] == frame.code * 16_000


def test_a_fraction_that_slips_back_is_forgiven():
    samples = leaky().slip(2, 0.25).slip(5, 0.75).received()
    assert letters(frames(small(), samples)) == "oouuuuoo"


def test_the_verdicts_do_not_depend_on_chunks_or_workers(tmp_path):
    config = small()
    samples = leaky(cpis=40).slip(9.5, -3).slip(22.2, PRI).slip(33.7, 0.25).received()
    whole = [(f.cpi, f.start, f.status, f.code, f.slip) for f in frames(config, samples)]
    cut = [(f.cpi, f.start, f.status, f.code, f.slip) for f in frames(config, samples, 1237)]
    assert whole == cut
    samples.tofile(tmp_path / "take.cf32")
    (tmp_path / "radar.toml").write_text(config_to_toml(config))
    paths = str(tmp_path / "take.cf32"), str(tmp_path / "radar.toml")
    alone, shared = (list(process(open_recording(*paths), workers=n)) for n in (1, 3))
    assert alone == shared
    assert [r.status for r in alone] == [row[2] for row in whole]
    assert_right_or_marked(alone, config)


def test_workers_agree_on_leakage_that_comes_late(tmp_path, monkeypatch):
    monkeypatch.setattr("rsfsdr.recordings.playback._FEWEST_BLOCK_SAMPLES", 1)
    config = small()
    air = Air(config, 32).echo(0, 50, gain=lambda times: times > 7 * config.cpi_seconds)
    air.slip(21, 3).received().tofile(tmp_path / "take.cf32")
    (tmp_path / "radar.toml").write_text(config_to_toml(config))
    paths = str(tmp_path / "take.cf32"), str(tmp_path / "radar.toml")
    alone, shared = (list(process(open_recording(*paths), workers=n)) for n in (1, 3))
    assert alone == shared
    assert letters(alone) == "o" * 21 + "u" + "o" * 10


SCENES = {
    "wind": lambda air: air.street().foliage(),
    "phase noise": lambda air: air.street().phase_noise(3),
    "wifi": lambda air: air.echo(0, 50).wifi(),
    "image": lambda air: air.street().image(-20),
    "all": lambda air: air.street().foliage().phase_noise(0.5).wifi().image(),
    "strong movers": lambda air: air.echo(0, 50).echo(30, 50, -3).echo(300, 60, 40),
}


@pytest.mark.parametrize("scene", SCENES)
def test_an_unsteady_scene_is_no_slip_and_does_not_hide_one(scene):
    config = small(waveform__pri=100e-6)
    air = SCENES[scene](Air(config, 30))
    assert letters(frames(config, air.received())) == "o" * 30
    if scene != "strong movers":
        assert letters(frames(config, air.slip(20.5, 0.25).received())) == "o" * 20 + "g" + "u" * 9


@pytest.mark.parametrize("code", ["random", "costas", "linear"])
@pytest.mark.parametrize("velocity", [0.3, 30, 800])
def test_a_lone_mover_is_no_slip(code, velocity):
    config = small(waveform__code=code, waveform__pulses=16, waveform__pri=400e-6)
    samples = Air(config, 8).echo(900, 60, velocity).received()
    assert letters(frames(config, samples)) == "o" * 8


@pytest.mark.parametrize("leakage", [None, 50])
def test_a_still_target_that_appears_or_vanishes_is_no_slip(leakage):
    config, rng = small(), np.random.default_rng(3)
    for seed in range(40):
        air, time = Air(config, 5, seed), rng.uniform(0, 4) * config.cpi_seconds
        if leakage:
            air.echo(0, leakage)
        range_, level = 10 ** rng.uniform(0.5, 3.6), rng.choice([35, 45, 50, 65])
        air.echo(range_, level, gain=lambda times, t=time, n=seed: (times > t) == n % 2)
        assert letters(frames(config, air.received())) == "ooooo", (seed, range_, level)


def test_one_of_two_equal_targets_may_vanish_and_another_come_later():
    config = small()
    cpi = config.cpi_seconds
    air = Air(config, 12).echo(300, 50, gain=lambda times: times < 2.5 * cpi)
    air.echo(2500, 50, gain=lambda times: times < 6 * cpi)
    air.echo(4000, 60, gain=lambda times: times > 9 * cpi)
    assert letters(frames(config, air.received())) == "o" * 12


def test_the_watch_goes_on_after_the_scene_has_changed():
    config = small()
    air = Air(config, 10).echo(0, 50).echo(90, 55, gain=lambda t: t > 2.5 * config.cpi_seconds)
    assert letters(frames(config, air.slip(7, 0.25).received())) == "ooooooouuu"


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 0])
def test_samples_out_of_range_neither_slip_nor_end_the_watch(value):
    config, samples = small(), leaky().slip(5, 3).received()
    samples[2 * config.cpi_samples : 3 * config.cpi_samples] = value
    assert letters(frames(config, samples)) == "ooooouoo"
