"""A target seen from above, at the place y + j·x, and a wave's way to one element.

    p(t) = R0·exp(j·azimuth) + exp(j·heading)·(v0·t + a·t²/2 + A·sin(2πt/P) + j·B·cos(2πt/P))

A wave meets it at the time m, so it left |p(m) − transmitter|/c before, and arrives
|p(m) − element|/c after.
"""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsfsdr.simd.arrays import Doubles, Products
from rsfsdr.simulator.bodies import Body
from rsfsdr.simulator.elements import Element
from rsfsdr.simulator.trajectory import Trajectory


@dataclass(frozen=True)
class Course(Trajectory):
    #: In radians.
    azimuth: float
    heading: float
    cross_swing: float
    element: Element
    #: The ranges within which a constant velocity keeps it.
    loop: tuple[float, float] | None

    def place_at(self, time: ArrayLike, body: Body | None = None) -> Products:
        """With a body, that of each scatterer, as [scatterer, time]."""
        t = np.clip(time, self.lap[0] if self.lap else 0.0, self.end)
        way = t * (self.velocity + t * self.acceleration / 2) + 0j
        if self.widest:
            angle = math.tau / self.period * t
            swing = self.swing * np.sin(angle) + 1j * self.cross_swing * np.cos(angle)
            way = way + (swing if body is None else swing * (1 + body.lags[:, None]))
        if body:
            way = way + body.layout(t)
        return np.asarray(cmath.rect(self.range, self.azimuth) + cmath.rect(1, self.heading) * way)

    def range_at(self, time: ArrayLike) -> Doubles:
        return np.asarray(np.abs(self.place_at(time)))

    def velocity_at(self, time: float) -> float:
        """Its part along the line of sight."""
        rate = math.tau / self.period
        own = super().velocity_at(time) - 1j * self.cross_swing * rate * math.sin(rate * time)
        return (own * cmath.rect(1, self.heading - cmath.phase(self.place_at(time).item()))).real

    def centre(self, body: Body | None, start: float, seconds: float) -> tuple[float, float, float]:
        """As ``Body.centre``, and the azimuth in degrees at the CPI's middle.

        A line of elements sees what is behind it as its mirror image in front.
        """
        times = start + seconds * np.array([0.0, 0.5, 1.0])
        places = np.atleast_2d(self.place_at(times, body))
        shares = body.shares if body else np.ones(1)
        first, _, last = (shares @ (np.abs(places) - self.range_at(times))).tolist()
        azimuth = shares @ np.arctan2(places[:, 1].imag, np.abs(places[:, 1].real))
        return first, (last - first) / seconds, math.degrees(azimuth)

    def round_trip(self, time: ArrayLike, leaving: bool, body: Body | None = None) -> Doubles:
        element = self.element
        known, other = (element.transmitter, element.x)[:: 1 if leaving else -1]
        time = np.subtract(time, 0.0 if leaving else element.cable)
        one_way = self.one_way(lambda t: np.abs(self.place_at(t, body) - 1j * known), time, leaving)
        met = self.place_at(time + (one_way if leaving else -one_way), body)
        return np.asarray(one_way + np.abs(met - 1j * other) / self.speed + element.cable)

    @cached_property
    def lap(self) -> tuple[float, float] | None:
        """When it enters its loop and when it leaves it: the roots of |p(t)| = R around t = 0."""
        # A slower one never leaves, and the times would overflow.
        if not (self.loop and abs(self.velocity) > 1e-30):
            return None
        # Along its straight road, from the point that is nearest to the radio.
        start = cmath.rect(self.range, self.azimuth - self.heading)
        near, far = (math.sqrt(max(end**2 - start.imag**2, 0.0)) for end in self.loop)
        passes = self.loop[0] <= abs(start.imag)
        ends = (-far, far) if passes else (math.copysign(end, start.real) for end in (near, far))
        enters, leaves = sorted((end - start.real) / self.velocity for end in ends)
        return enters, leaves

    @property
    def widest(self) -> float:
        return max(self.swing, self.cross_swing)

    @cached_property
    def collision(self) -> float:
        """Only a target that keeps to its line of sight can hit the radio."""
        misses = self.loop or self.heading != self.azimuth
        return math.inf if misses else super().collision
