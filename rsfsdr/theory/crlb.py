"""The Cramér-Rao bound on delay τ and stretch γ, with the echo's amplitude and phase unknown.

The echo s(γ(t − τ)) changes by −γ·ṡ with τ and by t·ṡ/γ with γ. The Fisher matrix is 2·SNR times
the inner products of those two, less their parts along s, which the unknown amplitude absorbs.
"""

import math
from dataclasses import dataclass

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.theory.shapes import Complexes, Doubles, Shapes, shapes_of
from rsfsdr.waveform.kinematics import jacobian
from rsfsdr.waveform.train import PulseTrain


@dataclass(frozen=True)
class Moments:
    """The inner products of ṡ and (t − ``middle``)·ṡ over the energy, less their parts along s.

    In the paper's symbols ``frequency`` is (E·B − F²)/E². Taken about the mean frequency and time,
    they do not cancel at RF as the paper's do.
    """

    frequency: float
    mixed: float
    time: float
    middle: float

    @property
    def pivot(self) -> float:
        """The time in the train at which the echo's delay is known best, in seconds."""
        return self.middle + self.mixed / self.frequency

    def widths(self, stretch: float) -> tuple[float, float]:
        """The changes that turn the echo by one radian RMS: of τ, and of γ about the pivot."""
        turning = self.time - self.mixed**2 / self.frequency
        return 1 / (stretch * math.sqrt(self.frequency)), stretch / math.sqrt(turning)

    def walk(self, stretch: float, changes: Doubles) -> Doubles:
        """The changes of τ that keep the echo's pivot in place as γ changes."""
        return self.pivot * changes / (stretch * (stretch + changes))

    def distance(self, delay_error: Doubles, stretch_error: Doubles, stretch: float) -> Doubles:
        """How far errors are from the top of the peak, in those radians."""
        by_delay, by_stretch = self.widths(stretch)
        at_pivot = delay_error - self.walk(stretch, stretch_error)
        return np.asarray(np.hypot(at_pivot / by_delay, stretch_error / by_stretch))

    def covariance(self, stretch: float, snr: float) -> Doubles:
        by_delay, by_stretch = self.widths(stretch)
        root = np.array([[by_delay, by_stretch * self.pivot / stretch**2], [0.0, by_stretch]])
        return np.asarray(root @ root.T / (2 * snr))


def crlb(train: PulseTrain, delay: float, stretch: float, snr: float) -> Doubles:
    """The least covariance of unbiased estimates of (delay in seconds, stretch), as a 2×2 matrix.

    ``snr`` is the echo's energy over N0 for the whole train, as a ratio and not in decibels. The
    delay matters only where retune hopping cuts the echo short.
    """
    if not 0 < snr < math.inf:
        raise InputError(f"The SNR must be a positive power ratio, such as 100, not {snr:g}.")
    return moments(train, delay, stretch).covariance(stretch, snr)


def in_range_and_velocity(
    covariance: Doubles, delay: float, stretch: float, speed: float
) -> Doubles:
    """A covariance of (delay, stretch) as one of (range, velocity)."""
    slopes = jacobian(delay, stretch, speed)
    return np.asarray(slopes @ covariance @ slopes.T)


def heard_products(
    train: PulseTrain, shapes: Shapes, arrivals: Doubles, stretches: Doubles
) -> Complexes:
    """``Shape.products`` for what is heard of each pulse, which comes ``arrivals`` seconds late."""
    products = np.stack([kind.whole_products for kind in shapes.kinds])[shapes.which]
    if train.dwell is not None:
        limits = np.array([0.0, train.dwell / train.sample_rate]) - arrivals[:, None]
        valid = np.clip(limits * stretches[:, None] / train.envelope.width, 0.0, 1.0)
        for k in np.flatnonzero(valid[:, 1] - valid[:, 0] < 1):
            products[k] = shapes.kinds[shapes.which[k]].products(*valid[k])
    products *= np.abs(shapes.amplitudes)[:, None, None] ** 2
    if not products[:, 0, 0].real.sum() > 0:
        raise InputError(f"Nothing is heard of an echo at a delay of {arrivals[0]:g} s.")
    return products


def moments(train: PulseTrain, delay: float, stretch: float) -> Moments:
    if not (math.isfinite(delay) and 0 < stretch < math.inf):
        raise InputError(
            f"An echo needs a finite delay and a positive stretch, not {delay:g} and {stretch:g}."
        )
    shapes, width = shapes_of(train), train.envelope.width
    arrivals = delay + train.starts * ((1 - stretch) / stretch)
    products = heard_products(train, shapes, arrivals, np.full(arrivals.size, stretch))
    energies = products[:, 0, 0].real
    shares = energies / energies.sum()
    middle = float(shares @ train.starts)
    slow_times, turning = train.starts - middle, 1j * math.tau * shapes.carriers
    # Each pulse of s, ṡ and t·ṡ in terms of (w, x·w, w′, x·w′).
    terms = np.zeros((slow_times.size, 3, 4), dtype=np.complex128)
    terms[:, 0, 0] = terms[:, 1, 2] = terms[:, 2, 3] = 1
    terms[:, 1, 0] = 1j * math.tau * (shapes.carriers - shares @ shapes.carriers)
    terms[:, 2, 0], terms[:, 2, 1], terms[:, 2, 2] = slow_times * turning, turning, slow_times
    whole = (terms.conj() @ products @ terms.swapaxes(1, 2)).sum(axis=0) / energies.sum()
    (frequency, mixed), (_, time) = (whole[1:, 1:] - np.outer(whole[1:, 0], whole[0, 1:])).real
    return Moments(float(frequency), float(mixed), float(time), middle + width / 2)
