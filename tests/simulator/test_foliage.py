import numpy as np
import pytest
from scipy import signal, stats

from rsfsdr.config import load_config, with_overrides
from rsfsdr.simulator import simulate
from rsfsdr.simulator.foliage import Wind
from tests.simulator.formulas import C, echo, small, times

WAVELENGTH = C / 5.8e9


def test_half_of_the_power_is_still_and_half_is_gaussian_with_billingsleys_spectrum():
    wind = Wind(load_config("street", {"scene.foliage.count": 100}))
    gains = wind.gains(1e5 + np.arange(4096) * 4e-3)
    moving = gains - np.sqrt(0.5)
    apart = (2 * moving[::256]).ravel()
    for part in (apart.real, apart.imag):
        assert stats.kstest(part, "norm").pvalue > 1e-3
    assert abs(np.mean(apart**2)) < 4 * np.sqrt(8 / apart.size)
    assert abs(np.mean(apart[1:] * apart[:-1].conj())) < 4 * 2 / np.sqrt(apart.size)
    frequency, density = signal.welch(
        moving, 250, nperseg=1024, detrend=False, return_onesided=False, axis=0
    )
    velocity = frequency * WAVELENGTH / 2
    ratio = density.mean(axis=1) * 2 / WAVELENGTH / (0.5 * 8 / 2 * np.exp(-8 * np.abs(velocity)))
    # Down to 60 dB under the peak, on both sides.
    for middle in (-1.6, -0.8, -0.2, 0.2, 0.8, 1.6):
        band = ratio[np.abs(velocity - middle) < 0.1]
        assert band.mean() == pytest.approx(1, abs=4 * np.sqrt(1.2 / (400 * band.size)))


def test_a_points_echo_has_its_snr_and_sways_from_pulse_to_pulse_and_across_cpis():
    config = small(foliage={"count": 1, "range": [900, 900], "snr_db": [100, 100], "beta": 0.3})
    config = with_overrides(config, {"waveform.code_period": 1})
    samples = simulate(config, 32)[: 32 * 3840].reshape(32, 16, 240)
    model = echo(config, times(config, 3840), 900).reshape(16, 240)
    noise = np.sqrt(np.mean(np.abs(samples[..., 100:]) ** 2))
    gains = (
        np.sum(samples * model.conj(), axis=2).ravel() * 16 / np.linalg.norm(model) / noise / 1e5
    )
    ratio = gains / Wind(config).gains(np.arange(512) * 40e-6)[:, 0]
    assert np.abs(gains - gains.mean()).max() > 0.3
    assert abs(ratio.mean()) == pytest.approx(1, abs=2 / np.sqrt(512 * 140))
    assert ratio.std() < 1e-3
