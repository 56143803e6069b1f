"""A line of receive elements, and the exact path of an echo to each of them.

A target lies ρ from the centre of the elements, at an azimuth whose sine is u. The element that
stands q from that centre hears it after

    τ_c = d(q_t) + d(q_c) − z_c,    d(q) = √(ρ² − 2·ρ·q·u + q²),

where q_t is the transmitter's place, and z_c the path that the channel's delays count from.
Lengths are in seconds of travel. A place's delay is the mean of the τ_c, whose error does not
correlate with that of u. The offsets Δ_c are what each channel adds to it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsfsdr.simd.arrays import Doubles
from rsfsdr.simd.compiler import brief_kernel, inline

#: The transmitter's q, the elements' centre from x = 0, the mean of the z_c, and the shortest path.
Constants = tuple[float, float, float, float]


class Line(NamedTuple):
    #: Each element's q, and its z_c less their mean, as [2, channel].
    elements: Doubles
    constants: Constants


@dataclass(frozen=True)
class Geometry:
    """Places are on the x axis, in seconds of travel."""

    positions: tuple[float, ...]
    transmitter: float
    #: The z_c. They are 0 where delays count from the start of the transmission.
    zeros: tuple[float, ...]
    #: The sines of the azimuths in which targets are looked for.
    window: tuple[float, float] = (-1.0, 1.0)
    #: The channels' phases are known to be alike, or have been measured.
    calibrated: bool = True
    #: A fixed delay that every echo has, but not the path that delays count from.
    lag: float = 0.0

    @cached_property
    def line(self) -> Line:
        centre, zeros = float(np.mean(self.positions)), np.array(self.zeros)
        places, transmitter = np.array(self.positions) - centre, self.transmitter - centre
        # Nearer than this a target would stand among the elements, where no azimuth is defined.
        shortest = abs(transmitter) + 2 * float(np.abs(places).max())
        zero = float(zeros.mean())
        return Line(
            np.stack([places, zeros - zero]), (transmitter, centre, zero - self.lag, shortest)
        )

    @cached_property
    def direct(self) -> Doubles:
        """The τ_c of the straight line from the transmitter."""
        return np.asarray(np.abs(np.array(self.positions) - self.transmitter) - self.zeros)

    @cached_property
    def reach(self) -> float:
        """The most by which any τ_c differs from the round trip from x = 0."""
        return max(map(abs, self.positions)) + abs(self.transmitter) + max(self.zeros)

    def offsets(self, delays: Doubles, sines: Doubles) -> Doubles:
        """Δ as [place, channel]."""
        return paths(*self.line, delays, sines)[:, :-2]

    def from_origin(self, delay: float, sine: float) -> tuple[float, float]:
        """The delay and the sine that one element would see at x = 0, beside the transmitter."""
        trip, seen = paths(*self.line, np.array([delay]), np.array([sine]))[0, -2:].tolist()
        return trip + self.lag, seen

    def delays(self, distance: float, sine: float) -> Doubles:
        """The τ_c of a target at this distance from x = 0."""
        places = np.array([self.transmitter, *self.positions])
        ways = np.hypot(distance * sine - places, distance * math.sqrt(1 - sine * sine))
        return np.asarray(ways[0] + ways[1:] - self.zeros + self.lag)


@inline
def fill_offsets(
    elements: Doubles, constants: Constants, delay: float, sine: float, out: Doubles
) -> float:
    """Write the Δ_c, and return ρ. Noise can take u beyond ±1, where the paths go on linearly.

    The target lies on an ellipse about the transmitter and the centre, which gives ρ in closed
    form. The elements' mean distance is a little more than ρ, and that is iterated.
    """
    (transmitter, _, zero, shortest), count = constants, elements.shape[1]
    path, seen = max(delay + zero, shortest), min(max(sine, -1.0), 1.0)
    across, excess, distance, mean = 1 - seen * seen, 0.0, 0.0, 0.0
    for _ in range(3):
        left = path - excess
        distance, mean = (left * left - transmitter**2) / (2 * (left - transmitter * seen)), 0.0
        for c in range(count):
            place = elements[0, c]
            out[c] = math.sqrt((distance - place * sine) ** 2 + place * place * across)
            mean += out[c] / count
        excess = min(mean - distance, (path - abs(transmitter)) / 2)
    for c in range(count):
        out[c] -= mean + elements[1, c]
    return distance


@brief_kernel
def paths(elements: Doubles, constants: Constants, delays: Doubles, sines: Doubles) -> Doubles:
    """For each place its Δ_c, and then its round trip and its sine as seen from x = 0."""
    (_, centre, zero, shortest), count = constants, elements.shape[1]
    out = np.empty((delays.size, count + 2))
    for n in range(delays.size):
        distance = fill_offsets(elements, constants, delays[n], sines[n], out[n])
        seen = min(max(sines[n], -1.0), 1.0)
        x = centre + distance * seen
        radius = max(math.hypot(x, distance * math.sqrt(1 - seen * seen)), 1e-300)
        out[n, count] = 2 * radius + min(delays[n] + zero - shortest, 0.0)
        out[n, count + 1] = x / radius + sines[n] - seen
    return out
