"""Cars, walkers, drones and hands, as sums of scatterers that move about a target's course.

Each scatterer has a share of the power and a phase of its own. Outdoors it is also reached by way
of the ground. For heights h and H, that multiplies its echo by

    (1 + Γ·exp(−j2πf·Δ/c))²,    Δ = 2·h·H/R.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rsfsdr.config import Config
from rsfsdr.config.scene import Target
from rsfsdr.simd.arrays import Doubles, Products
from rsfsdr.simulator.seeding import phasors, uniform

#: Γ of a rough road, and the antenna's height H in metres.
_GROUND, _ANTENNA = -0.3, 1.5
#: No scatterer is further from its target's course, in metres.
LONGEST = 3.0

Draw = Callable[[str, int], Doubles]


@dataclass(frozen=True, eq=False)
class Body:
    """A scatterer lies place + swing·sin(rate·t + start) + lag·(the target's swing) off the course.

    That is along its heading. Seen from above, it also lies side + orbit·cos(rate·t + start) to the
    right. All is in metres and seconds. A body whose heights are all 0 has no ground bounce.
    """

    shares: Doubles
    places: Doubles
    swings: Doubles
    rates: Doubles
    starts: Doubles
    heights: Doubles
    lags: Doubles
    sides: Doubles
    orbits: Doubles
    turns: Products
    target: Target

    def offsets(self, times: Doubles) -> Doubles:
        """As [scatterer, time]."""
        swing = (self.target.swing or 0.0) * np.sin(
            math.tau / (self.target.swing_period or 1) * times
        )
        own = self.swings[:, None] * np.sin(np.outer(self.rates, times) + self.starts[:, None])
        return np.asarray(self.places[:, None] + own + np.outer(self.lags, swing))

    def layout(self, times: Doubles) -> Products:
        """As [scatterer, time], ahead + j·right, without the lag."""
        angles = self.rates[:, None] * times + self.starts[:, None]
        ahead = self.places[:, None] + self.swings[:, None] * np.sin(angles)
        return np.asarray(
            ahead + 1j * (self.sides[:, None] + self.orbits[:, None] * np.cos(angles))
        )

    def centre(self, start: float, seconds: float) -> tuple[float, float]:
        """How much further the power's centre is at a CPI's start, and how much faster in it."""
        first, last = (self.shares @ self.offsets(np.array([start, start + seconds]))).tolist()
        return first, (last - first) / seconds

    def gains(self, ranges: Doubles, start: float, wavelengths: Doubles) -> Products:
        """At these [scatterer, pulse]. Their powers add up to 1 at the range of the ``start``."""
        first = np.abs(self._bounce(start + self.places[:, None], wavelengths)) ** 2
        sizes = np.sqrt(self.shares / float(self.shares @ first.mean(axis=1))) * self.turns
        return np.asarray(sizes[:, None] * self._bounce(ranges, wavelengths))

    def _bounce(self, ranges: Doubles, wavelengths: Doubles) -> Products:
        detours = 2 * _ANTENNA * self.heights[:, None] / np.hypot(ranges, _ANTENNA)
        return np.asarray((1 + _GROUND * np.exp(-1j * math.tau * detours / wavelengths)) ** 2)


def body_of(config: Config, number: int, speed: float) -> Body | None:
    """That of this one of ``scene.targets``, which moves at so many m/s. None for a point."""
    target, seed = config.scene.targets[number], config.scene.seed
    if target.kind == "point":
        return None

    def draw(name: str, count: int) -> Doubles:
        return uniform(seed, f"{target.kind} {number} {name}", count)

    rows = np.vstack(_PARTS[target.kind](draw, abs(speed)))
    shares, places, swings, rates, starts, heights, lags, sides, orbits = rows.T
    turns = phasors(seed, f"{target.kind} {number} phases", len(rows))
    sides = sides - shares @ sides
    return Body(shares, places, swings, rates, starts, heights, lags, sides, orbits, turns, target)


def _parts(
    *columns: Doubles | float, sides: Doubles | float = 0.0, orbits: Doubles | float = 0.0
) -> Doubles:
    """A row for each scatterer, with the first fields of ``Body``; the others are 0."""
    return np.column_stack(
        np.broadcast_arrays(*columns, *[0.0] * (7 - len(columns)), sides, orbits)
    )


def _car(draw: Draw, speed: float) -> list[Doubles]:
    """Ten points on 4.5 m by 1.8 m that rock by 0.05 m/s RMS, and eight on wheels 64 cm high."""
    shares, places = -np.log1p(-draw("powers", 10)), 4.5 * draw("places", 10)
    shares, rates = 0.95 * shares / shares.sum(), 1 + 2 * draw("rates", 10)
    places, starts = places - places @ shares / 0.95, math.tau * draw("starts", 18)
    axles, radii = np.repeat([-1.35, 1.35], 4), 0.08 + 0.17 * draw("radii", 8)
    return [
        _parts(
            shares,
            places.clip(-2.7, 2.7),
            0.07 / rates,
            rates,
            starts[:10],
            0.3 + draw("heights", 10),
            sides=1.8 * draw("sides", 10) - 0.9,
        ),
        _parts(
            0.05 / 8, axles, radii, speed / 0.32, starts[10:], 0.32, sides=np.tile([-0.8, 0.8], 4)
        ),
    ]


def _walker(draw: Draw, speed: float) -> list[Doubles]:
    """Torso and head bob at twice the stride rate. Thighs, shins, feet and arms swing at it."""
    stride, start = (
        math.tau * (0.85 + 0.1 * draw("rate", 1).item()),
        math.tau * draw("start", 1).item(),
    )
    places, sides = 0.2 * draw("places", 10) - 0.1, np.repeat([1.0, -1.0], 4)
    swings = sides * np.tile([0.3, 0.65, 1.0, -0.45], 2) * min(speed / stride, 0.6)
    return [
        _parts(
            np.array([0.48, 0.12]), places[:2], 0.02, 2 * stride, 2 * start, np.array([1.2, 1.65])
        ),
        _parts(
            0.05,
            places[2:],
            swings,
            stride,
            start,
            np.tile([0.7, 0.3, 0.08, 1.0], 2),
            sides=sides * np.tile([0.1, 0.1, 0.1, 0.25], 2),
        ),
    ]


def _drone(draw: Draw, _speed: float) -> list[Doubles]:
    """A body 10 m up, and four rotors with three points on each of two blades of 11 cm."""
    hubs, rates = np.array([-0.12, -0.12, 0.12, 0.12]), math.tau * (80 + 20 * draw("rates", 4))
    radii = np.tile(np.array([-3, -2, -1, 1, 2, 3]) * 0.11 / 3, 4)
    starts = math.tau * draw("starts", 4)
    return [
        _parts(0.95, 0.0, 0.0, 0.0, 0.0, 10.0),
        _parts(
            0.05 / 24,
            hubs.repeat(6),
            radii,
            rates.repeat(6),
            starts.repeat(6),
            10.0,
            sides=np.tile([-0.12, 0.12], 2).repeat(6),
            orbits=radii,
        ),
    ]


def _hand(draw: Draw, _speed: float) -> list[Doubles]:
    """A palm, four fingers that move 4 mm of their own, and a forearm that swings half as far."""
    rates, starts = math.tau * (0.5 + 1.5 * draw("rates", 4)), math.tau * draw("starts", 4)
    return [
        _parts(0.7, 0.0),
        _parts(
            0.05,
            0.08 * draw("places", 4) - 0.04,
            0.004,
            rates,
            starts,
            sides=np.linspace(-0.04, 0.04, 4),
        ),
        _parts(0.1, 0.25, 0.0, 0.0, 0.0, 0.0, -0.5),
    ]


_PARTS = {"car": _car, "walker": _walker, "drone": _drone, "hand": _hand}
