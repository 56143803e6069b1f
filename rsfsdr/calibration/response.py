"""The gain of each carrier, from its pulses, and the paths that those gains amount to."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rsfsdr.calibration.readings import Readings
from rsfsdr.estimator.disturbance.clutter import envelope_overlap
from rsfsdr.waveform.envelopes import Envelope

_ROUNDS = 8
#: With this many pulses, a carrier's own scatter shows whether it is noisier than the rest.
_OWN_SCATTER = 16


@dataclass(frozen=True, eq=False)
class Response:
    carriers: NDArray[np.float64]
    gains: NDArray[np.complex128]
    variances: NDArray[np.float64]
    #: The variance of one pulse's amplitude about its carrier's gain.
    scatter: float

    @property
    def power(self) -> float:
        return float(np.mean(np.abs(self.gains) ** 2))

    @property
    def delay_std(self) -> float | None:
        """The standard deviation of the delay that the gains' phases amount to, in seconds.

        The delay is the slope of a line through the phases, with weights w = |g|². A phase has the
        variance σ²/2w, so var(τ) = Σ w·σ²·Δf² / (2·(2π·Σ w·Δf²)²). One carrier has no slope.
        """
        if self.carriers.size < 2:
            return None
        weights = np.abs(self.gains) ** 2
        moments = weights * (self.carriers - np.average(self.carriers, weights=weights)) ** 2
        return math.sqrt(moments @ self.variances / 2) / (math.tau * float(moments.sum()))

    def path(self, delay: float) -> NDArray[np.complex128]:
        """The gains of one path, so many seconds later."""
        return np.asarray(np.exp(-1j * math.tau * (self.carriers - self.carriers.mean()) * delay))

    def amplitudes(
        self, gains: NDArray[np.complex128], delays: NDArray[np.float64]
    ) -> NDArray[np.complex128]:
        """How much of a path at each of ``delays`` there is in some gains."""
        sums = [np.vdot(self.path(delay), gains) / gains.size for delay in delays]
        return np.array(sums, dtype=np.complex128)

    def delays(self, reach: float) -> NDArray[np.float64]:
        """Delays within ±``reach``, an eighth of a resolution cell apart."""
        steps = math.ceil(8 * reach * np.ptp(self.carriers))
        return np.arange(-steps, steps + 1, dtype=np.float64) * (reach / max(steps, 1))

    def main_delay(self, envelope: Envelope) -> float:
        """The delay of the strongest path. Of its grating lobes, the nearest is taken."""
        delays = self.delays(envelope.width / 4)
        if delays.size == 1:
            return 0.0
        step = delays[1] - delays[0]
        heights = np.abs(self.amplitudes(self.gains, delays)) * envelope_overlap(envelope, delays)
        close = delays[heights.argmax()] + np.linspace(-step, step, 129)
        return float(close[np.abs(self.amplitudes(self.gains, close)).argmax()])


def fit_response(readings: Readings) -> Response:
    """Each amplitude is its carrier's gain, turned by a phase that belongs to its CPI."""
    carriers, slots, counts = np.unique(readings.carriers, return_inverse=True, return_counts=True)
    takes = np.unique(readings.takes, return_inverse=True)[1]
    sums = np.zeros((takes.max() + 1, carriers.size), dtype=np.complex128)
    np.add.at(sums, (takes, slots), readings.amplitudes)
    # Start from each CPI's phase against those before it: not every CPI sends every carrier.
    gains = np.zeros(carriers.size, dtype=np.complex128)
    for row in sums:
        gains += row * np.exp(-1j * np.angle(np.vdot(gains, row)))
    for _ in range(_ROUNDS):
        turns = np.exp(1j * np.angle(sums @ gains.conj()))
        gains = turns.conj() @ sums / counts
    misses = np.abs(readings.amplitudes - turns[takes] * gains[slots]) ** 2
    scatter = float(misses.sum() / (misses.size - carriers.size - (turns.size - 1) / 2))
    own = np.bincount(slots, misses) / np.maximum(counts - 1, 1) * (counts >= _OWN_SCATTER)
    return Response(carriers, gains, np.maximum(own, scatter) / counts, scatter)
