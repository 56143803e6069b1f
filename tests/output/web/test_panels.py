import base64

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.output.web import panels
from rsfsdr.stream.views import RangeVelocityMap
from tests.output.reports import report


def unpacked(text, dtype="<f8"):
    return np.frombuffer(base64.b64decode(text), dtype)


@pytest.mark.parametrize("shape", [(256, 256), (151, 2003), (7, 19), (1, 256)])
def test_every_peak_survives_the_reduction_at_its_range_and_velocity(shape):
    generator = np.random.default_rng(1)
    velocities, ranges = np.linspace(-3, 7, shape[0]), np.linspace(20, 900, shape[1])
    corners = [(0, 0), (0, -1), (-1, 0), (-1, -1)]
    for row, column in [*corners, *generator.integers(shape, size=(6, 2))]:
        power = np.zeros(shape, np.float32)
        power[row, column] = 30
        drawn = panels.range_velocity_map(RangeVelocityMap(power.T, ranges, velocities), report(0))
        image = unpacked(drawn["halfDecibels"], "u1").reshape(drawn["shape"])
        assert image.max() == 60
        assert np.all(np.array(image.shape) <= panels.MAP_SHAPE)
        (lit,) = np.argwhere(image)
        expected = {"velocity": velocities[row], "range": ranges[column]}
        for axis, (name, value) in enumerate(expected.items()):
            assert int(np.interp(value, drawn[name], (0, image.shape[axis]))) == lit[axis]


@pytest.mark.parametrize(
    ("preset", "offset", "frequency", "level"),
    [("sdr", -2.5e6, 5.7975e9, -20), ("sonar", 9e3, 9e3, -26.02), ("retune", 2.5e5, 2.5e5, -20)],
)
def test_the_spectrum_shows_a_tone_at_its_frequency_and_level(preset, offset, frequency, level):
    config = load_config(preset)
    tone = 0.1 * np.exp(2j * np.pi * offset / config.radio.sample_rate * np.arange(20_000))
    samples = tone.real.astype(np.float32) if preset == "sonar" else tone.astype(np.complex64)
    samples[77] = np.nan
    drawn = panels.spectrum(np.split(samples, [100, 7001]), config)
    decibels = unpacked(drawn["decibels"])
    assert unpacked(drawn["frequency"])[decibels.argmax()] == pytest.approx(frequency, abs=1)
    assert decibels.max() == pytest.approx(level, abs=0.01)


def test_the_hop_pattern_is_the_listed_code():
    config = load_config("paper", {"waveform.code": [-2.5, -0.5, -1.5, 2.5, 0.5, 1.5]})
    drawn = panels.hop_pattern(config.train())
    assert unpacked(drawn["frequency"]) == pytest.approx([15e6, 19e6, 17e6, 25e6, 21e6, 23e6])
    assert unpacked(drawn["time"]) == pytest.approx(4e-6 * np.arange(6))
