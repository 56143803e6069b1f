"""The test rig itself: its physics against the closed form, and its imitations."""

import numpy as np
import pytest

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
