"""Echoes against the formulas. At 100 dB, a measured SNR is right only if the echo is exact."""

import numpy as np
import pytest

from rsfsdr.config import load_config, with_overrides
from rsfsdr.simulator import Capture, simulate
from tests.simulator.formulas import C, echo, fit, pulse_at, small, snr_db, snr_limit, times


def target(range_=1234.56, velocity=0.0, snr=100):
    return {"range": range_, "velocity": velocity, "snr_db": snr}


def assert_snr(part, rest, cpis, expected=100):
    assert snr_db(part, rest, cpis) == pytest.approx(expected, abs=snr_limit(rest.size))


def test_movers_keep_their_phase_from_cpi_to_cpi_and_have_their_snr():
    config = small(targets=[target(1234.56, 71.3), target(1301.2, -23.9, 90)])
    samples = simulate(config, 6)
    time = times(config, samples.size)
    one, two, rest = fit(
        samples, echo(config, time, 1234.56, 71.3), echo(config, time, 1301.2, -23.9)
    )
    assert samples.dtype == np.complex64
    assert_snr(one, rest, 6)
    assert_snr(two, rest, 6, 90)


def test_an_echo_may_arrive_cpis_late():
    config = small(targets=[target(2.3 * C / 2 * 640e-6, 12.0)])
    samples = simulate(config, 6)
    model = echo(config, times(config, samples.size), config.scene.targets[0].range, 12.0)
    part, rest = fit(samples, model)
    assert_snr(part, rest, np.sum(np.abs(model) ** 2) / (16 * 24 / 12012))


@pytest.mark.parametrize("code", ["ofdm", "monotone", "costas"])
def test_other_codes_have_their_snr(code):
    config = with_overrides(small(targets=[target(velocity=40)]), {"waveform.code": code})
    samples = simulate(config, 2)
    assert_snr(*fit(samples, echo(config, times(config, samples.size), 1234.56, 40)), 2)


def test_sonar_samples_are_real_and_the_snr_is_energy_over_n0():
    config = small("sonar", motion="continuous", targets=[target(1.1, 0.9)])
    samples = simulate(config, 2)
    model = echo(config, times(config, samples.size), 1.1, 0.9)
    cosine, sine, rest = fit(samples, model.real, model.imag)
    cpis = np.sum(np.abs(model) ** 2) / (16 * 240 / 12012 * (343.9 / 342.1))
    assert samples.dtype == np.float32
    assert snr_db(cosine + sine, rest * np.sqrt(2), cpis) == pytest.approx(
        100, abs=snr_limit(rest.size / 2)
    )


def test_repeat_gives_the_papers_echo_in_every_cpi_with_its_spill():
    config = load_config("paper", {"scene.targets.snr_db": 100})
    samples = simulate(config, 3)
    model = np.zeros(samples.size + 3000, dtype=complex)
    time = np.arange(3000) / 100e6
    for cpi in range(4):
        for k, carrier in enumerate(config.train(cpi).carriers[:, 0]):
            u = np.clip(0.91 * (time - 1.48e-6) - k * 4e-6, 0, 1e-6)
            pulse = (u * (1e-6 - u) * 1e12) ** 3 * np.exp(2j * np.pi * (carrier * u - 20e6 * time))
            model[cpi * 2400 :][:3000] += pulse
    part, rest = fit(samples, model[: samples.size])
    assert samples.size > 3 * 2400 + 56
    assert_snr(part[: 3 * 2400 + 100], rest, 3)


def test_a_still_scene_is_the_same_in_every_cpi():
    config = small(targets=[target()], clutter={"count": 5, "snr_db": [90, 100]}, leakage_db=100)
    samples = simulate(with_overrides(config, {"waveform.code_period": 1}), 3).reshape(3, -1)
    change = np.sum(np.abs(samples[1:] - samples[0]) ** 2, axis=1) / np.sum(np.abs(samples[0]) ** 2)
    assert np.all(change < 2 * samples.shape[1] * 1e-10)


def test_start_lag_clock_and_carrier_offset_are_exact_and_independent():
    config = small(
        targets=[target(velocity=50)],
        leakage_db=95,
        start_offset=9876.54,
        lag=7.77e-6,
        clock_offset_ppm=-18.5,
        carrier_offset=61.3e3,
    )
    samples = simulate(config, 6)
    own = times(config, samples.size, ppm=-18.5)
    time = own + np.longdouble(9876.54) / 6e6 - 7.77e-6
    shift = np.exp(-2j * np.pi * 61.3e3 * own.astype(float))
    models = echo(config, time, 1234.56, 50) * shift, echo(config, time, 0) * shift
    mover, leakage, rest = fit(samples, *models)
    assert_snr(mover, rest, 6)
    assert_snr(leakage, rest, 6, 95)


