"""Each compiled kernel of the front end against a plain NumPy twin."""

import numpy as np
import pytest

from rsfsdr.simulator.kernels import add_image, add_pulses, add_tone, occupied, quantise
from rsfsdr.simulator.ziggurat import normals


def samples(seed, count=1003):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64)


def test_the_ziggurat_gives_numpy_s_values():
    expected = np.random.Generator(np.random.SFC64(5)).standard_normal(2_000_000, np.float32)
    values = np.zeros_like(expected)
    normals(np.random.SFC64(5).state["state"]["state"], values[:-1])
    assert values[-1] == 0
    assert np.count_nonzero(np.abs(expected) > 3.66) > 400
    np.testing.assert_allclose(values[:-1], expected[:-1], rtol=2e-7, atol=0)


def test_pulses_within_the_samples_and_across_their_ends():
    rng, values = np.random.default_rng(6), np.zeros(700, np.complex64)
    places, lengths = np.array([-30.3, 77.0, 160.6, 400.9, 615.2, 660.5]), rng.uniform(70, 83, 6)
    gains, tilts = (
        size * samples(seed, 12).reshape(6, 2).astype(complex) for seed, size in ((7, 1), (8, 0.05))
    )
    frequencies = rng.uniform(-0.5, 0.5, (6, 2))
    add_pulses(
        values, places, lengths, 0.0, gains, tilts, frequencies, np.empty((0, 0)), frequencies
    )
    m = np.arange(700)[:, None, None] - places[:, None]
    x = np.clip(m / lengths[:, None], 0, 1)
    shape = 64 * (x - x**2) ** 3 + tilts * 192 * (x - x**2) ** 2 * (1 - 2 * x)
    expected = np.sum(gains * shape * np.exp(2j * np.pi * frequencies * m), axis=(1, 2))
    assert np.linalg.norm(values - expected) < 2e-7 * np.linalg.norm(expected)


def test_tone_and_image():
    values, tone = samples(1), samples(2)
    expected = values + (0.3 - 2j) * tone
    add_tone(values, tone, 0.3 - 2j)
    np.testing.assert_allclose(values, expected, atol=2e-6)
    add_image(values, 0.1 + 0.2j)
    np.testing.assert_allclose(values, expected + (0.1 + 0.2j) * expected.conj(), atol=4e-6)


def test_occupied():
    values, ticks = samples(3), np.empty(1003, np.int64)
    values.view(np.float32)[values.view(np.float32) < 0.5] = 0
    assert np.array_equal(ticks[: occupied(values, ticks)], np.flatnonzero(values))


@pytest.mark.parametrize("bits", [2, 8, 12, 24])
def test_quantise(bits):
    parts, step = samples(4).view(np.float32), 2.0 ** (1 - bits)
    expected = np.clip(np.rint(parts * 0.7 / step) * step, -1, 1 - step)
    quantise(parts, 0.7, step)
    assert np.array_equal(parts, expected)
    assert (parts.min(), parts.max()) == (-1, 1 - step)
