import numpy as np
import pytest
from scipy import stats

from rsfsdr.config import load_config
from rsfsdr.config.loading import preset_names
from rsfsdr.simulator import Capture, simulate
from tests.simulator.formulas import echo, fit, small, snr_limit, times


def test_noise_is_white_circular_gaussian_and_new_in_every_cpi():
    noise = simulate(small(), 8).astype(complex)
    noise /= noise.std()
    correlation = np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2)[1:] / noise.size
    assert np.abs(correlation).max() ** 2 * noise.size < np.log(noise.size / 1e-3)
    assert abs(np.mean(noise**2)) < 4 * np.sqrt(2 / noise.size)
    assert stats.kstest(noise.view(float) * np.sqrt(2), "norm").pvalue > 1e-3


def test_the_two_channels_have_independent_noise():
    one, two = simulate(small("retune", reference_db=-200), 2).reshape(2, -1, 800)[..., :200]
    assert abs(np.mean(one * two.conj())) < 4 * one.std() * two.std() / np.sqrt(one.size)


def test_the_seed_decides_the_samples():
    first, again, other = (simulate(small(seed=seed), 1) for seed in (-5, -5, 6))
    assert np.array_equal(first, again)
    assert not np.any(first == other)


@pytest.mark.parametrize("preset", preset_names())
def test_presets_stay_under_full_scale(preset):
    assert 0.02 < np.abs(simulate(load_config(preset), 1).view(np.float32)).max() < 0.6


@pytest.mark.parametrize(("preset", "frequency"), [("sdr", -1.234567e6), ("sonar", 9876.5)])
def test_dc_and_the_interferer_have_their_power_over_the_noise(preset, frequency):
    config = small(preset, targets=[], dc_db=30, interferer_db=40, interferer_offset=frequency)
    samples = simulate(config, 3)
    angle = 2 * np.pi * frequency * times(config, samples.size).astype(float)
    dc, cosine, sine, rest = fit(samples, np.ones(samples.size), np.cos(angle), np.sin(angle))
    for part, level in ((dc, 30), (cosine + sine, 40)):
        measured = 10 * np.log10(np.mean(np.abs(part) ** 2) / rest.var())
        assert measured == pytest.approx(level, abs=snr_limit(rest.size / 2))
    if preset == "sdr":
        assert abs(np.mean(samples * np.exp(-1j * angle))) > 90 * rest.std()


def test_phase_noise_has_its_rms_and_no_jump_between_cpis():
    config = small(interferer_db=90, interferer_offset=0, phase_noise_deg=2)
    phase = np.degrees(np.angle(simulate(config, 64)))
    assert phase.std() == pytest.approx(2, rel=4 / np.sqrt(2 * 64 * 16))
    assert np.abs(np.diff(phase)).max() < 0.1


def test_quantisation_rounds_the_same_samples_to_the_converters_steps():
    ideal, rounded = (simulate(small(leakage_db=50, adc_bits=bits), 1) for bits in (None, 8))
    codes = rounded.view(np.float32) * 128
    assert np.array_equal(codes, np.rint(ideal.view(np.float32) * 128))


def test_too_much_gain_clips_at_the_full_scale_that_is_reported():
    config = small(leakage_db=70, adc_bits=12, adc_gain_db=12)
    samples = simulate(config, 1)
    parts = samples.view(np.float32)
    assert (parts.min(), parts.max()) == (-1, 2047 / 2048)
    assert Capture(config).full_scale == 2047 / 2048
    part, rest = fit(samples, echo(config, times(config, samples.size), 0))
    assert np.linalg.norm(rest) > 0.05 * np.linalg.norm(part)


@pytest.mark.parametrize(("preset", "length"), [("sdr", 600), ("sonar", 2400)])
def test_bursts_add_white_noise_of_their_power_length_and_duty(preset, length):
    quiet = small(preset, targets=[])
    bursts = {"power_db": 30, "length": length / quiet.radio.sample_rate, "duty": 0.2}
    noise, samples = simulate(quiet, 300), simulate(small(preset, targets=[], bursts=bursts), 300)
    noise, samples = noise[noise != 0], samples[noise != 0]
    gain = np.abs(samples / noise)
    gain /= gain.min()
    on = gain > 2
    np.testing.assert_allclose(gain**2, np.where(on, 1001, 1), rtol=1e-4)
    lengths = np.diff(np.flatnonzero(np.diff(np.r_[False, on, False])))[::2][1:-1]
    assert on.mean() == pytest.approx(0.2, rel=4 / np.sqrt(lengths.size))
    # Some overlap, but none is cut short, as by the end of a CPI.
    assert np.median(lengths) == length
    assert lengths.min() >= length - 1


def test_the_image_is_one_coefficient_on_the_conjugate_of_all_that_is_received():
    scene = {"leakage_db": 70, "carrier_offset": 11.6e3, "bursts": {"power_db": 10}}
    plain, samples = simulate(small(**scene), 2), simulate(small(**scene, image_db=-30), 2)
    own, image, rest = fit(samples, plain, plain.conj())
    assert 20 * np.log10(np.linalg.norm(image) / np.linalg.norm(own)) == pytest.approx(
        -30, abs=1e-3
    )
    assert np.linalg.norm(rest) < 1e-6 * np.linalg.norm(own)


@pytest.mark.parametrize(
    ("preset", "keys"),
    [
        ("street", ["waveform.pulses=8"]),
        ("room", ["scene.room.speech_db=30", "scene.room.claps_db=50"]),
    ],
)
def test_a_sample_does_not_depend_on_where_the_stream_is_cut(preset, keys):
    config = load_config(preset, keys)
    whole, size = simulate(config, 6), config.cpi_samples
    for start, end in ((5 * size - 77, 6 * size), (size + 1, 3 * size + 9)):
        pieces = [piece.samples for piece in Capture(config).pieces(start, end)]
        assert np.array_equal(np.concatenate(pieces), whole[start:end])