def test_echoes_stay_exact_past_sample_two_to_the_forty():
    config = small(motion="repeat", targets=[target(velocity=50)], clock_offset_ppm=15.625)
    # At this clock, 64000 CPIs are a whole number of ticks: the stream repeats but for its noise.
    period = 64001 * config.cpi_samples
    late = period * (2**40 // period + 1)
    capture = Capture(config)
    early, later = (
        np.concatenate([piece.samples for piece in capture.pieces(start, start + 8000)])
        for start in (period, late)
    )
    assert not np.array_equal(early, later)
    assert np.sum(np.abs(early - later) ** 2) / np.sum(np.abs(early) ** 2) < 2 * 8000 * 1e-10


def test_clutter_lies_within_its_spans():
    config = small(clutter={"count": 6, "range": [3000, 3500], "snr_db": [70, 80]}, seed=3)
    power = np.mean(np.abs(simulate(config, 4).reshape(-1, 240)) ** 2, axis=0)
    first, last = 2 * 3000 / C * 6e6, 2 * 3500 / C * 6e6 + 24
    outside = (np.arange(240) < first) | (np.arange(240) > last)
    noise = power[outside].mean()
    assert power[outside].max() < 2 * noise
    assert 6 * 1e7 / 2 < power.sum() * 16 / noise < 6 * 1e8


def test_ripple_is_a_filter_of_the_stated_swing_that_acts_on_leakage_too():
    def spectrum(**scene):
        config = load_config(
            "sdr", {"waveform.pulses": 32, "scene.targets": [], "scene.leakage_db": 120} | scene
        )
        return np.fft.fft(simulate(config, 1).reshape(32, -1)[:, :400]), config.train().carriers

    flat, carriers = spectrum()
    rippled, _ = spectrum(**{"scene.ripple_db": 1, "scene.ripple_deg": 10})
    rows = np.argsort(carriers[:, 0])
    bins = np.rint((carriers[rows, 0] - 5.8e9) / 50e3).astype(int)
    below, own, above = (rippled[rows, bins + n] / flat[rows, bins + n] for n in (-5, 0, 5))
    assert np.ptp(20 * np.log10(np.abs(own))) == pytest.approx(2, abs=0.05)
    assert np.ptp(np.degrees(np.angle(own))) == pytest.approx(20, abs=0.5)
    # Midway between two carriers both pulses meet the same gain, so their shapes are distorted.
    assert np.abs(above[:-1] - below[1:]).max() < 0.1 * np.abs(np.diff(own)).max()


def dwells(config, samples):
    return samples.reshape(*samples.shape[:-1], -1, config.pri_samples)[..., : config.dwell]


def test_a_coherent_synthesiser_needs_no_reference():
    config = small("retune", targets=[target(velocity=7.7)])
    config = with_overrides(config, {"radio.phase_reference": "coherent"})
    samples = simulate(config, 2)
    model = echo(config, times(config, samples.size), 1234.56, 7.7)
    assert_snr(*fit(dwells(config, samples).ravel(), dwells(config, model).ravel()), 2)


@pytest.mark.parametrize(
    ("reference", "scene"), [("channel", {}), ("direct", {}), ("coherent", {"lo_phase": "random"})]
)
def test_each_retune_draws_a_phase_that_the_reference_shares(reference, scene):
    config = small("retune", targets=[target(2345.6, 7.7, 60)], **scene)
    config = with_overrides(config, {"radio.phase_reference": reference})
    samples = np.atleast_2d(simulate(config, 4))
    time = times(config, samples.shape[1])

    def phases(channel, *path):
        sums = np.sum(dwells(config, channel * echo(config, time, *path).conj()), axis=1)
        return sums / np.abs(sums)

    turns = phases(samples[0], 2345.6, 7.7)
    assert samples.shape[0] == (2 if reference == "channel" else 1)
    assert abs(turns.mean()) < 3 / np.sqrt(128)
    assert abs(np.mean(turns[:32] * turns[32:64].conj())) < 3 / np.sqrt(32)
    if reference != "coherent":
        assert abs(np.mean(turns * phases(samples[-1], 0).conj())) > 0.9999


def test_the_reference_channel_has_its_own_snr_and_no_echoes():
    config = small("retune", targets=[target()], reference_db=80, lo_phase="coherent")
    samples = simulate(config, 2)
    model = echo(config, times(config, samples.shape[1]), 0)
    assert_snr(*fit(dwells(config, samples[1]).ravel(), dwells(config, model).ravel()), 2, 80)


def test_the_settling_time_holds_a_transient_and_the_dwell_does_not():
    config = small("retune")
    power = np.mean(np.abs(simulate(config, 4)[0].reshape(-1, 800)) ** 2, axis=0)
    noise = power[:200].mean()
    assert power[:200].max() < 1.5 * noise
    assert power[200] > 100 * noise


def test_a_retuning_receiver_hears_a_late_echo_only_near_its_new_lo():
    config = small("retune", targets=[target(C / 2 * 420e-6, snr=80)], lo_phase="coherent")
    energy = np.sum(np.abs(dwells(config, simulate(config, 4)[0])) ** 2, axis=1)[1:128]
    _, carriers, _ = pulse_at(config, np.arange(128) * 400e-6 + 1e-6)
    near = np.abs(np.diff(carriers[:, 0])) < 1e6
    assert 0 < near.sum() < 40
    assert energy[near].min() > 1e4 * energy[~near].max()
