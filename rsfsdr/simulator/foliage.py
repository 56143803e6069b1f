"""Wind-blown clutter, in Billingsley's form.

Half of each point's power is still. The other half is complex Gaussian with the spectrum
exp(−β·|v|), so its autocorrelation is 1/(1 + (t/t0)²) with t0 = β·λ/4π. It is made as a sum of
white values, one every t0/4, each under the kernel 1/(1 + (2t/t0)²), whose transform is the root
of that spectrum.
"""

import math
from functools import lru_cache

import numpy as np

from rsfsdr.config import Config
from rsfsdr.simd.arrays import Doubles, Products, Singles
from rsfsdr.simulator.seeding import gaussian

_PER_T0 = 4
#: The kernel ends after so many values, under a Gaussian taper that keeps the spectrum's slope.
_REACH = 160
_TAPER = _REACH / 4
_PAGE = 128


def _kernel(distance: Singles) -> Singles:
    square = distance**2
    taper = np.exp(square / (-2 * _TAPER**2)) * (square < _REACH**2)
    return np.asarray(taper / (1 + square * (2 / _PER_T0) ** 2))


_SCALE = 0.5 / float(np.linalg.norm(_kernel(np.arange(-_REACH, _REACH, dtype=np.float32))))


class Wind:
    def __init__(self, config: Config) -> None:
        self._seed, self._count = config.scene.seed, config.scene.foliage.count
        wavelength = config.medium.speed / config.waveform.carrier
        self._spacing = config.scene.foliage.beta * wavelength / (4 * math.pi) / _PER_T0
        self._page = lru_cache(maxsize=8)(self._draw_page)

    def gains(self, times: Doubles) -> Products:
        """What each point's echo is multiplied by, as [time, point]. The mean power is 1."""
        places = times / self._spacing
        parts = np.zeros((times.size, 2 * self._count))
        reached = (places[:, None] + np.linspace(-_REACH, _REACH, 2 * _REACH // _PAGE + 2)) // _PAGE
        for page in np.unique(reached):
            near = np.flatnonzero(np.abs(places - (page + 0.5) * _PAGE) < _REACH + _PAGE / 2)
            distances = (places[near] - page * _PAGE)[:, None] - np.arange(_PAGE)
            parts[near] += _kernel(distances.astype(np.float32)) @ self._page(int(page))
        return np.asarray(math.sqrt(0.5) + _SCALE * parts.view(np.complex128))

    def _draw_page(self, page: int) -> Singles:
        draws = gaussian(self._seed, f"wind {page}", 2 * self._count * _PAGE)
        return draws.reshape(_PAGE, -1)
