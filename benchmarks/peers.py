"""What people use instead: range-Doppler maps. Each gives one (range, velocity) per CPI.

They get every advantage: samples already in memory, replicas made beforehand, single precision
where the library allows it, and no threshold, bound or output file.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from pyapril.detector import cc_detector_ons

from rsfsdr.config import Config


class Peers:
    def __init__(self, config: Config, samples: NDArray[np.complex64]) -> None:
        self._config = config
        shape = (-1, config.waveform.pulses, config.pri_samples)
        self._cpis = samples.reshape(shape)
        sent = [config.train(cpi).samples() for cpi in range(config.code_period)]
        self._sent = np.reshape(sent, shape)
        self._replicas = scipy.fft.fft(self._sent).conj()

    def one_pass(self) -> None:
        """The limit: a transform of each PRI, and nothing more."""
        for cpi in self._cpis:
            scipy.fft.fft(cpi)

    def grid(self, parabolas: bool = False) -> NDArray[np.float64]:
        """Compress each pulse, transform across the pulses and take the largest cell."""
        pulses, found = self._config.waveform.pulses, []
        for number, cpi in enumerate(self._cpis):
            spectra = scipy.fft.fft(cpi)
            spectra *= self._replicas[number % len(self._replicas)]
            compressed = scipy.fft.ifft(spectra, overwrite_x=True)
            heights = np.abs(scipy.fft.fft(compressed, axis=0, overwrite_x=True))
            row, column = divmod(int(heights.argmax()), heights.shape[1])
            doppler, lag = float(row), float(column)
            if parabolas:
                doppler, lag = _vertex(heights[:, column], row), _vertex(heights[row], column)
            found.append(self._place(lag, (doppler + pulses / 2) % pulses - pulses / 2))
        return np.array(found)

    def pyapril(self, cpis: int) -> NDArray[np.float64]:
        """The first ``cpis`` CPIs by pyAPRiL's overlap-and-save cross-correlation detector."""
        config, found = self._config, []
        shift = config.waveform.carrier * max(abs(1 - stretch) for stretch in config.window.stretch)
        for number, cpi in enumerate(self._cpis[:cpis]):
            sent = self._sent[number % len(self._sent)].ravel()
            heights = np.abs(
                cc_detector_ons(
                    sent, cpi.ravel(), config.radio.sample_rate, shift, config.pri_samples
                )
            )
            row, column = divmod(int(heights.argmax()), heights.shape[1])
            # Its rows are half a Doppler cell apart, with zero in the middle.
            found.append(self._place(column, (row - heights.shape[0] // 2) / 2))
        return np.array(found)

    def _place(self, lag: float, doppler: float) -> tuple[float, float]:
        """From samples of delay and cycles per CPI. The map sees the range at the CPI's middle."""
        config = self._config
        speed, seconds = config.medium.speed, config.cpi_seconds
        velocity = -doppler / seconds * speed / (2 * config.waveform.carrier)
        return speed * lag / (2 * config.radio.sample_rate) - velocity * seconds / 2, velocity


def _vertex(heights: NDArray[np.float32], peak: int) -> float:
    below, top, above = (float(heights[(peak + step) % heights.size]) for step in (-1, 0, 1))
    return peak + 0.5 * (below - above) / (below - 2 * top + above)
