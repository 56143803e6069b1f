"""Where pulses are, whatever their carriers: the power over time, folded over a period."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.theory.peak_interpolation import vertex

Floats = NDArray[np.float64]
#: In standard deviations. Noise passes it in under one search of 10⁴.
SIGNIFICANT = 6.5
#: Cells of time in a pulse's width.
_CELLS = 4
_PEAKS = 6
#: Periods are looked for within this factor of the PRI.
_PERIOD_SPAN = 16


@dataclass(frozen=True, eq=False)
class Timing:
    """A guess at one train of pulses."""

    #: The first sample of each pulse.
    starts: NDArray[np.int64]
    #: How far their power stands out, in standard deviations.
    score: float
    #: The nominal PRI over their spacing, and how far that may be off.
    stretch: float = 1.0
    stretch_error: float = 0.0


@dataclass(frozen=True)
class Period:
    """Of pulses that keep to no PRI that was asked for. All in samples."""

    length: float
    error: float
    width: float


class Spectrogram:
    """Powers under the config's envelope, in units of the noise at each frequency.

    If ``settled``, it leaves out the end of each PRI in which a retuned LO moves.
    """

    def __init__(self, samples: NDArray[Any], config: Config, settled: bool = True) -> None:
        train = config.train()
        self.config, self.real = config, not np.iscomplexobj(samples)
        self.width = math.ceil(train.envelope.width * train.sample_rate)
        self.hop = max(self.width // _CELLS, 1)
        self._window = train.envelope(np.arange(self.width) / train.sample_rate).astype(np.float32)
        centered = samples - samples.mean()
        scaled = centered / (np.abs(centered).max() or 1)
        self._frames = sliding_window_view(scaled, self.width)
        #: Bins of the spectra that ``at`` gives.
        self.bins = 2 * (coarse := fft.next_fast_len(self.width))
        kept = np.arange(len(self._frames))[:: self.hop]
        if settled and config.dwell is not None:
            kept = kept[kept % config.pri_samples <= max(config.dwell - self.width, 0)]
        some = self._powers(np.random.default_rng(0).permutation(kept)[:2048], self.bins)
        # The median of an exponential variable is ln 2 of its mean. Clean signals get a floor.
        self._noise = np.maximum(np.median(some, axis=0) / math.log(2), 1e-4 * some.mean() + 1e-20)
        blocks = np.array_split(kept, -(-kept.size * coarse // 2**18))
        # A pulse fills few bins. The mean of their cubes shows a strong one far better than the
        # plain mean does, and a weak one about as well.
        ratios = (self._powers(block, coarse) / self._noise[::2] for block in blocks)
        means = np.hstack([(one.mean(1), np.cbrt((one * one * one).mean(1))) for one in ratios])
        cells = np.empty((2, -(-len(self._frames) // self.hop)))
        cells[:] = np.median(means, axis=1, keepdims=True)
        cells[:, kept // self.hop] = means
        #: Of a pulse that begins at each ``hop``-th sample, over all frequencies.
        self.power: Floats = cells[0]
        #: A logarithm, in which a few loud bursts count for little.
        self.level: Floats = np.log(cells[1] + 0.1)
        self.level -= self.level.mean()

    def at(self, starts: NDArray[np.int64]) -> Floats:
        """A spectrum for each pulse. One that is not among the samples looks like noise."""
        inside = (starts >= 0) & (starts < len(self._frames))
        spectra = np.ones((starts.size, self.bins))
        spectra[inside] = self._powers(starts[inside], self.bins) / self._noise
        return spectra

    def pulses(self, starts: NDArray[np.int64]) -> NDArray[Any]:
        """The samples of each pulse, times the envelope."""
        return np.asarray(self._frames[starts.clip(0, len(self._frames) - 1)] * self._window)

    def _powers(self, starts: NDArray[np.int64], bins: int) -> NDArray[Any]:
        spectra = fft.fft(self.pulses(starts), bins)
        return np.asarray(spectra.real**2 + spectra.imag**2)

    def fold(self, values: Floats, period: float, first: float, rows: int) -> Floats:
        """``values`` from sample ``first`` on, with a row for each period."""
        cells = np.arange(0, period, self.hop)
        places = (first + period * np.arange(rows)[:, np.newaxis] + cells) / self.hop
        return np.asarray(
            np.interp(places, np.arange(values.size), values, right=np.median(values[:999]))
        )


def fastest_stretch(config: Config) -> float:
    """The largest |γ − 1| to look for: well beyond the search window."""
    return min(max(1.5 * abs(stretch - 1) for stretch in config.window.stretch) * 2, 0.25)


def walks(config: Config, width: int) -> bool:
    """Whether an echo can move by a part of a pulse within a few CPIs."""
    return fastest_stretch(config) * config.cpi_samples * 8 > width


def timings(spectrogram: Spectrogram) -> list[Timing]:
    """The likeliest trains at the config's PRI, the clearest first."""
    config, hop = spectrogram.config, spectrogram.hop
    pri = config.pri_samples
    rows = max(round(spectrogram.level.size * hop / pri), 1)
    folded = spectrogram.fold(spectrogram.level, pri, 0, rows)
    scores = _scores(folded)
    peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    found = [
        Timing(round(_vertex(scores, cell) * hop) + pri * np.arange(rows), float(scores[cell]))
        for cell in peaks[np.argsort(-scores[peaks])][:_PEAKS]
    ]
    if walks(config, spectrogram.width) and rows >= config.waveform.pulses:
        found.append(_moving(spectrogram, rows // config.waveform.pulses))
    return sorted(found, key=lambda timing: -timing.score)


def _moving(spectrogram: Spectrogram, cpis: int) -> Timing:
    """The best train whose spacing is stretched, placed anew in each CPI."""
    config, hop = spectrogram.config, spectrogram.hop
    pri, count, reach = config.pri_samples, config.waveform.pulses, fastest_stretch(config)
    step = hop / (2 * config.cpi_samples)
    stretches = 1 + np.linspace(-reach, reach, 2 * min(math.ceil(reach / step), 64) + 1)

    def folds(stretch: float) -> list[Floats]:
        places = (cpi * config.cpi_samples for cpi in range(cpis))
        return [spectrogram.fold(spectrogram.level, pri / stretch, at, count) for at in places]

    stretch = max(stretches, key=lambda one: sum(fold.sum(0).max() for fold in folds(one)))
    starts, aligned, previous = [], [], None
    for cpi, folded in enumerate(folds(stretch)):
        cell = int(folded.sum(0).argmax())
        delay = _vertex(folded.sum(0), cell) * hop
        if previous is not None:
            delay += round((previous - delay) / pri) * pri
        previous = delay
        starts.append(cpi * config.cpi_samples + delay + np.arange(count) * (pri / stretch))
        aligned.append(np.roll(folded, -cell, axis=1))
    # Each CPI's best of n cells is about √(2 ln n) deviations up, even in noise.
    bias = math.sqrt(2 * cpis * math.log(aligned[0].shape[1]))
    score = float(_scores(np.concatenate(aligned))[0]) - bias
    error = max(step, stretches[1] - stretches[0])
    return Timing(np.rint(np.concatenate(starts)).astype(np.int64), score, stretch, error)


def _scores(folded: Floats) -> Floats:
    """Each cell's mean over that of all cells, in units of what the scatter between rows gives."""
    folded = folded - folded.mean(axis=1, keepdims=True)
    means = folded.mean(axis=0)
    spread = np.maximum(folded.std(axis=0), (folded - means).std()) + 1e-9
    return np.asarray(means / spread * math.sqrt(len(folded) - 1))


def _vertex(values: Floats, peak: int) -> float:
    """The top of the parabola through a peak of a periodic series."""
    return peak + vertex(values[peak - 1], values[peak], values[(peak + 1) % values.size])


def any_period(spectrogram: Spectrogram, samples: int) -> Period | None:
    """The period of the pulses in so many first samples, from the harmonics of their power."""
    hop, pri = spectrogram.hop, spectrogram.config.pri_samples
    level = spectrogram.level[: samples // hop]
    rough = _fundamental(level, hop / (pri / _PERIOD_SPAN))
    if rough is None or rough * hop > _PERIOD_SPAN * pri:
        return None
    rows = int(level.size / rough)
    lengths = rough * hop + np.linspace(-1, 1, 33) * max(2 * hop, rough * hop / 8) / rows
    heights = [spectrogram.fold(level, length, 0, rows).sum(0).max() for length in lengths]
    near = lengths[int(np.argmax(heights))] + np.linspace(-1, 1, 17) * (lengths[1] - lengths[0])
    length = max(near, key=lambda one: np.sum(spectrogram.fold(level, one, 0, rows).sum(0) ** 2))
    folded = spectrogram.fold(level, length, 0, rows)
    scores = _scores(folded)
    # Another sender's bursts may keep to a grid too, but fill only some of its places.
    contrast = folded[:, scores.argmax()] - folded.mean(axis=1)
    if scores.max() < SIGNIFICANT or np.median(contrast) < contrast.mean() / 2:
        return None
    error = spectrogram.width / (2 * rows)
    if spacing := _true_spacing(level, length / hop):
        length, error = spacing * hop, spectrogram.width / 8
        rows = min(rows, spectrogram.config.waveform.pulses)
    return Period(float(length), error, width_of(spectrogram, length, rows))


def _true_spacing(level: Floats, period: float) -> float | None:
    """In cells, if ``period`` is only a harmonic's: neighbours are then a multiple of it apart.

    A train that starts afresh in each CPI keeps only the harmonics that fit the CPI.
    """
    likeness = fft.irfft(np.abs(fft.rfft(level - level.mean(), 2 * level.size)) ** 2)
    lags = [round(n * period) + np.arange(-1, 2) for n in range(1, 5)]
    peaks = [int(near[likeness[near].argmax()]) for near in lags]
    best = next((lag for lag in peaks if likeness[lag] > likeness[peaks].max() / 2), peaks[0])
    return None if best == peaks[0] else _vertex(likeness, best)


def _fundamental(level: Floats, highest: float) -> float | None:
    """In cells. A pulse train's lines are at all multiples of its rate, so they are summed."""
    size = fft.next_fast_len(4 * level.size)
    power = np.abs(fft.rfft(level - level.mean(), size)) ** 2
    pieces = np.array_split(np.arange(power.size), max(power.size // 256, 1))
    floors = [np.median(power[piece]) / math.log(2) + 1e-20 for piece in pieces]
    noise = np.interp(np.arange(power.size), [piece.mean() for piece in pieces], floors)
    # Far up, the envelope leaves no noise, and that must not make mere leakage a line.
    power = power / np.maximum(noise, np.median(floors[: len(floors) // 2 + 1]))
    best, found, fewest = 0.0, None, 4 * size / level.size
    for count in (1, 2, 4, 8, 16, 32):
        rates = np.arange(fewest * count, min(highest * size * count, power.size - 1)) / count
        if rates.size:
            total = sum(power[np.rint(rates * n).astype(int)] for n in range(1, count + 1))
            scores = (np.asarray(total) - count) / math.sqrt(count)
            if scores.max() > best:
                best, found = scores.max(), size / rates[scores.argmax()]
    return found


def width_of(spectrogram: Spectrogram, period: float, rows: int) -> float:
    """In samples, of the strongest pulses at this period, if they have the config's shape.

    Their mean power is β² of the pulse smeared by β² of the window, so squared widths add.
    """
    profile = np.median(spectrogram.fold(spectrogram.power, period, 0, rows), axis=0)
    envelope, rate = spectrogram.config.train().envelope, spectrogram.config.radio.sample_rate
    own = envelope(np.linspace(0, envelope.width, 101)) ** 2
    smeared = _half_power_width(np.convolve(own, own)) * envelope.width * rate / 100
    ratio = _half_power_width(profile - np.quantile(profile, 0.3)) * spectrogram.hop / smeared
    return envelope.width * rate * math.sqrt(max(2 * ratio**2 - 1, 0.01))


def _half_power_width(profile: Floats) -> float:
    """In cells, of the peak of a periodic series."""
    fine = fft.irfft(fft.rfft(profile), 16 * profile.size)
    above = np.roll(fine, -int(fine.argmax())) >= fine.max() / 2
    return float(above.argmin() + above[::-1].argmin()) / 16
