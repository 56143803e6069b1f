"""The receive elements: where each one is, and how its channel differs from the others.

A place is the complex number y + j·x, so that its angle is its azimuth.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Doubles, Products
from rsfsdr.simulator.seeding import uniform

#: A delay by part of a sample rings for about so many samples on each side.
_RINGING = 64


@dataclass(frozen=True)
class Element:
    """Without an array there is one, at the origin with the transmitter."""

    #: Of the wave.
    speed: float
    number: int = 0
    x: float = 0.0
    transmitter: float = 0.0
    #: Its channel's, as a factor, in radians and in seconds.
    gain: float = 1.0
    phase: float = 0.0
    cable: float = 0.0

    @property
    def turn(self) -> complex:
        return cmath.rect(1, self.phase)

    def delay(self, place: complex) -> float:
        """From the transmitter by way of a still point."""
        way = abs(place - 1j * self.transmitter) + abs(place - 1j * self.x)
        return way / self.speed + self.cable

    def response(self, frequency: ArrayLike, sine: float) -> Products:
        """To a plane wave from sin(azimuth): exp(jφ − j2πf·(cable − x·sin(azimuth)/c))."""
        cycles = np.multiply(frequency, self.cable - self.x * sine / self.speed)
        return np.asarray(np.exp(1j * (self.phase * np.sign(frequency) - math.tau * cycles)))

    def margin(self, rate: float) -> int:
        """The samples by which a plane wave may come early or late."""
        return math.ceil((abs(self.x) / self.speed + self.cable) * rate) + _RINGING

    def receive(self, wave: NDArray[Any], sine: float, rate: float, center: float) -> Products:
        """Plane waves that have these rows of samples at the origin, with a ``margin`` each way."""
        margin = self.margin(rate)
        size = fft.next_fast_len(count := wave.shape[-1] + 2 * margin)
        offsets, spectrum = fft.fftfreq(size), fft.fft(wave, size)
        later = np.exp(-1j * math.tau * margin * offsets)
        spectrum *= self.response(center + offsets * rate, sine) * later
        return np.asarray(fft.ifft(spectrum, overwrite_x=True)[..., :count])


def elements_of(config: Config) -> list[Element]:
    scene, speed, zeros = config.scene, config.medium.speed, (0.0,) * config.elements
    if config.array is None:
        return [Element(speed)]
    gains = [10 ** (level / 20) for level in scene.channel_gain_db or zeros]
    phases = map(math.radians, scene.channel_phase_deg or zeros)
    rows = zip(config.array.positions, gains, phases, scene.channel_delay or zeros, strict=True)
    return [
        Element(speed, number, x, config.array.transmitter, *channel)
        for number, (x, *channel) in enumerate(rows)
    ]


def azimuths(seed: int, name: str, count: int) -> Doubles:
    """Evenly at random from −π/2 to π/2."""
    return math.pi * (uniform(seed, f"{name} azimuths", count) - 0.5)


def direction(seed: int, name: str) -> float:
    """sin(azimuth) of a far source."""
    return math.sin(azimuths(seed, name, 1)[0])
