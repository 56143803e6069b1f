"""The ``[link]`` table, and the radar range equation in its energy form.

    E/N0 = Pt·τ·Gt·Gr·λ²·σ / ((4π)³·R⁴·k·T0·F·L)

Pt is the power at the pulse's peak, and τ the time in which that power would deliver the energy of
all the pulses of a CPI. σ is the radar cross-section, F the noise factor and L the loss.
"""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from rsfsdr.config.scene import MOST_SNR_DB
from rsfsdr.config.units import Decibels, Section, quantity
from rsfsdr.waveform.power import pulse_power
from rsfsdr.waveform.train import PulseTrain

#: k·T0 with T0 = 290 K, in dBm per hertz.
THERMAL_DBM = 10 * math.log10(1.380649e-23 * 290 / 1e-3)

Dbm = Annotated[float, quantity('10 or "10 dBm"', {"dBm": "1"}), Field(ge=-200, le=150)]
Dbi = Annotated[float, quantity('9 or "9 dBi"', {"dBi": "1", "dB": "1"}), Field(ge=-100, le=100)]
Attenuation = Annotated[Decibels, Field(ge=0, le=200)]


def array_gain_db(elements: int) -> float:
    """The elements' noises are independent, so their SNRs add."""
    return 10 * math.log10(elements)


@dataclass(frozen=True)
class RangeLaw:
    """An SNR that falls as 1/R⁴. No echo is stronger than what was sent, which caps it nearby."""

    at_one_metre_db: float
    most_db: float

    @property
    def nearest(self) -> float:
        """The range within which the echo grows no further."""
        return self.range_of(self.most_db)

    def snr_db(self, range_: float) -> float:
        return self.at_one_metre_db - 40 * math.log10(max(range_, self.nearest))

    def range_of(self, snr_db: float) -> float:
        return float(10 ** ((self.at_one_metre_db - snr_db) / 40))


class Link(Section):
    power_dbm: Dbm
    tx_gain_dbi: Dbi = 0.0
    rx_gain_dbi: Dbi = 0.0
    noise_figure_db: Attenuation = 0.0
    loss_db: Attenuation = 0.0
    #: From the transmitter's port to the receiver's, by way of the antennas and the board.
    isolation_db: Attenuation | None = None

    @property
    def noise_dbm(self) -> float:
        """N0 = k·T0·F, per hertz."""
        return THERMAL_DBM + self.noise_figure_db

    def sent_db(self, train: PulseTrain) -> float:
        """Pt·τ/N0: the SNR of all that is sent in a CPI."""
        power = pulse_power(train)
        seconds = train.starts.size * train.envelope.width * float(power.mean() / power.max())
        return self.power_dbm + 10 * math.log10(seconds) - self.noise_dbm

    def leakage_db(self, train: PulseTrain) -> float | None:
        """The SNR of the direct path."""
        return None if self.isolation_db is None else self.sent_db(train) - self.isolation_db

    def echo(self, train: PulseTrain, speed: float, rcs: float, elements: int = 1) -> RangeLaw:
        """In so many elements together."""
        wavelength = speed / float(train.carriers.mean())
        gains = self.tx_gain_dbi + self.rx_gain_dbi - self.loss_db
        path = gains + 10 * math.log10(wavelength**2 * rcs / (4 * math.pi) ** 3)
        sent = self.sent_db(train) + array_gain_db(elements)
        return RangeLaw(sent + path, min(sent, MOST_SNR_DB))
