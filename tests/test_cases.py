"""Recordings made by other programs and radios."""

import os
from pathlib import Path

import pytest

import rsfsdr
from tests.system import need

CASES = Path(__file__).parent / "data" / "cases"


def strongest(folder, recording, config):
    return next(rsfsdr.replay(folder / recording, folder / config)).detections[0]


def test_gr_radar_s_target_simulator():
    """It was asked for 1234.5 m, but takes the speed of light as 3e8."""
    found = strongest(CASES, "gr-radar.cf32", "gr-radar.toml")
    assert found.range_m == pytest.approx(1233.6, abs=0.3)
    assert found.velocity_mps == pytest.approx(42.0, abs=0.3)


def test_a_ping_that_sox_stretched_and_delayed():
    found = strongest(CASES, "sonar.wav", "sonar.toml")
    assert found.range_m == pytest.approx(4.2, abs=0.0005)
    assert found.velocity_mps == pytest.approx(-2.5, abs=0.002)


@pytest.mark.parametrize(
    ("frequency", "delay", "hertz"), [(906, 1.40, 1.0), (1196, 1.40, 1.0), (2656, 1.50, 1.2)]
)
def test_the_costas_sequences_of_ft8_stations_off_the_air(frequency, delay, hertz):
    """The recording and its decodes are test/wav/191111_110615 of Kārlis Goba's ft8_lib."""
    need("RSFSDR_CASES" in os.environ, "RSFSDR_CASES does not name a folder with ft8.wav")
    folder, name = Path(os.environ["RSFSDR_CASES"]), f"ft8-{frequency}.toml"
    found = strongest(folder, "ft8.wav", name)
    carrier = rsfsdr.load_config(folder / name).waveform.carrier
    assert found.delay_s == pytest.approx(delay, abs=0.08)
    assert found.stretch * carrier == pytest.approx(frequency, abs=hertz)
    assert frequency != 2656 or "misfit" in found.warnings
