"""The transmit samples of an endless run, block by block."""

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config

#: Of full scale. Interpolation filters overshoot, and a bladeRF wraps around at 1.
PEAK = 0.7
_MOST_KEPT_SAMPLES = 2**24
BLOCK_SECONDS = 0.01


class Playlist:
    """The samples to send, by their number since the start of CPI 0."""

    def __init__(self, config: Config, shift: float) -> None:
        self.rate = config.radio.sample_rate
        self._config, self._shift = config, shift / self.rate
        self._cpis: dict[int, NDArray[np.complex64]] = {}
        self._keeps_all = config.code_period * config.cpi_samples <= _MOST_KEPT_SAMPLES
        # A few are made in advance, so that the start is not late.
        for cpi in range(min(config.code_period, 64) if self._keeps_all else 1):
            self._cpi(cpi)
        # Even, so that a Pluto never has room for just 3 samples, its code for a failed write.
        length = int(np.clip(BLOCK_SECONDS * self.rate, 1024, 2**18)) // 2 * 2
        self._turn = np.exp(2j * np.pi * self._shift * np.arange(length)).astype(np.complex64)

    def block(self, position: int, end: int | None = None) -> NDArray[np.complex64]:
        """About 10 ms from ``position`` on, but nothing from ``end`` on."""
        last = position + self._turn.size if end is None else min(position + self._turn.size, end)
        length = self._config.cpi_samples
        samples = np.concatenate(
            [
                self._cpi(cpi)[max(position - cpi * length, 0) : last - cpi * length]
                for cpi in range(position // length, (last - 1) // length + 1)
            ]
        )
        if self._shift:
            samples *= self._turn[: samples.size]
            samples *= np.complex64(np.exp(2j * np.pi * (self._shift * position % 1)))
        return samples

    def _cpi(self, cpi: int) -> NDArray[np.complex64]:
        index = cpi % self._config.code_period
        if index not in self._cpis:
            if not self._keeps_all:
                self._cpis.clear()
            samples = self._config.train(index).samples()
            self._cpis[index] = samples * np.float32(PEAK / np.abs(samples).max())
        return self._cpis[index]
