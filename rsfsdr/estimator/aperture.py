"""What an array can tell of azimuth at some carriers: its units, its window and its beams.

A change δu of the azimuth's sine turns element c by 2π·f·q_c·δu. As for the other parameters,
distances are in radians of RMS phase; see ``decision.space``.
"""

import cmath
import math
from functools import lru_cache

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.estimator.geometry import Geometry
from rsfsdr.simd.arrays import Doubles, Products

#: The share of an echo that its best beam is sure to show. Two elements then take three beams.
BEAM_LOSS = 0.72
#: The pitch at which the beams are laid out, in radians.
_PITCH = 0.02
#: An array may resolve so many radians of azimuth, which is one of some 300 wavelengths.
_MOST_RADIANS = 2000
#: Lobes that are this alike share their peaks of noise, at any usual threshold.
_TWIN = 0.95


class Aperture:
    """For carriers from ``low`` to ``high`` hertz, and echoes from the delay ``nearest`` on."""

    def __init__(self, geometry: Geometry, low: float, high: float, nearest: float) -> None:
        self.geometry, places = geometry, geometry.line.elements[0]
        self._carriers, carrier = np.linspace(low, high, 5), (low + high) / 2
        #: The change of the sine that turns the elements by one radian.
        self.unit = 1 / (math.tau * carrier * float(places.std()))
        self._slopes: list[float] = (math.tau * carrier * places).tolist()
        #: The largest sine that an echo can seem to have. Unknown phases may imitate any.
        closest = float(np.diff(np.sort(places)).min())
        self.horizon = 1.0 if geometry.calibrated else max(1 / (2 * carrier * closest), 1.0)
        if 2 * self.horizon / self.unit > _MOST_RADIANS:
            raise InputError(
                f"array.positions span {np.ptp(places) * carrier:.3g} wavelengths, with two of "
                f"them {closest * carrier:.3g} apart; that needs too many beams. Give metres."
            )
        low, high = geometry.window if geometry.calibrated else (-1.0, 1.0)
        #: Beyond ±90° there is nothing to tell a target from, so those are no edges.
        self.edges = low if low > -1 else -math.inf, high if high < 1 else math.inf
        count = math.ceil(self.horizon / self.unit / _PITCH)
        sines, aperture = np.linspace(-1, 1, 2 * count + 1) * self.horizon, float(np.ptp(places))
        near = max(nearest, geometry.line.constants[3] + 4 * aperture)
        steerings = [self._steering(delay, sines) for delay in (near, 1e6 * aperture + near)]
        #: The sines of the search's beams. A grating lobe needs none of its own.
        self.beams = sines[_cover(steerings)]
        twins = np.flatnonzero(np.diff((_likeness(steerings[1:], 0) > _TWIN) * 1) > 0)
        period = float(sines[twins[0]] - sines[0]) / self.unit + 0.2 if twins.size else math.inf
        # An echo is in the window up to 4 deviations past each edge, which is 0.6 radians.
        window = min(
            (self.edges[1] - self.edges[0]) / self.unit + 1.2, 2 * self.horizon / self.unit
        )
        #: The length in radians over which noise has peaks of its own.
        self.depth = min(window, period)

    def pattern(self, apart: float) -> float:
        """The amplitude of a beam at a sine so far from its own, in the middle of the band."""
        return abs(sum(cmath.rect(1.0, slope * apart) for slope in self._slopes)) / len(
            self._slopes
        )

    def _steering(self, delay: float, sines: Doubles) -> Products:
        """Of unit norm, as [sine, channel and carrier]."""
        offsets = self.geometry.offsets(np.full(sines.size, delay), sines)
        phasors = np.exp(1j * math.tau * offsets[:, :, None] * self._carriers)
        return np.asarray(phasors.reshape(sines.size, -1) / math.sqrt(phasors[0].size))


def _likeness(steerings: list[Products], index: int) -> Doubles:
    """The array's power pattern about one sine: the least of those at these ranges."""
    return np.asarray(np.min([np.abs(one @ one[index].conj()) ** 2 for one in steerings], axis=0))


def _cover(steerings: list[Products]) -> list[int]:
    """From left to right, each beam lies as far on as still shows the first sine that is left."""
    left, beams = np.ones(len(steerings[0]), np.bool_), []
    while left.any():
        first = int(left.argmax())
        shown = np.r_[_likeness(steerings, first)[first:] >= BEAM_LOSS, False]
        beams.append(first + int(shown.argmin()) - 1)
        left &= _likeness(steerings, beams[-1]) < BEAM_LOSS
        left[first : beams[-1] + 1] = False
    return beams


#: The plans of all codes share one.
aperture_of = lru_cache(16)(Aperture)
