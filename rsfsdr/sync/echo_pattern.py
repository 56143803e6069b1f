"""What a still path gives on each carrier, and how new pulses differ from that.

Let z be a pulse's pair (A, B), and g the pattern's pair for its carrier, of baseband frequency ω.
Measuring δ samples later turns z by ω·δ, and rotates A into B by κ·δ. So the shift that fits best,
whatever the common phase, is the δ that maximises

    |Σ exp(jωδ)·(P·cos κδ + Q·sin κδ)|,    P = A·g_A* + B·g_B*,    Q = A·g_B* − B·g_A*.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsfsdr.simd.arrays import Doubles, Integers, Products
from rsfsdr.sync.leakage import PathMeter, Pulses, limiter, powers


@dataclass(frozen=True)
class Trends:
    """One entry for each number of last pulses that was asked about."""

    #: |ΣP| / Σ|g|², which is 1 while the path is where it was.
    likeness: Doubles
    #: To first order: the shift in samples, and the energy of the residual that it explains.
    shifts: Doubles
    explained: Doubles
    #: The shift that the envelope alone shows.
    envelope_shifts: Doubles


class Comparison:
    """Pulses against a pattern, which has a row for each carrier, of zeros if it is unknown."""

    def __init__(self, meter: PathMeter, pulses: Pulses, pattern: Products) -> None:
        self._meter, self._pulses, self._pattern = meter, pulses, pattern
        expected = pattern[pulses.slots]
        self._known = known = expected[:, 0] != 0
        self._values, self._expected = pulses.values[known], expected[known]
        self._frequencies = meter.frequencies[pulses.slots[known]]
        self.count = len(self._values)
        (a, b), (g_a, g_b) = self._values.T, self._expected.conj().T
        self._p, self._q = a * g_a + b * g_b, a * g_b - b * g_a
        self._powers = powers(self._expected)
        #: Of the pattern, per pulse.
        self.power = float(self._powers.sum()) / max(self.count, 1)
        #: The phase by which all of the pulses lead the pattern.
        self.phase = float(np.angle(self._p.sum()))

    @cached_property
    def _misses(self) -> tuple[Products, Doubles]:
        """z − g at the common phase, with bursts limited, and each one's power without that."""
        misses = self._values - self._expected * complex(math.cos(self.phase), math.sin(self.phase))
        sizes = powers(misses)
        return misses * limiter(sizes)[:, np.newaxis], sizes

    @cached_property
    def residual(self) -> float:
        """The mean of |z − g|²."""
        return float(np.vdot(self._misses[0], self._misses[0]).real) / self.count

    def share_over(self, residual: float, counts: Integers) -> Doubles:
        """Of so many last pulses, the share that miss the pattern by more than this."""
        counts = np.minimum(counts, self.count)
        return np.asarray((self._misses[1][::-1] > residual).cumsum()[counts - 1] / counts)

    @property
    def curvature(self) -> float:
        """What a shift of δ adds to ``residual``, over δ²."""
        spread = self._frequencies - np.average(self._frequencies, weights=self._powers)
        return float(self._powers @ (spread**2 + self._meter.sharpness**2)) / self.count

    def trends(self, counts: Integers) -> Trends:
        omega, kappa = self._frequencies, self._meter.sharpness
        moment = self._powers * omega
        terms = np.array([self._p, self._p * omega, self._q, self._powers, moment, moment * omega])
        sums = terms[:, ::-1].cumsum(axis=1)[:, np.minimum(counts, self.count) - 1]
        (p, p_omega, q), (power, first, second) = sums[:3], sums[3:].real
        size, centre = np.abs(p), first / power
        turn = p.conj() / (size + 1e-300)
        envelope = kappa * (turn * q).real
        slope = envelope - (turn * p_omega).imag
        shifts = slope / (second - first * centre + kappa**2 * power)
        return Trends(size / power, shifts, shifts * slope, envelope / (kappa**2 * power))

    def best_shift(self) -> float:
        """Roughly, and within ±1/κ, which is about a quarter of a pulse."""
        kappa = self._meter.sharpness
        frequencies, index = np.unique(self._frequencies, return_inverse=True)
        sums = np.zeros((frequencies.size, 2), np.complex128)
        np.add.at(sums, index, np.column_stack([self._p, self._q]))
        count = min(math.ceil(3 * (np.ptp(frequencies) + 4 * kappa) / kappa), 2048)
        shifts = np.arange(-count, count + 1) / (count * kappa)
        p, q = (np.exp(1j * np.outer(shifts, frequencies)) @ sums).T
        fits = np.abs(p * np.cos(kappa * shifts) + q * np.sin(kappa * shifts))
        # Grating lobes differ by less than the grid loses, so take each top from a parabola.
        before, at, after = fits[:-2], fits[1:-1], fits[2:]
        tops = np.flatnonzero((at > before) & (at >= after))
        fits[tops + 1] += ((after - before) ** 2)[tops] / (8 * (2 * at - before - after)[tops])
        return float(shifts[fits.argmax()])

    def renewed(self) -> Products:
        """The pattern of these pulses, with the old one for the carriers that they lack."""
        old = self._pattern * complex(math.cos(self.phase), math.sin(self.phase))
        slots, values = self._pulses.slots, self._pulses.values.copy()
        values[self._known] = old[slots[self._known]] + self._misses[0]
        return pattern_of(Pulses(values, slots), old)


def pattern_of(pulses: Pulses, otherwise: Products) -> Products:
    """The mean of each carrier's pulses."""
    size = len(otherwise)
    counts = np.bincount(pulses.slots, minlength=size)[:, np.newaxis]
    places = (4 * pulses.slots[:, np.newaxis] + np.arange(4)).ravel()
    parts = np.ascontiguousarray(pulses.values).view(np.float64).ravel()
    sums = np.bincount(places, parts, 4 * size).view(np.complex128).reshape(size, 2)
    return np.where(counts > 0, sums / np.maximum(counts, 1), otherwise)
