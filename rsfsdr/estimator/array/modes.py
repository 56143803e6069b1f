"""The ``Modes`` of an array. Its cells are those of all channels.

An object has a width in azimuth too. So a spread echo has each shape twice: as a point at its
centre steers it, and as the change of that with azimuth does, which is monopulse's difference.
"""

from collections.abc import Sequence

import numpy as np

from rsfsdr.estimator.decision.scene import Wave
from rsfsdr.estimator.model.modes import PulseModes
from rsfsdr.simd.arrays import Doubles, Products


def stacked(waves: Sequence[Wave]) -> Wave:
    """One wave of all channels. Shorter rows get further zeros."""
    rooms = [wave.rows.shape[1] for wave in waves]
    rows = np.zeros((len(waves), len(waves[0].rows), max(rooms)), np.complex64)
    for own, wave, room in zip(rows, waves, rooms, strict=True):
        own[:, :room] = wave.rows
    return Wave(np.array([wave.starts for wave in waves]), rows)


def wave_in(wave: Wave, channel: int) -> Wave:
    return Wave(wave.starts[channel], wave.rows[channel])


class ArrayModes:
    """Echo n has ``counts[n]`` shapes, and these ``gains`` and phase ``slopes`` [channel, echo].

    A channel counts by its share, which is the array's noise over its own.
    """

    def __init__(
        self,
        channels: Sequence[PulseModes],
        counts: Sequence[int],
        gains: Products,
        slopes: Doubles,
        shares: Doubles,
    ) -> None:
        self._channels, self._shares = channels, shares
        powers = np.abs(gains) ** 2 * shares[:, None]
        norms, powers = np.sqrt(powers.sum(axis=0)), powers / powers.sum(axis=0)
        slopes = slopes - (powers * slopes).sum(axis=0)
        slopes = slopes / (np.sqrt((powers * slopes**2).sum(axis=0)) + 1e-300)
        self.scales = (np.array(channels[0].scales) / norms).tolist()
        #: For each echo its factors, as [channel, sum or difference].
        self._factors, sources, columns, first = list[Products](), list[int](), [], 0
        for n, count in enumerate(counts):
            sides = np.stack([np.ones(len(channels)), 1j * slopes[:, n]], axis=1)[
                :, : 1 + (count > 1)
            ]
            self._factors.append(sides * (gains[:, n, None] / norms[n]))
            sources += list(range(first, first := first + count)) * sides.shape[1]
            columns.append(self._factors[-1].repeat(count, axis=1))
        self._sources, self._columns = np.array(sources), np.hstack(columns)
        grams, partners, pairs = [], [], (slice(None), self._sources[:, None], self._sources)
        for modes, own, share in zip(channels, self._columns, shares, strict=True):
            grams.append(
                modes.gram[pairs] * (share * np.outer(own.conj(), own)).astype(np.complex64)
            )
            partners.append(
                modes.partner[pairs] * (share * np.outer(own, own)).astype(np.complex64)
            )
        self.gram, self.partner = np.concatenate(grams), np.concatenate(partners)

    def cells(self, echo: int, functions: Doubles) -> Products:
        return np.concatenate([modes.cells(echo, functions) for modes in self._channels])

    def products(self, waves: Sequence[Wave]) -> Products:
        each = [
            modes.products([wave_in(wave, c) for wave in waves])[self._sources]
            for c, modes in enumerate(self._channels)
        ]
        factors = self._columns.conj() * self._shares[:, None]
        return np.asarray(np.einsum("cm,cmk->mk", factors, each))

    def wave(self, echo: int, gains: Products) -> Wave:
        factors = self._factors[echo]
        own = np.tensordot(factors, gains.reshape(factors.shape[1], -1, gains.shape[1]), 1)
        return stacked([m.wave(echo, one) for m, one in zip(self._channels, own, strict=True)])
