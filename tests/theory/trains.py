"""Pulse trains of every kind, each with an echo, for checks against their samples."""

from dataclasses import replace

import numpy as np

from rsfsdr.config import load_config
from rsfsdr.waveform.costas import all_arrays

DELAY, STRETCH = 1.48e-6, 0.91
FIRST_CODE = [-2.5, -0.5, -1.5, 2.5, 0.5, 1.5]
SECOND_CODE = [-0.5, -2.5, 2.5, 1.5, -1.5, 0.5]
SHORT = {"waveform.pulses": 16, "waveform.carrier": 5.80000123e9}


def paper_train(code, **keys):
    changes = {f"waveform.{key}": value for key, value in keys.items()}
    return load_config("paper", {"waveform.code": code} | changes).train()


def costas_trains():
    return [paper_train([hop - 2.5 for hop in array]) for array in all_arrays(6)]


def with_ripple(train):
    random = np.random.default_rng(3)
    shape = train.gains.shape
    ripple = random.uniform(0.3, 1.5, shape) * np.exp(1j * random.uniform(-1, 1, shape))
    return replace(train, gains=train.gains * ripple)


def unevenly_sent(train):
    """Host-paced retuning: the pulses lie side by side in the samples, but not in time."""
    waits = np.random.default_rng(4).uniform(1e-3, 5e-3, train.starts.size)
    return replace(train, starts=np.cumsum(waits) - waits[0])


def retuned():
    return load_config("retune", {"waveform.pulses": 24, "radio.sample_rate": 8e6}).train()


CASES = {
    "paper": lambda: (paper_train(FIRST_CODE), DELAY, STRETCH),
    "ofdm": lambda: (paper_train("ofdm"), DELAY, STRETCH),
    "rippled ofdm": lambda: (with_ripple(paper_train("ofdm")), DELAY, STRETCH),
    "hann": lambda: (paper_train("dumbbell", envelope="hann"), DELAY, STRETCH),
    "tukey": lambda: (paper_train("linear", envelope="tukey", taper=0.5), DELAY, STRETCH),
    "full duty": lambda: (paper_train("monotone", pulse_width=4e-6), DELAY, STRETCH),
    "rf": lambda: (load_config("sdr", SHORT).train(), 1.0007e-5, 1 - 2e-7),
    "rippled rf": lambda: (with_ripple(load_config("sdr", SHORT).train()), 1.0007e-5, 1 - 1e-9),
    "sonar": lambda: (load_config("sonar").train(), 0.0243, 1.0147),
    "retune": lambda: (retuned(), 2.003e-5, 1 - 2e-8),
    "uneven": lambda: (unevenly_sent(retuned()), 2.003e-5, 1 - 2e-8),
}


def unit_echo(train, delay, stretch):
    """Whole, with room on both sides, and of energy 1."""
    samples = train.shifted(train.length).echo(delay, stretch, 3 * train.length)
    return samples / np.linalg.norm(samples)
