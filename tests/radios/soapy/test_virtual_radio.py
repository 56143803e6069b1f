"""The test rig itself: its physics against the closed form, and its imitations."""

import numpy as np
import pytest
import scipy.signal

from tests.radios.soapy.bench import DIGITAL, LIGHT, RETUNE, capture, configured, virtual

pytestmark = pytest.mark.usefixtures("virtual_radio")


def whole_cpi(config, least=2):
    """The number and the samples of the first CPI from ``least`` on that came without a hole."""
    length = config.cpi_samples

    def find(chunks):
        cpi = chunks[-1].end // length - 1
        inside = [c for c in chunks if c.end > cpi * length and c.start < (cpi + 1) * length]
        if cpi < least or not inside or inside[0].start > cpi * length:
            return None
        samples = np.concatenate([c.samples for c in inside], axis=-1)
        if samples.shape[-1] != inside[-1].end - inside[0].start:
            return None
        return cpi, samples[..., cpi * length - inside[0].start :][..., :length]

    return find(capture(config, find))


def decibels(signal, reference):
    return 10 * np.log10(np.sum(np.abs(signal) ** 2) / np.sum(np.abs(reference) ** 2))


def test_an_echo_is_the_transmission_stretched_and_delayed_at_rf():
    range_, velocity = 5432.1, 987.6
    config = configured(DIGITAL, f"targets={range_}:{velocity}:-20", "noise=-200", "coherent=1")
    cpi, samples = whole_cpi(config)
    range_ += velocity * cpi * config.cpi_seconds
    delay, stretch = 2 * range_ / (LIGHT - velocity), (LIGHT - velocity) / (LIGHT + velocity)
    expected = 0.7 * 0.1 * config.train(cpi).echo(delay, stretch)
    assert decibels(samples - expected, expected) < -60


def test_the_noise_has_its_level_and_is_white():
    _, samples = whole_cpi(configured(DIGITAL, "targets=", "noise=-30"))
    limit = 5 / np.sqrt(samples.size)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1e-3, rel=limit)
    for lag in (1, 2, 256):
        assert abs(np.mean(samples[lag:] * samples[:-lag].conj())) < 1e-3 * limit


@pytest.mark.parametrize("coherent", [0, 1])
def test_a_retune_brings_a_transient_and_a_phase_that_both_channels_share(coherent):
    arguments = f"like=x300,queue=9999,targets=,leakage=-20,noise=-200,coherent={coherent}"
    config = configured(RETUNE, arguments)
    pris = whole_cpi(config)[1].reshape(2, 32, -1)
    peaks = pris[:, :, 8]
    assert np.allclose(peaks[0] / peaks[1], 10 ** (-14 / 20), atol=1e-4)
    assert (abs(np.mean(peaks[1] / abs(peaks[1]))) > 0.7) == coherent
    assert np.abs(pris[:, :, 50 : config.dwell - 1]).max() < 1e-6
    assert np.abs(pris[:, :, config.dwell + 1]).min() > 0.05


def test_the_receiver_is_deaf_outside_its_band(binding):
    device = binding.Device(virtual("leakage=0", "noise=-200"))
    sending, receiving = (device.setupStream(direction, "CF32") for direction in (0, 1))
    device.activateStream(sending)
    device.setFrequency(0, 0, 1e9)
    levels = []
    for offset in (0.2e6, 2e6):
        device.setFrequency(1, 0, 1e9 + offset)
        when = device.getHardwareTime() + 300_000_000
        device.activateStream(receiving, 4, when)
        tone, heard = np.full(1000, 0.5, np.complex64), np.empty(1000, np.complex64)
        device.writeStream(sending, [tone], 1000, 4 | 2, when)
        assert device.readStream(receiving, [heard], 1000, 0, 2_000_000).ret == 1000
        levels.append(np.abs(heard[100:900]).mean())
    assert levels == pytest.approx([0.5, 0], abs=1e-3)


def test_command_times_are_mistaken_as_by_the_real_drivers(binding, journal):
    with pytest.raises(RuntimeError, match="CMD"):
        binding.Device(virtual("like=lime")).setHardwareTime(1, "CMD")
    binding.Device(virtual("like=rtlsdr", journal)).setHardwareTime(1, "CMD")
    assert "stray command time" in journal.lines


def test_gains_count_from_the_least_transmit_gain_and_30_db_in_the_receiver():
    scene = "like=b200,targets=,leakage=-50,noise=-70"
    plain = whole_cpi(configured(DIGITAL, scene))[1]
    raised = whole_cpi(configured(DIGITAL, scene, soapy__tx_gain=23, soapy__rx_gain={"PGA": 36}))[1]
    plain, raised = plain.reshape(64, -1), raised.reshape(64, -1)
    assert decibels(raised[:, 8:16], plain[:, 8:16]) == pytest.approx(29, abs=0.3)
    assert decibels(raised[:, 50:200], plain[:, 50:200]) == pytest.approx(6, abs=0.3)


def tone_through(binding, arguments, cycles, count=4000):
    """What comes back of a steady tone of so many cycles per sample, over what was sent."""
    device = binding.Device(virtual("targets=,leakage=0,noise=-200,coherent=1", arguments))
    sending, receiving = (device.setupStream(direction, "CF32") for direction in (0, 1))
    device.activateStream(sending)
    when = device.getHardwareTime() + 200_000_000
    device.activateStream(receiving, 4, when)
    tone = (0.5 * np.exp(2j * np.pi * cycles * np.arange(count + 200))).astype(np.complex64)
    heard = np.empty_like(tone)
    device.writeStream(sending, [tone], tone.size, 4 | 2, when)
    assert device.readStream(receiving, [heard], tone.size, 0, 5_000_000).ret == tone.size
    return (heard / tone)[100:-100]


def test_phase_noise_has_its_size_and_its_corner(binding):
    ratios = tone_through(binding, "phase_noise=2,phase_noise_corner=20e3", 0.1, 200_000)
    phases = np.angle(ratios)
    assert np.abs(ratios) == pytest.approx(1, abs=1e-3)
    # Some 25,000 independent values give the deviation to 0.5%.
    assert np.degrees(phases.std()) == pytest.approx(2, rel=0.025)
    frequencies, densities = scipy.signal.welch(phases, 1e6, nperseg=1000, detrend=False)
    for middle in (4e3, 20e3, 100e3):
        near = np.abs(frequencies - middle) <= 2e3
        lorentzian = np.radians(2) ** 2 * (2 / np.pi) * 20e3 / (20e3**2 + frequencies[near] ** 2)
        assert np.mean(densities[near] / lorentzian) == pytest.approx(1, abs=0.15)


def test_an_image_and_an_offset_have_their_levels(binding):
    ratios = tone_through(binding, "image=-30,dc=-46", 0.1)
    # Over the tone, the offset turns at −0.1 cycles per sample and the image at −0.2.
    lines = np.abs(np.fft.fft(ratios)) / ratios.size
    expected = [1, 10 ** (-46 / 20) / 0.5, 10 ** (-30 / 20)]
    assert lines[[0, -400, -800]] == pytest.approx(expected, rel=1e-3)


def test_ripple_swings_the_gain_and_the_phase_twice_across_the_sample_rate(binding):
    for cycles in (-0.31, 0.07, 0.2):
        gain = tone_through(binding, "ripple_db=1,ripple_deg=10", cycles).mean()
        angle = 4 * np.pi * cycles
        expected = 1 + 0.12202 * np.cos(angle + 1) + 0.17453j * np.sin(angle + 0.4)
        assert gain == pytest.approx(expected, abs=1e-3)
