"""Which code a train of pulses carries, from their powers alone.

With S[j, f] the spectrum of the j-th pulse and f_k the code, the match is
Σ_j S[j, f_(j + shift) + offset]: a correlation over the place in the code and the frequency.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rsfsdr.config import Config
from rsfsdr.diagnosis.pulses import Floats, Spectrogram, Timing
from rsfsdr.errors import InputError
from rsfsdr.theory.peak_interpolation import vertex
from rsfsdr.waveform.codes import SEEDED_CODES, CodeName, hop_code

#: Longer code periods are searched this far.
_MOST_PULSES = 1 << 13
#: Where other codes are tried at the expected place, an echo may be this many PRIs late.
_LATEST = 4


@dataclass(frozen=True, eq=False)
class Match:
    timing: Timing
    #: How much better the code fits than a shuffle of it would, in standard deviations.
    score: float
    #: The first pulse is number ``shift`` after the one that starts the samples' first CPI.
    shift: int
    #: The hops are this much higher than the config says, in hertz, to within a bin.
    offset: float
    #: The frequency of each of the pulses by the code, in hertz from the LO.
    tones: Floats


class Hops:
    """The spectra of one train, ready to be held against many codes."""

    def __init__(self, spectrogram: Spectrogram, timing: Timing, mirrored: bool) -> None:
        spectra = spectrogram.at(timing.starts)
        # Each pulse gets one vote, however loud it is.
        spectra /= spectra.mean(axis=1, keepdims=True) + 1e-30
        self._spectra = np.roll(spectra[:, ::-1], 1, axis=1) if mirrored else spectra
        self._timing, self._real, self._bins = timing, spectrogram.real, spectrogram.bins
        self._rate = spectrogram.config.radio.sample_rate
        self._transforms: dict[int, NDArray[Any]] = {}

    def anywhere(self, tones: Floats) -> Match:
        """The best place in one code period, and the best offset."""
        count, bins = len(tones), self._bins
        if count not in self._transforms:
            folded = np.zeros((count, bins), np.float32)
            np.add.at(folded, np.arange(len(self._spectra)) % count, self._spectra)
            self._transforms[count] = fft.rfft2(folded)
        code = np.zeros((count, bins), np.float32)
        code[np.arange(count)[:, np.newaxis], self._bin(tones)] = 1
        # Row d holds the match for a train that is d PRIs late.
        sums = fft.irfft2(self._transforms[count] * fft.rfft2(code).conj(), (count, bins))
        offsets = fft.fftfreq(bins, 1 / self._rate)
        if self._real:  # the other half of the spectrum is an image
            sums[:, (tones.min() + offsets < 0) | (tones.max() + offsets > self._rate / 2)] = 0
        # A code that repeats fits equally in several places, of which the earliest is likeliest.
        late, offset = np.unravel_index(np.argmax(sums >= sums.max() * (1 - 1e-5)), sums.shape)
        return self._match(tones, -int(late), float(offsets[offset]))

    def in_place(self, tones: Floats, offset: float) -> Match:
        """The best of the first few places, at one offset."""
        rows = np.arange(len(self._spectra))
        code = self._bin(tones + offset)
        shifts = -np.arange(_LATEST)[:, np.newaxis]
        sums = self._spectra[rows[:, np.newaxis], code[(rows + shifts) % len(code)]].sum((1, 2))
        return self._match(tones, -int(sums.argmax()), offset)

    def _match(self, tones: Floats, shift: int, offset: float) -> Match:
        rows = np.arange(len(self._spectra))
        sent = tones[(rows + shift) % len(tones)]
        if np.ptp(tones, axis=0).max() == 0:
            # All pulses are alike, so what counts is that there are pulses, at these frequencies.
            fit = self._spectra[rows[:, np.newaxis], self._bin(sent + offset)].mean(axis=1) - 1
            score = min(self._timing.score * 2, fit.mean() / (fit.std() + 1e-9) * rows.size**0.5)
            return Match(self._timing, float(score), shift, offset, sent)
        code = self._bin(sent[:, 0] + offset)
        used, counts = np.unique(code, return_counts=True)
        choices, shares = self._spectra[:, used], counts / rows.size
        mean = choices @ shares
        variance = np.sum(choices**2 @ shares - mean**2)
        score = np.sum(self._spectra[rows, code] - mean) / math.sqrt(max(variance, 1e-9))
        return Match(self._timing, float(score), shift, offset, sent)

    def _bin(self, frequencies: Floats) -> NDArray[np.int64]:
        return np.rint(frequencies / self._rate * self._bins).astype(np.int64) % self._bins


def tones_of(config: Config, cpi: int, pulses: int = _MOST_PULSES, **changes: Any) -> Floats:
    """Hertz from the LO, for a code period or so many pulses from a CPI on; a row per pulse."""
    wave = config.waveform.model_copy(update=changes)
    if config.dwell is not None:
        return np.zeros((wave.pulses, 1))
    if isinstance(wave.code, tuple):
        return config.train().carriers - config.center
    period = wave.code_period if wave.code in SEEDED_CODES else 1
    codes = [
        hop_code(wave.code, wave.slots or 1, wave.pulses, wave.seed, (cpi + n) % period)
        for n in range(min(period, -(-pulses // wave.pulses)))
    ]
    return np.asarray(np.concatenate(codes) * wave.step + (wave.carrier - config.center))


def other_codes(config: Config, seeds: int) -> Iterator[dict[str, Any]]:
    """Changes to ``[waveform]``: so many seeds of its code, and the first few of the others."""
    wave = config.waveform
    if wave.slots is None:
        return
    for name in (name for name in get_args(CodeName) if name not in ("ofdm", wave.code)):
        try:
            hop_code(name, wave.slots, wave.pulses, 0, 0)
        except InputError:  # there is no Costas array of this order
            continue
        yield {"code": name}
        if name in SEEDED_CODES:
            yield from ({"code": name, "seed": n} for n in range(seeds // 64) if n != wave.seed)
    if wave.code in SEEDED_CODES:
        yield from ({"seed": seed} for seed in range(seeds) if seed != wave.seed)


def missing_hops(spectrogram: Spectrogram, match: Match) -> Floats:
    """The carriers, in hertz, that arrive 20 dB under the strongest, or not at all."""
    config, tones = spectrogram.config, match.tones[:, 0]
    bins = np.rint(tones / config.radio.sample_rate * spectrogram.bins).astype(int)
    powers = spectrogram.at(match.timing.starts)[np.arange(tones.size), bins % spectrogram.bins]
    hops = np.unique(tones)
    means = np.array([powers[tones == hop].mean() for hop in hops])
    return np.asarray(hops[means < 0.01 * means.max()] + config.center)


def exact_offset(spectrogram: Spectrogram, match: Match, mirrored: bool) -> tuple[float, float]:
    """The offset of the hops and its standard deviation, in hertz.

    For M pulses of SNR s and rms duration σ, the variance is about (1 + 2/s) / (2·M·s·(2πσ)²).
    """
    train, pulses = spectrogram.config.train(), spectrogram.pulses(match.timing.starts)
    time = np.arange(spectrogram.width) / train.sample_rate
    bandwidth = 1 / (math.tau * train.envelope.rms_duration)
    tones = match.tones[:, :1] + match.offset
    level = (pulses.conj() if mirrored else pulses) * np.exp(-1j * math.tau * tones * time)
    offsets = np.linspace(-1, 1, 201) * bandwidth / 2
    power = np.sum(np.abs(level @ np.exp(-1j * math.tau * np.outer(time, offsets))) ** 2, axis=0)
    peak = int(np.clip(power.argmax(), 1, offsets.size - 2))
    fine = vertex(*power[peak - 1 : peak + 2])
    offset = match.offset + offsets[peak] + fine * (offsets[1] - offsets[0])
    bins = np.rint((-1 if mirrored else 1) * tones[:, 0] / train.sample_rate * spectrogram.bins)
    spectra = spectrogram.at(match.timing.starts)
    snr = max(spectra[np.arange(len(bins)), bins.astype(int) % spectrogram.bins].mean() - 1, 0.01)
    deviation = bandwidth * math.sqrt((1 + 2 / snr) / (2 * len(bins) * snr))
    # Echoes that overlap, and a response that is not flat, pull on it however strong it is.
    return float(offset), math.hypot(deviation, 2e-4 * bandwidth)
