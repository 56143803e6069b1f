"""Each compiled kernel of the front end against a plain NumPy twin."""

import numpy as np
import pytest

from rsfsdr.simulator.kernels import add_image, add_tone, occupied, quantise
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
