"""The LO's phase, read off a strong tone at the LO's own frequency."""

import numpy as np
import pytest
from scipy import signal, stats

from rsfsdr.simulator import Capture, simulate
from rsfsdr.simulator.markov import MarkovProcess
from tests.simulator.formulas import echo, fit, small, snr_db, snr_limit, times

RATE, N = 6e6, 3840
TONE = {"interferer_db": 120, "interferer_offset": 0}


def phase(cpis, **scene):
    return np.unwrap(np.angle(simulate(small(**TONE, **scene), cpis).astype(complex)))


def test_phase_noise_is_flat_up_to_its_corner_and_then_falls_as_one_over_f_squared():
    turned = phase(128, phase_noise_deg=0.5, phase_noise_corner=100e3)
    frequency, density = signal.welch(turned, RATE, nperseg=2048, detrend=False)
    # The Lorentzian, with the aliases that sampling folds onto it.
    aliases = frequency[:, None] + RATE * np.arange(-200, 201)
    line = np.sum(2 * np.radians(0.5) ** 2 / (np.pi * 100e3) / (1 + (aliases / 100e3) ** 2), axis=1)
    for low, high in ((2, 12), (25, 45), (100, 200), (600, 1000)):
        limit = 4 * np.sqrt(1.1 / (turned.size / 2048 * (high - low)))
        assert np.mean(density[low:high] / line[low:high]) == pytest.approx(1, abs=limit)


def test_a_linewidth_is_a_random_walk_within_cpis_and_across_them():
    turned = phase(256, linewidth=30)[: 256 * N + 1]
    for lag in (1, 240, N, 4 * N):
        steps = np.diff(turned[::lag]) / np.sqrt(2 * np.pi * 30 * lag / RATE)
        assert np.mean(steps**2) == pytest.approx(1, abs=4 * np.sqrt(2 / steps.size))
    seams = np.diff(turned)[N - 1 :: N] / np.sqrt(2 * np.pi * 30 / RATE)
    assert stats.kstest(seams, "norm").pvalue > 1e-3


@pytest.mark.parametrize("first", [0, 2**40])
@pytest.mark.parametrize("decay", [0.0, 1e-3, 0.02, 5.0])
def test_a_process_drawn_at_a_few_ticks_has_the_same_law(decay, first):
    ticks = np.array([3, 4, 40, 97])
    process = MarkovProcess(1, "test", decay, 100)
    values = np.concatenate([process.values(first + n, ticks) for n in range(500)])
    gaps = np.diff((100 * np.arange(500)[:, None] + ticks).ravel())
    variances = (1 - np.exp(-2 * decay * gaps)) / (2 * decay) if decay else gaps
    news = (values[1:] - np.exp(-decay * gaps) * values[:-1]) / np.sqrt(variances)
    for n in range(4):
        assert np.mean(news[n::4] ** 2) == pytest.approx(1, abs=4 * np.sqrt(2 / 500))
    assert abs(np.mean(news[1:] * news[:-1])) < 4 / np.sqrt(news.size)


def test_phase_noise_turns_the_pulses_when_nothing_lies_between_them():
    config = small(leakage_db=120, phase_noise_deg=0.5, phase_noise_corner=100e3)
    samples = simulate(config, 64)
    leakage, _ = fit(samples, echo(config, times(config, samples.size), 0))
    middles = np.angle(samples[12::240] / leakage[12::240], deg=True)
    assert middles.std() == pytest.approx(0.5, rel=4 / np.sqrt(2 * middles.size))


@pytest.mark.parametrize("first", [0, 10**8 * N])
def test_the_carrier_offset_drifts(first):
    drift = 5.0 if first else 4e5
    config = small(leakage_db=100, carrier_offset=11.6e3, carrier_drift=drift)
    pieces = Capture(config).pieces(first, first + 4 * N)
    samples = np.concatenate([piece.samples for piece in pieces])
    time = times(config, samples.size)
    cycles = (11.6e3 + drift * first / RATE) * time + drift * time**2 / 2
    model = echo(config, time, 0) * np.exp(-2j * np.pi * cycles.astype(float))
    assert snr_db(*fit(samples, model), 4) == pytest.approx(100, abs=snr_limit(4 * N))
