"""A range-Doppler map with a clutter filter and CA-CFAR, for pulses that hop within the band.

1. Each pulse is compressed with its own replica, which also undoes its hop.
2. The I/Q image is cancelled, and pulses that a burst of interference hits are blanked.
3. Optionally, each pulse is turned by the leakage's phase (coherent on receive).
4. A regression filter takes a polynomial in time out of the pulses of each carrier. Order 0 is the
   usual mean; a canceller over neighbouring pulses would not work, since their carriers differ.
5. An FFT across the pulses gives the map. It has no taper, which would cost SNR and only raise the
   floor of sidelobes that random hops leave.
6. A detection passes the CFAR, and is the highest peak at its velocity within a pulse length, so
   range sidelobes and grating lobes are none. Parabolas place it between the cells.

With CLEAN, the strongest detection is subtracted and the map is made again.
"""

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.ndimage import maximum_filter, uniform_filter

from rsfsdr.config import Config

#: Points of the map for each sample of delay, and for each Doppler cell.
_OVER = 2
#: In cells to either side. The floor changes with range and not with Doppler, so the training
#: cells lie along Doppler.
_TRAINING, _GUARD, _ACROSS = 18, 2, 2
#: Doppler cells to either side of zero in which nothing is reported.
_NOTCH = 2
#: A pulse is blanked if so many samples just before or after its window have thrice their power.
_WATCHED = 64


class CfarMap:
    def __init__(self, config: Config, samples: np.ndarray, cpi: int) -> None:
        """``samples`` is the stream, which begins with CPI 0."""
        wave, rate, train = config.waveform, config.radio.sample_rate, config.train(cpi)
        self._config, self._carriers = config, train.carriers[:, 0]
        self._gates = _OVER * round(config.window.delay[1] * rate)
        self._width = _OVER * round(wave.pulse_width * rate)
        size = scipy.fft.next_fast_len((self._gates + self._width) // _OVER + 1)
        sent = train.samples().reshape(wave.pulses, -1)[:, :size]
        self._replicas = scipy.fft.fft(sent)
        starts = cpi * config.cpi_samples + np.arange(wave.pulses)[:, None] * config.pri_samples
        sides = np.array([-_WATCHED, size])[:, None, None] + starts + np.arange(_WATCHED)
        power = np.mean(np.abs(samples[sides]) ** 2, axis=2).max(axis=0)
        self._kept = power < 3 * np.median(power)
        # In y = s + ε·s*, noise gives ε = E[y²] / (2·E[|y|²]).
        near, noise = np.split(samples[starts + np.arange(config.pri_samples)], [size], axis=1)
        near -= near.conj() * np.sum(noise**2) / (2 * np.vdot(noise, noise))
        self._compressed = self._compress(scipy.fft.fft(near))

    def detect(self, order: int, on_leakage: bool, clean: bool) -> list[tuple[float, float]]:
        """The range and the velocity of each detection."""
        scene, passing = self._compressed, self._clutter_filter(order)
        if on_leakage:
            scene = scene * np.exp(-1j * np.angle(scene[:, :1]))
        pulses, most = passing @ scene, self._config.search.max_targets
        if not clean:
            return [self._place(*peak) for peak in self._peaks(pulses)[:most]]
        found: list[tuple[float, float]] = []
        cell = 1.5 * self._config.radio.sample_rate / np.ptp(self._carriers), 1.5 / len(pulses)
        for _ in range(most):
            if not (peaks := self._peaks(pulses)):
                break
            parts = np.array([1, 1j], np.complex64)[:, None, None] * self._echo(*peaks[0])
            if on_leakage:  # the echo has also pulled the phase that the scene was turned by
                parts -= 1j * scene * (parts[..., :1] / scene[:, :1]).imag
            parts = passing @ parts
            real = parts.reshape(2, -1).view(np.float32)
            weights = np.linalg.solve(real @ real.T, real @ pulses.ravel().view(np.float32))
            pulses = pulses - np.tensordot(weights, parts, 1)
            # What a subtraction leaves within a cell or so is no further target.
            if not any(np.all(abs(np.subtract(peaks[0], old)) < cell) for old in found):
                found.append(peaks[0])
        return [self._place(*peak) for peak in found]

    def _compress(self, spectra: np.ndarray) -> np.ndarray:
        size = spectra.shape[1]
        padded = np.zeros((len(spectra), _OVER * size), np.complex64)
        padded[:, np.rint(scipy.fft.fftfreq(size) * size).astype(int)] = (
            spectra * self._replicas.conj()
        )
        return scipy.fft.ifft(padded)[:, : self._gates]

    def _clutter_filter(self, order: int) -> np.ndarray:
        passing = np.zeros((self._kept.size,) * 2, np.complex64)
        for carrier in np.unique(self._carriers):
            (same,) = np.nonzero((self._carriers == carrier) & self._kept)
            if same.size > order + 1:
                basis = scipy.linalg.null_space(np.vander(same / self._kept.size, order + 1).T)
                passing[np.ix_(same, same)] = basis @ basis.T
        return passing

    def _peaks(self, pulses: np.ndarray) -> list[tuple[float, float]]:
        """Samples of delay and cycles per PRI, strongest first."""
        config, rows = self._config, _OVER * len(pulses)
        power = np.abs(scipy.fft.fft(pulses, rows, axis=0)) ** 2
        cycles = scipy.fft.fftfreq(rows)
        shifts = (np.array(config.window.stretch) - 1) * config.waveform.carrier
        lowest, highest = shifts * config.waveform.pri
        searched = (lowest <= cycles) & (cycles <= highest) & (abs(cycles) * len(pulses) > _NOTCH)
        # For N independent training cells, Pfa = (1 + T/N)^−N in each cell of the map.
        cells = 2 * (_TRAINING - _GUARD) * (2 * _ACROSS + 1)
        chance = config.search.false_alarm / (searched.sum() * self._gates)
        threshold = cells * (chance ** (-1 / cells) - 1)
        modes = ("wrap", "reflect")
        outer, inner, across = (2 * _OVER * n + 1 for n in (_TRAINING, _GUARD, _ACROSS))
        sums = [n * uniform_filter(power, (n, across), mode=modes) for n in (outer, inner)]
        passed = power > threshold * (sums[0] - sums[1]) / (outer - inner)
        passed &= searched[:, None]
        if passed.any():
            passed &= power == maximum_filter(power, (2 * _OVER + 1, 2 * self._width), mode=modes)
        places = np.argwhere(passed)[np.argsort(-power[passed])]
        return [
            (
                (gate + _vertex(power[row], gate)) / _OVER,
                cycles[row] + _vertex(power[:, gate], row) / rows,
            )
            for row, gate in places
            if 0 < gate < self._gates - 1
        ]

    def _echo(self, lag: float, cycles: float) -> np.ndarray:
        count, size = self._replicas.shape
        turns = cycles * np.arange(count)[:, None] - lag * scipy.fft.fftfreq(size)
        return self._compress(self._replicas * np.exp(2j * np.pi * turns))

    def _place(self, lag: float, cycles: float) -> tuple[float, float]:
        config = self._config
        speed, wave = config.medium.speed, config.waveform
        velocity = -cycles / wave.pri * speed / (2 * wave.carrier)
        middle = speed * lag / (2 * config.radio.sample_rate)
        return middle - velocity * config.cpi_seconds / 2, velocity


def _vertex(powers: np.ndarray, peak: int) -> float:
    below, top, above = np.log(powers.take([peak - 1, peak, peak + 1], mode="wrap"))
    return 0.5 * (below - above) / (below - 2 * top + above)
