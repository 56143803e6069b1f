"""The ways by which a pulse reaches the receiver: targets, clutter, leakage and the reference."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from rsfsdr.config import Config
from rsfsdr.config.link import array_gain_db
from rsfsdr.config.scene import MOST_SNR_DB, Clutter, Target
from rsfsdr.errors import InputError
from rsfsdr.simd.arrays import Doubles, Products
from rsfsdr.simulator.bodies import Body
from rsfsdr.simulator.elements import Element, azimuths
from rsfsdr.simulator.motion import Motion, Steady, target_bodies, target_motions
from rsfsdr.simulator.seeding import phasors, uniform
from rsfsdr.waveform.kinematics import range_of
from rsfsdr.waveform.power import pulse_power
from rsfsdr.waveform.train import PulseTrain

#: The SNR of the leakage when the receiver needs it and the scene does not give one.
DEFAULT_LEAKAGE_DB = 60.0


@dataclass(frozen=True)
class Path:
    motion: Motion
    #: In units of the noise's σ.
    amplitude: complex
    #: Its number among the points of ``scene.foliage``, or −1.
    leaf: int = -1
    #: The delay at which it has that amplitude, and the one within which it grows no further.
    spreading: tuple[float, float] | None = None
    #: None for a point.
    body: Body | None = None

    def amplitudes(self, delays: Doubles) -> Products:
        """With spreading, they fall as 1/R²."""
        if self.spreading is None:
            return np.full(delays.shape, self.amplitude, np.complex128)
        start, least = self.spreading
        return np.asarray(self.amplitude * (start / np.maximum(delays, least)) ** 2, np.complex128)


def echo_paths(config: Config, element: Element) -> list[Path]:
    """Everything that this element hears from the transmitter, the targets first."""
    scene, train = config.scene, config.train()
    turns = phasors(scene.seed, "targets", len(scene.targets)) * element.turn
    motions = target_motions(config, element)
    paths = [
        _target_path(config, train, *parts)
        for parts in zip(scene.targets, motions, target_bodies(config), turns, strict=True)
    ]
    direct = leakage_paths(config, element)
    if scene.room.reverberates and direct:
        paths = [_spreading(path, direct[0]) for path in paths]
    clutter = _points(config, "clutter", scene.clutter, element)
    return paths + clutter + _points(config, "foliage", scene.foliage, element) + direct


def _target_path(
    config: Config,
    train: PulseTrain,
    target: Target,
    motion: Motion,
    body: Body | None,
    turn: complex,
) -> Path:
    (delay, stretch), speed = motion.place_in(0), config.medium.speed
    snr_db, spreading = (target.snr_db or 0.0) - array_gain_db(config.elements), None
    if config.link and target.rcs:
        law = config.link.echo(train, speed, target.rcs)
        # The automatic gain goes by this amplitude, so it is that of the nearest known range.
        start = range_of(delay, stretch, speed) - (target.swing or 0.0)
        nearest = max(target.loop[0] if target.loop else start, law.nearest)
        snr_db, spreading = law.snr_db(nearest), (2 * nearest / speed, 2 * law.nearest / speed)
    amplitude = turn * _amplitude(snr_db, _energy(train, stretch))
    return Path(motion, amplitude, spreading=spreading, body=body)


def leakage_paths(config: Config, element: Element) -> list[Path]:
    """The direct path, if there is one. Like an isolation, its level is that of each element."""
    leakage_db = config.scene.leakage_db
    if leakage_db is None and config.link:
        leakage_db = config.link.leakage_db(config.train())
        if leakage_db is not None and leakage_db > MOST_SNR_DB:
            raise InputError(
                f"link.isolation_db leaves a leakage of {leakage_db:.1f} dB over the noise, but "
                f"the simulator's limit is {MOST_SNR_DB} dB; raise it, or set scene.leakage_db."
            )
    if leakage_db is None and config.origin == "direct":
        leakage_db = DEFAULT_LEAKAGE_DB
    if leakage_db is None:
        return []
    amplitude = direct_path(config, "leakage", leakage_db).amplitude * element.turn
    return [Path(Steady(element.delay(1j * element.transmitter)), amplitude)]


def _spreading(path: Path, direct: Path) -> Path:
    """An echo that grows as it comes nearer, until it is as strong as the direct sound."""
    start, _ = path.motion.place_in(0)
    least = start * math.sqrt(min(abs(path.amplitude / direct.amplitude), 1.0))
    return replace(path, spreading=(start, least)) if start and not path.spreading else path


def direct_path(config: Config, name: str, snr_db: float) -> Path:
    turn = phasors(config.scene.seed, name, 1)[0]
    return Path(Steady(0.0), turn * _amplitude(snr_db, _energy(config.train(), 1.0)))


def _points(config: Config, name: str, points: Clutter, element: Element) -> list[Path]:
    seed, energy = config.scene.seed, _energy(config.train(), 1.0)
    if points.range is None:
        span = np.maximum(config.window.delay, 0.0)
    else:
        span = 2 * np.array(points.range) / config.medium.speed
    delays = np.interp(uniform(seed, f"{name} delays", points.count), (0, 1), span)
    levels = np.interp(uniform(seed, f"{name} levels", points.count), (0, 1), points.snr_db)
    turns = phasors(seed, f"{name} phases", points.count) * element.turn
    if config.array:
        places = map(cmath.rect, delays * element.speed / 2, azimuths(seed, name, points.count))
        delays, levels = (
            np.array([*map(element.delay, places)]),
            levels - array_gain_db(config.elements),
        )
    return [
        Path(Steady(float(delay)), turn * _amplitude(level, energy), n if name == "foliage" else -1)
        for n, (delay, level, turn) in enumerate(zip(delays, levels, turns, strict=True))
    ]


def _energy(train: PulseTrain, stretch: float) -> float:
    """Σ|echo|² at amplitude 1, averaged over where the pulses fall between samples."""
    power = float(pulse_power(train).mean())
    return power * train.envelope.width * train.sample_rate * train.starts.size / stretch


def _amplitude(snr_db: float, energy: float) -> float:
    return math.sqrt(10 ** (snr_db / 10) / energy)
