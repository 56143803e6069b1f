"""The ways by which a pulse reaches the receiver: targets, clutter, leakage and the reference."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.simulator.seeding import phasors, uniform
from rsfsdr.waveform.kinematics import delay_of, stretch_of, velocity_of
from rsfsdr.waveform.train import PulseTrain

#: The SNR of the leakage when the receiver needs it and the scene does not give one.
DEFAULT_LEAKAGE_DB = 60.0


@dataclass(frozen=True)
class Path:
    """An echo of delay ``delay + cpi·drift``, whose ``amplitude`` is in units of the noise's σ."""

    delay: float
    stretch: float = 1.0
    amplitude: complex = 1.0
    drift: float = 0.0
    #: The first CPI without this echo, because the target has reached the radio.
    gone: float = math.inf

    def delay_in(self, cpi: float) -> float:
        return self.delay + cpi * self.drift


def target_tracks(config: Config) -> list[Path]:
    """Where each of ``scene.targets`` is in each CPI. Their amplitudes are left at 1."""
    speed, paths = config.medium.speed, []
    for number, target in enumerate(config.scene.targets):
        key = f"scene.targets.{number}"
        if abs(target.velocity or 0.0) > speed / 3:
            raise InputError(
                f"{key}.velocity must stay within ±{speed / 3:.6g} m/s, a third of medium.speed."
            )
        stretch = target.stretch or stretch_of(target.velocity or 0.0, speed)
        velocity = velocity_of(stretch, speed)
        delay = target.delay or delay_of(target.range or 0.0, velocity, speed)
        walk = config.cpi_seconds * (1 - stretch) / stretch
        if delay + walk < 0:
            raise InputError(
                f"{key} would pass through the radio within the first CPI; start it beyond "
                f"{-1.01 * velocity * config.cpi_seconds:.3g} m, or slow it down."
            )
        drift = walk if config.scene.motion == "continuous" else 0.0
        gone = math.floor(delay / -drift) if drift < 0 else math.inf
        paths.append(Path(delay, stretch, drift=drift, gone=gone))
    return paths


def echo_paths(config: Config) -> list[Path]:
    """Everything that receive channel 0 hears from the transmitter."""
    scene, train = config.scene, config.train()
    turns = phasors(scene.seed, "targets", len(scene.targets))
    paths = [
        replace(path, amplitude=turn * _amplitude(target.snr_db, _energy(train, path.stretch)))
        for path, target, turn in zip(target_tracks(config), scene.targets, turns, strict=True)
    ]
    paths += _clutter(config, _energy(train, 1.0))
    leakage_db = scene.leakage_db
    if leakage_db is None and config.origin == "direct":
        leakage_db = DEFAULT_LEAKAGE_DB
    if leakage_db is not None:
        paths.append(direct_path(config, "leakage", leakage_db))
    return paths


def direct_path(config: Config, name: str, snr_db: float) -> Path:
    turn = phasors(config.scene.seed, name, 1)[0]
    return Path(0.0, amplitude=turn * _amplitude(snr_db, _energy(config.train(), 1.0)))


def _clutter(config: Config, energy: float) -> list[Path]:
    seed, clutter = config.scene.seed, config.scene.clutter
    if clutter.range is None:
        span = np.maximum(config.window.delay, 0.0)
    else:
        span = 2 * np.array(clutter.range) / config.medium.speed
    delays = np.interp(uniform(seed, "clutter delays", clutter.count), (0, 1), span)
    levels = np.interp(uniform(seed, "clutter levels", clutter.count), (0, 1), clutter.snr_db)
    turns = phasors(seed, "clutter phases", clutter.count)
    return [
        Path(float(delay), amplitude=turn * _amplitude(level, energy))
        for delay, level, turn in zip(delays, levels, turns, strict=True)
    ]


def _energy(train: PulseTrain, stretch: float) -> float:
    """Σ|echo|² at amplitude 1, averaged over where the pulses fall between samples."""
    time = train.envelope.quadrature(max(1024, 8 * math.ceil(_cycles_across_tones(train))))
    # Simultaneous tones overlap in frequency, so their energies do not simply add.
    pulse = np.zeros(time.size, dtype=np.complex128)
    for carrier, gain in zip(train.carriers[0], train.gains[0], strict=True):
        pulse += gain * np.exp(2j * np.pi * (carrier - train.carriers[0, 0]) * time)
    power = float(np.mean(np.abs(pulse * train.envelope(time)) ** 2))
    return power * train.envelope.width * train.sample_rate * train.starts.size / stretch


def _cycles_across_tones(train: PulseTrain) -> float:
    return float(np.ptp(train.carriers[0])) * train.envelope.width


def _amplitude(snr_db: float, energy: float) -> float:
    return math.sqrt(10 ** (snr_db / 10) / energy)
