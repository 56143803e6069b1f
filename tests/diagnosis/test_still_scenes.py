"""An empty street is no fault of the config, and a fault is no empty street."""

import numpy as np
import pytest

import rsfsdr
from benchmarks.faults import Case, diagnosed
from rsfsdr.config import with_overrides
from rsfsdr.diagnosis.coherence import stands_still

EMPTY = {
    "waveform.pulses": 32,
    "waveform.slots": 8,
    "waveform.step": 1e6,
    "search.range": [0, 3000],
    "search.clutter": "remove",
    "scene.targets": [],
    "scene.clutter": {"count": 5, "range": [5, 400], "snr_db": [45, 60]},
}


def street(seed, **scene):
    keys = {f"scene.{key}": value for key, value in scene.items()}
    return rsfsdr.load_config("sdr", EMPTY | keys | {"scene.seed": seed})


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("scene", [{}, {"bursts": {"power_db": 30, "length": 20e-6}}])
def test_overlapping_clutter_is_blamed_on_nothing_else(seed, scene):
    config = street(seed, **scene)
    watchdog, _ = diagnosed(Case(config, rsfsdr.simulate(config, 6), config))
    assert [finding.cause for finding in watchdog.findings] == ["clutter"]


def turned(config, samples, hertz):
    return samples * np.exp(2j * np.pi * hertz * np.arange(samples.size) / config.radio.sample_rate)


FAULTS = {
    "seed": lambda config, _: rsfsdr.simulate(with_overrides(config, {"waveform.seed": 42}), 4),
    "mirrored": lambda _, samples: samples.conj(),
    "an LO that is off": lambda config, samples: turned(config, samples, 1.3e3),
    "off by whole PRFs": lambda config, samples: turned(config, samples, 3e6),
    "a late start": lambda config, samples: np.roll(samples, 7 * config.pri_samples // 10),
    "a PRI late": lambda config, samples: np.roll(samples, config.pri_samples),
    "noise": lambda config, _: rsfsdr.simulate(
        rsfsdr.load_config("sdr", {"waveform.pulses": 32, "scene.targets": []}), 4
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_does_not_pass_for_a_still_scene(fault):
    config = street(1, leakage_db=70)
    samples = rsfsdr.simulate(config, 4)
    assert stands_still(samples, config, 0)
    assert not stands_still(FAULTS[fault](config, samples), config, 0)


def test_a_mover_beyond_the_window_of_a_still_scene_is_found():
    config = street(1, leakage_db=70, targets=[{"range": 4000, "velocity": 20, "snr_db": 35}])
    watchdog, _ = diagnosed(Case(config, rsfsdr.simulate(config, 8), config))
    assert [finding.cause for finding in watchdog.findings] == ["range"]
