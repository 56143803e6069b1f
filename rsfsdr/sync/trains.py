"""Pulse trains that reach over several CPIs, or that arrive late."""

import math
from dataclasses import replace

import numpy as np

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Doubles, Integers
from rsfsdr.waveform.train import PulseTrain


def joined_train(config: Config, code: int, history: int) -> PulseTrain:
    """A CPI's train, with the pulses of so many earlier ones at negative times."""
    count = config.waveform.pulses
    return pulses_of(config, code, np.arange(-history * count, count))


def pulses_of(config: Config, code: int, numbers: Integers) -> PulseTrain:
    """Pulses by their rising numbers, which count from the first one of the CPI with this code."""
    cpis, within = np.divmod(numbers, config.waveform.pulses)
    parts = [(config.train(code + cpi), within[cpis == cpi]) for cpi in sorted(set(cpis.tolist()))]
    positions = (numbers * config.pri_samples).astype(np.float64)
    return replace(
        parts[0][0],
        starts=positions / config.radio.sample_rate,
        positions=positions,
        carriers=np.concatenate([train.carriers[rows] for train, rows in parts]),
        gains=np.concatenate([train.gains[rows] for train, rows in parts]),
        los=np.concatenate([train.los[rows] for train, rows in parts]),
    )


def lagged(train: PulseTrain, lags: Doubles) -> PulseTrain:
    """Each pulse so many samples later. The LO still moves when it did, so the dwell is shorter."""
    dwell = train.dwell and max(train.dwell - max(math.floor(lags.max()), 0), 1)
    return replace(train, positions=train.positions + lags, dwell=dwell)
