"""The pulse train of one CPI, as a table of tones."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rsfsdr.waveform.envelopes import Envelope


@dataclass(frozen=True, eq=False)
class PulseTrain:
    """K pulses of L simultaneous tones each; L is 1 except for OFDM.

    At t′ seconds after ``starts[k]``, an echo of delay τ and stretch γ holds

        Σ_l gains[k, l] · β(u) · exp(j2π(carriers[k, l]·u − los[k]·t′)),
        u = γ·(starts[k] + t′ − τ) − starts[k],

    and that instant is sample ``positions[k] + t′·sample_rate``. The LO's phase at the start of
    each pulse is part of ``gains``, as is any calibration.
    """

    starts: NDArray[np.float64]
    carriers: NDArray[np.float64]
    gains: NDArray[np.complex128]
    los: NDArray[np.float64]
    positions: NDArray[np.float64]
    envelope: Envelope
    sample_rate: float
    pri_samples: int
    #: With retune hopping, how many samples of each PRI come before the LO moves; otherwise None.
    dwell: int | None = None

    @property
    def length(self) -> int:
        """Samples in the CPI, K·Tr·fs."""
        return self.starts.size * self.pri_samples

    def shifted(self, samples: float) -> "PulseTrain":
        """The same train, in a buffer where everything comes so many samples later."""
        return replace(self, positions=self.positions + samples)

    def samples(self) -> NDArray[np.complex64]:
        """What to transmit during the CPI: complex baseband, of magnitude 1 or less per tone.

        Where the LO is 0, send the real part.
        """
        return self.echo(0.0, 1.0).astype(np.complex64)

    def echo(
        self, delay: float, stretch: float, length: int | None = None
    ) -> NDArray[np.complex128]:
        """The first ``length`` samples (by default one CPI) of a noiseless echo of amplitude 1."""
        samples = np.zeros(self.length if length is None else length, dtype=np.complex128)
        index, values = self.pulses(delay, stretch)
        inside = (index >= 0) & (index < samples.size)
        np.add.at(samples, index[inside], values[inside])
        return samples

    def pulses(
        self, delay: float, stretch: float
    ) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
        """Sample numbers and values under each pulse of an echo, one row per pulse."""
        rate = self.sample_rate
        arrival = delay + self.starts * ((1 - stretch) / stretch)
        first = np.ceil(self.positions + arrival * rate).astype(np.int64)
        index = first[:, None] + np.arange(math.ceil(self.envelope.width * rate / stretch) + 1)
        local = (index - self.positions[:, None]) / rate
        inner = stretch * (local - arrival[:, None])
        mixing = self.los[:, None] * local
        values = np.zeros(index.shape, dtype=np.complex128)
        for carrier, gain in zip(self.carriers.T, self.gains.T, strict=True):
            values += gain[:, None] * np.exp(2j * np.pi * ((carrier[:, None] * inner - mixing) % 1))
        values *= self.envelope(inner)
        if self.dwell is not None:
            values *= (local >= 0) & (local * rate < self.dwell)
        return index, values


def regular_train(
    carriers: NDArray[np.float64],
    envelope: Envelope,
    sample_rate: float,
    pri_samples: int,
    lo: float,
    dwell: int | None = None,
) -> PulseTrain:
    """Evenly spaced pulses, each starting at phase zero at RF.

    With a ``dwell``, the LO sits at each pulse's carrier and restarts its phase with the pulse.
    Otherwise it stays at ``lo``.
    """
    pulses, tones = carriers.shape
    positions = np.arange(pulses, dtype=np.float64) * pri_samples
    starts = positions / sample_rate
    if dwell is None:
        los, phases = np.full(pulses, lo), (lo * starts) % 1
    else:
        los, phases = carriers[:, 0].copy(), np.zeros(pulses)
    gains = np.repeat(np.exp(-2j * np.pi * phases)[:, None], tones, axis=1) / math.sqrt(tones)
    return PulseTrain(
        starts, carriers, gains, los, positions, envelope, sample_rate, pri_samples, dwell
    )
