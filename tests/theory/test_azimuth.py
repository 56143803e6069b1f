"""An array's bound and pattern, against its sampled echoes."""

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.theory.azimuth import Beam
from tests.theory.trains import SHORT

C = 299_792_458.0
WAVELENGTH = C / 5.8e9


def echoes(train, speed, positions, transmitter, range_, stretch, azimuth):
    """Those of all elements, one after another, with an energy of 1."""
    x, y = range_ * np.sin(np.radians(azimuth)), range_ * np.cos(np.radians(azimuth))
    ways = np.hypot(x - transmitter, y) + np.hypot(x - np.array(positions), y)
    # A delay is longer than the way by c/(c − v).
    delays = ways / speed * (1 + stretch) / (2 * stretch)
    samples = np.concatenate([train.echo(delay, stretch, 2 * train.length) for delay in delays])
    return samples / np.linalg.norm(samples)


def beam_of(train, speed, positions, transmitter, range_, stretch, azimuth):
    delay = range_ / speed * (1 + stretch) / stretch
    return Beam(train, (delay, stretch, azimuth), positions, transmitter, speed)


@pytest.mark.parametrize(
    ("preset", "positions", "transmitter", "place"),
    [
        ("sdr", [0, WAVELENGTH / 2], 0, (900, 1 - 2e-7, -60)),
        ("sdr", [-0.1, 0, 0.02, 0.3], 0.5, (60, 1, 20)),
        # So near that the wave's curvature ties the azimuth to the range.
        ("sdr", [0, 3], -1, (6, 1, 35)),
        ("desk", [-0.05, 0.05], 0, (0.4, 0.999, -15)),
        ("desk", [-0.15, 0.02, 0.1], 0.2, (0.2, 1, 55)),
    ],
)
def test_the_bound_is_that_of_the_numerical_fisher_matrix(preset, positions, transmitter, place):
    config = load_config(preset, SHORT if preset == "sdr" else {})
    train, speed, snr = config.train(), config.medium.speed, 300
    wavelength, array = speed / config.waveform.carrier, (train, speed, positions, transmitter)
    steps = 1e-5 * np.array([wavelength, 1 / (config.waveform.carrier * config.cpi_seconds), 1])
    steps[1] *= 100
    samples = echoes(*array, *place)
    slopes = [
        (echoes(*array, *(place + step)) - echoes(*array, *(place - step))) / 2
        for step in np.diag(steps)
    ]
    columns = np.array([*slopes, samples, 1j * samples])
    variance = np.linalg.inv(2 * snr * (columns.conj() @ columns.T).real)[2, 2] * steps[2] ** 2
    assert beam_of(*array, *place).deviation(snr) == pytest.approx(np.sqrt(variance), rel=2e-3)


def test_two_far_elements_have_the_textbook_beam_and_lobes():
    train = load_config("sdr").train()
    beam = beam_of(train, C, [0, 3 * WAVELENGTH], 0, 1e5, 1, 0)
    assert beam.width() == pytest.approx(2 * np.degrees(np.arcsin(1 / 12)), rel=1e-4)
    lobes, orders = beam.grating_lobes((-30, 60)), np.array([-1, 1, 2])
    azimuths = np.degrees(np.arcsin(orders / 3))
    assert [lobe.azimuth_deg for lobe in lobes] == pytest.approx(azimuths, abs=1e-3)
    # Each element is half of `order` cycles off, so 1 − ρ² = (π·order·bandwidth/carrier)².
    bandwidth = np.hypot(train.carriers.std(), train.envelope.rms_bandwidth)
    drops = -4.343 * (np.pi * orders * bandwidth / 5.8e9) ** 2
    assert [lobe.by_hops_db for lobe in lobes] == pytest.approx(drops, rel=1e-3)
    assert beam_of(train, C, [0, WAVELENGTH / 2], 0, 1e5, 1, 10).grating_lobes((-90, 90)) == []


def test_a_lobe_has_its_level_and_wins_once_in_a_hundred_at_its_snr():
    array = load_config("desk").train(), 343, [-0.05, 0.05], 0
    true = echoes(*array, 0.4, 1, -15)
    (lobe,) = beam_of(*array, 0.4, 1, -15).grating_lobes((-20, 2))
    ranges = 0.4 + np.linspace(-2e-3, 2e-3, 21)
    height = max(abs(np.vdot(true, echoes(*array, r, 1, lobe.azimuth_deg))) for r in ranges)
    assert lobe.level_db == pytest.approx(20 * np.log10(height), abs=0.01)
    trials = 200_000
    noise = np.random.default_rng(1).normal(size=(2, trials, 2)) @ [1, 1j] / np.sqrt(2)
    right = 10 ** (lobe.resolved_snr_db / 20) + noise[0]
    wrong = height * right + np.sqrt(1 - height**2) * noise[1]
    # Four standard deviations, and 0.0004 for an SNR that is rounded to 0.1 dB.
    limit = 4 * np.sqrt(0.01 / trials) + 0.0004
    assert np.mean(np.abs(wrong) > np.abs(right)) == pytest.approx(0.01, abs=limit)


@pytest.mark.parametrize(("range_", "azimuth"), [(0, 0), (100, 90), (100, -90)])
def test_there_is_no_bound_on_the_line_of_the_elements(range_, azimuth):
    beam = beam_of(load_config("sdr").train(), C, [0, WAVELENGTH / 4], 0, range_, 1, azimuth)
    assert beam.deviation(100) is None
    assert beam.grating_lobes((-90, 90)) == []
