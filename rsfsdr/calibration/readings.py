"""What each pulse of a still echo holds. Nothing here relies on the phase between carriers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rsfsdr.calibration.levels import between_pulses
from rsfsdr.waveform.train import PulseTrain


@dataclass(frozen=True, eq=False)
class Take:
    """One CPI. Its samples are zero outside ``valid`` and while an LO settles."""

    samples: NDArray[np.complex64]
    train: PulseTrain
    valid: tuple[int, int]
    real: bool

    def under(self, index: NDArray[np.int64]) -> tuple[NDArray[np.complex64], NDArray[np.bool_]]:
        """The samples at one row of places for each pulse, and which of them were heard."""
        valid = (index >= self.valid[0]) & (index < self.valid[1])
        return self.samples.take(index, mode="clip") * valid, valid


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry for each tone of each pulse that was heard whole."""

    amplitudes: NDArray[np.complex128]
    carriers: NDArray[np.float64]
    #: Which of the takes it is from.
    takes: NDArray[np.intp]
    #: Mean power per sample under the pulses: of the fitted echo, and of what it leaves.
    fitted: float
    left: float


def profile(takes: Sequence[Take], lags: NDArray[np.int64]) -> NDArray[np.float64]:
    """The matched filter's power at consecutive lags, in samples, averaged over all pulses."""
    total = np.zeros(lags.size)
    for take in takes:
        index, replicas = take.train.pulses(0.0, 1.0)
        size = scipy.fft.next_fast_len(lags.size + index.shape[1])
        spectra = scipy.fft.fft(take.under(index[:, :1] + lags[0] + np.arange(size))[0])
        replicas /= np.linalg.norm(replicas, axis=1, keepdims=True)
        spectra *= scipy.fft.fft(replicas.astype(np.complex64), size).conj()
        total += np.mean(np.abs(scipy.fft.ifft(spectra)[:, : lags.size]) ** 2, axis=0, dtype=float)
    return total / len(takes)


def matched_energy(takes: Sequence[Take], lag: float) -> float:
    """``profile`` at a lag between samples, summed instead of averaged."""
    total = 0.0
    for take in takes:
        index, replicas = take.train.shifted(lag).pulses(0.0, 1.0)
        sums = np.sum(take.under(index)[0] * replicas.conj(), axis=1)
        total += float(np.sum(np.abs(sums) ** 2 / np.sum(np.abs(replicas) ** 2, axis=1)))
    return total


def read(takes: Sequence[Take], fixed: float, known: float) -> Readings:
    """Fit each tone's amplitude to an echo of delay ``known`` that the radio holds up by ``fixed``.

    Both are in seconds. They differ in that only the first acts after the mixer.
    """
    amplitudes, carriers, numbers, fitted, left, count = [], [], [], 0.0, 0.0, 0
    for number, take in enumerate(takes):
        train = take.train.shifted(fixed * take.train.sample_rate)
        index, replicas = train.pulses(known, 1.0)
        values, valid = take.under(index)
        whole = (valid | (replicas == 0)).all(axis=1)
        if train.carriers.shape[1] == 1:
            energies = np.sum(np.abs(replicas) ** 2, axis=1, keepdims=True)
            found = np.sum(values * replicas.conj(), axis=1, keepdims=True) / energies
            echo = found * replicas
        else:
            # OFDM tones overlap, so they are fitted together. Its pulses differ only in phase.
            shapes = _tone_shapes(train, known)
            found = np.linalg.lstsq(shapes, values.T.astype(np.complex128))[0].T
            echo, found = found @ shapes.T, found / train.gains
        amplitudes.append(found[whole].ravel())
        carriers.append(train.carriers[whole].ravel())
        numbers.append(np.full(carriers[-1].size, number))
        fitted += float(np.sum(np.abs(echo[whole]) ** 2))
        left += float(np.sum(np.abs(values - echo)[whole] ** 2))
        count += echo[whole].size
    return Readings(
        np.concatenate(amplitudes),
        np.concatenate(carriers),
        np.concatenate(numbers),
        fitted / max(count, 1),
        left / max(count, 1),
    )


def _tone_shapes(train: PulseTrain, delay: float) -> NDArray[np.complex128]:
    """The first pulse's echo, with one column for each tone at a gain of 1."""
    first = replace(
        train, starts=train.starts[:1], los=train.los[:1], positions=train.positions[:1]
    )
    tones = (
        replace(first, carriers=np.array([[carrier]]), gains=np.ones((1, 1), np.complex128))
        for carrier in train.carriers[0]
    )
    return np.stack([tone.pulses(delay, 1.0)[1][0] for tone in tones], axis=1)


def remove_offset(take: Take) -> None:
    """Subtract the DC offset, which would pass for gain at the carriers near the LO."""
    train, samples = take.train, take.samples[take.valid[0] : take.valid[1]]
    if train.dwell is not None or 4 * train.envelope.width * train.sample_rate > train.pri_samples:
        return
    samples -= between_pulses(samples).mean(dtype=np.complex128)


def quiet_power(take: Take) -> float:
    """The power per sample between echoes, or more where they fill most of the time."""
    train = take.train
    span = np.arange(train.dwell or train.pri_samples)
    values, valid = take.under(np.rint(train.positions).astype(np.int64)[:, None] + span)
    powers = np.abs(values[valid]) ** 2
    return float(powers[powers <= 16 * np.median(powers)].mean(dtype=float))


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))
