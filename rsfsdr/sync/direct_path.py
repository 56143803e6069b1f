"""Fit a lock to the direct path's pulses, and tell whether it held through the whole CPI.

If a pulse comes e samples later than the lock says, its phase is −2π·e times its frequency. The
start, the clock and the carrier offset therefore follow from a linear fit to the phases. The
radio's ripple adds an unknown phase for each carrier, which the fit treats as a random effect:
pulses that share a carrier then fix the drift to the precision that clutter removal needs.
"""

import cmath
import math

import numpy as np

from rsfsdr.config import Config
from rsfsdr.estimator.cfar import with_estimated_noise
from rsfsdr.simd.arrays import Complexes, Doubles, Products
from rsfsdr.sync.lock import Lock
from rsfsdr.sync.matched_pulses import MatchedPulses
from rsfsdr.sync.trains import joined_train

#: Sound cards are this far off, which is more than a radio's LO may be.
MOST_CLOCK = 120e-6
#: The RMS ripple that the fit expects until the carriers show more, in radians.
_RIPPLE = 0.1
#: The scatter on each carrier is believed if it has this many degrees of freedom.
_LEAST_REPEATS = 4
#: The direct path's energy over the noise that a lock needs.
_LEAST_SNR = 30.0
#: A jump of more samples than this, beyond what noise explains, is a slip.
_MOST_JUMP = 0.3
#: A step must raise the logarithm of the likelihood by this much.
_STEP_LIKELIHOOD = 30.0


class DirectPath:
    """The pulses of one code and of ``history`` CPIs before it, as the fit needs them."""

    def __init__(self, config: Config, code: int, history: int) -> None:
        self.train = train = joined_train(config, code, history)
        self._real, self._pulses = config.center == 0, config.waveform.pulses
        self._times = train.positions
        self._steps = (train.carriers[:, 0] - train.los) / train.sample_rate
        self._span = train.envelope.width * train.sample_rate
        self._undo = train.gains[:, 0].conj()
        self._slot_steps, self._slots, self._counts = np.unique(
            self._steps, return_inverse=True, return_counts=True
        )
        grating = 1 / float(np.diff(self._slot_steps).min(initial=1.0))
        ridge = _ridge_pitch(self._steps[-self._pulses :])
        #: Samples to the next delay that gives the same phases. Only the envelopes can choose.
        self._lobe, self._on_ridge = min(grating, ridge), ridge < 0.99 * grating
        #: One steady sweep fits every delay, each at a carrier offset of its own.
        self._one_sweep = self._on_ridge and _hops(self._steps).size == 1
        #: The delay, in samples, that turns the carriers by one radian RMS.
        self._unit = 1 / (math.tau * float(self._steps.std()))
        self._middle = float(self._times.mean())
        self._half = float(self._times[-1] - self._middle)
        self._slow_times = slow_times = (self._times - self._middle) / self._half
        #: The phase of each pulse, in turns, for each unknown: a common phase, the middle's
        #: delay, the last pulse's delay over the middle's, and its phase over the middle's.
        columns = [np.ones(slow_times.size), -self._steps, -self._steps * slow_times, slow_times]
        self._slips = np.exp(1j * math.tau * np.outer([-2, -1, 1, 2], self._steps)) - 1
        self._design = np.stack(columns[: 4 - self._real], axis=1)
        self._solvers: dict[int, tuple[Doubles, Doubles, Doubles, Doubles]] = {}
        self._slot_design = np.stack([self._slot_means(c) for c in self._design.T], axis=1)

    def follow(self, samples: Complexes, origin: int, lock: Lock) -> Lock | None:
        """The exact lock near a predicted one. The samples begin at number ``origin``."""
        matched, values = self._match(samples, origin, lock)
        if self._has_step(values, matched):
            return None
        changes, stds = self._fit(values, matched)
        if abs(changes[1]) + abs(changes[2]) > _MOST_JUMP + 5 * math.hypot(stds[1], stds[2]):
            return None
        values, means = self._left(values, changes)
        if not self._holds(values, means, matched):
            return None
        lock = self._corrected(lock, changes)._replace(
            start_variance=self._start_variance(means, matched)
        )
        # Phases from pulse to pulse cannot tell offsets apart that differ by the pulse rate.
        pri = self.train.pri_samples
        if abs(matched.step) - 4 * matched.step_std > 0.5 / pri and not self._real:
            lock = lock._replace(carrier=lock.carrier + round(matched.step * pri) / pri)
        return lock._replace(energy=(matched.energy - matched.noise) * self._pulses)

    def catch(self, samples: Complexes, origin: int, lock: Lock) -> Lock | None:
        """The same from a guess that is only within a fraction of the pulse's length and band."""
        for _ in range(4):
            matched = self._match(samples, origin, lock)[0]
            delays, slow_times = matched.delays, self._slow_times
            drift = float(delays @ slow_times / (slow_times @ slow_times))
            clock = min(max(lock.clock + drift / self._half, -MOST_CLOCK), MOST_CLOCK)
            carrier = 0.0 if self._real else lock.carrier + matched.step
            shift = float(delays.mean()) - (clock - lock.clock) * self._middle
            lock = lock.moved(shift)._replace(clock=clock, carrier=carrier)
        matched, values = self._match(samples, origin, lock)
        std = matched.delay_std / math.sqrt(values.size)
        if matched.snr * values.size < _LEAST_SNR / 2 or std > self._lobe / 6:
            return None
        most = self._lobe / 10
        if self._envelope_scatter(matched) > most or (self._on_ridge and std > most):
            return None
        lock = self._corrected(lock, self._search(values, std))
        matched, values = self._match(samples, origin, lock)
        return self.follow(samples, origin, self._corrected(lock, self._fit(values, matched)[0]))

    def improved(self, samples: Complexes, zero: int, lock: Lock) -> Lock:
        """The lock refitted on samples that it has corrected, whose CPI starts at ``zero``."""
        still = Lock(zero, 0.0, 0.0, 0.0, lock.code)
        matched, values = self._match(samples, 0, still)
        changes = self._fit(values, matched)[0]
        # If the direct path itself was taken for a near echo, what is left is no guide.
        if matched.energy * self._pulses < lock.energy / 4 or abs(changes[1]) > self._unit:
            return lock
        means = self._left(values, changes)[1]
        return self._corrected(lock, changes)._replace(
            start_variance=self._start_variance(means, matched)
        )

    def _envelope_scatter(self, matched: MatchedPulses) -> float:
        """The error of the envelopes' mean delay, which clutter pulls alike on each carrier."""
        variance = float(self._slot_phasors(matched.pulls).var())
        return math.sqrt(variance / 2 / max(self._counts.size - 1, 1))

    def _left(self, values: Products, changes: Doubles) -> tuple[Products, Products]:
        """The pulses with the fit taken out, and for each the mean of those on its carrier."""
        values = values * np.exp(-1j * math.tau * (self._design @ changes))
        return values, self._slot_phasors(values)

    def _start_variance(self, means: Products, matched: MatchedPulses) -> float:
        """Carriers whose phases scatter by more than noise have tilted the fit as well."""
        slots = self._counts.size
        scatter = float(means.imag @ means.imag) / means.size * slots / max(slots - 2, 1)
        # Ordinary ripple tilts every echo alike, and so does no harm.
        scatter -= matched.noise / 2 * slots / means.size + 2 * _RIPPLE**2 * matched.energy
        return max(scatter, 0.0) / matched.energy * self._unit**2 / slots

    def _match(self, samples: Complexes, origin: int, lock: Lock) -> tuple[MatchedPulses, Products]:
        onsets = (lock.start - origin + lock.fraction) + self._times * (1 + lock.clock)
        steps = (self._steps + lock.carrier) / (1 + lock.clock)
        matched = MatchedPulses(samples, self.train, onsets, steps)
        turns = np.exp(-1j * math.tau * lock.carrier * self._times)
        return matched, matched.amplitudes * self._undo * turns

    def _slot_means(self, values: Doubles) -> Doubles:
        return np.asarray((np.bincount(self._slots, values) / self._counts)[self._slots])

    def _slot_phasors(self, values: Products) -> Products:
        return self._slot_means(values.real) + 1j * self._slot_means(values.imag)

    def _fit(self, values: Products, matched: MatchedPulses) -> tuple[Doubles, Doubles]:
        """The unknowns of ``_design``, and their standard deviations."""
        common = complex(values.sum())
        turns = np.angle(values * common.conjugate()) / math.tau
        variance = matched.noise / (2 * matched.energy)
        level, means = round(math.log(variance, 4)), self._slot_means(turns)
        repeats = turns.size - self._counts.size - 2
        while True:
            shares, design, solver, spreads = self._solver(level)
            whitened = turns - shares * means
            changes = solver @ whitened
            if repeats < _LEAST_REPEATS:
                break
            # Still echoes under the pulse count as noise in the soundings, though they are the
            # same in all pulses on a carrier. Weighted as noise, they would pass for drift.
            fixed = means - self._slot_design @ changes
            varying = turns - self._design @ changes - fixed
            variance = min(variance, math.tau**2 * float(varying @ varying) / repeats + 1e-13)
            beyond_noise = math.tau**2 * float(fixed @ fixed) - variance * self._counts.size
            ripple = beyond_noise / fixed.size
            lower = round(math.log(variance / max(ripple / _RIPPLE**2, 1.0), 4))
            if lower >= level:
                break
            level = lower
        left = whitened - design @ changes
        scatter = max(
            float(left @ left) / max(turns.size - changes.size, 1), variance / math.tau**2
        )
        changes[0] += cmath.phase(common) / math.tau
        return changes, spreads * math.sqrt(scatter)

    def _solver(self, level: int) -> tuple[Doubles, Doubles, Doubles, Doubles]:
        """The fit for phases with a variance of about 4^level beside a ripple of ``_RIPPLE``."""
        if level not in self._solvers:
            # Subtracting this share of each carrier's mean leaves errors that are independent.
            shares = 1 - np.sqrt(1 / (1 + self._counts * _RIPPLE**2 / 4.0**level))[self._slots]
            design = self._design - shares[:, None] * self._slot_design
            normal = design.T @ design
            # A short or regular code may not fix every unknown. Then the lock keeps what it had.
            inverse = np.linalg.inv(normal + np.diag(1e-9 * normal.diagonal() + 1e-30))
            spreads = np.sqrt(np.abs(inverse.diagonal()))
            self._solvers[level] = shares, design, inverse @ design.T, spreads
        return self._solvers[level]

    def _corrected(self, lock: Lock, changes: Doubles) -> Lock:
        clock = changes[2] / self._half
        carrier = 0.0 if self._real else lock.carrier * (1 + clock) + changes[3] / self._half
        lock = lock.moved(changes[1] - clock * self._middle)
        return lock._replace(clock=float(lock.clock + clock), carrier=float(carrier))

    def _search(self, values: Products, std: float) -> Doubles:
        """The unknowns at which the pulses add up best, near those that the envelopes gave."""
        steps, pitch = self._steps - self._steps.mean(), 0.25 / float(np.ptp(self._steps))
        # Clutter under the pulse pulls the envelopes further than their scatter shows.
        farthest = min(5 * std + 64 * pitch, self._lobe / 2, self._span / 4)
        delays = _grid(0.0 if self._one_sweep else farthest, pitch)
        reach = min(9 * std + 2 * pitch, 2 * MOST_CLOCK * self._half)
        turned = values * np.exp(1j * math.tau * np.outer(delays, steps))
        size, best = 4 * values.size, (0.0, 0.0, 0.0, 0.0)
        for drift in _grid(0.0 if self._real else reach, pitch):
            spectra = np.fft.fft(
                turned * np.exp(1j * math.tau * drift * steps * self._slow_times), size
            )
            row, column = divmod(int(np.abs(spectra).argmax()), size)
            turns = math.remainder(column / size, 1) * self._half / self.train.pri_samples
            best = max(best, (float(abs(spectra[row, column])), delays[row], drift, turns))
        _, delay, drift, turns = best
        if self._real:
            return np.array([0.0, delay, -turns / self._steps.mean()])
        return np.array([0.0, delay, drift, turns + drift * self._steps.mean()])

    def _has_step(self, values: Products, matched: MatchedPulses) -> bool:
        """Whether the later pulses fit the prediction far better a sample or two away.

        The fit would take most of so small a slip for a change of the clock.
        """
        quarter = max(values.size // 4, 2)
        first = values[:quarter]
        mean = first.sum() / quarter
        # The ripple and the noise show in the first pulses, which most slips leave alone.
        scatter = min(np.vdot(first - mean, first - mean).real / (quarter - 1), matched.energy)
        scatter = max(scatter, matched.noise + 0.01 * matched.energy)
        gains = (self._slips * (values * mean.conjugate())).real[:, ::-1].cumsum(axis=1)
        return bool(2 * gains.max() > scatter * _STEP_LIKELIHOOD)

    def _holds(self, values: Products, means: Products, matched: MatchedPulses) -> bool:
        """Whether the pulses, with the fit taken out, are all there and in step."""
        count, noise, mean = values.size, matched.noise, complex(values.sum()) / values.size
        power = abs(mean) ** 2
        # The noise comes from a median, which is worth half as many values as a mean.
        if count * power < noise * min(
            with_estimated_noise(_LEAST_SNR, count / 2), 20 * _LEAST_SNR
        ):
            return False
        if power < 0.5 * (matched.energy - noise):
            return False
        lag = abs(float(matched.delays.sum())) / count
        if lag > 0.6 * self._lobe or lag > 0.2 * self._span:
            return False
        # A slip spoils all pulses up to one end, so compare every run from either end with what
        # its carriers gave elsewhere.
        expected = np.where(self._counts[self._slots] > 1, means, mean)
        agreement, wanted = (values * expected.conj()).real, np.abs(expected) ** 2
        for order in (slice(None), slice(None, None, -1)):
            needed = wanted[order].cumsum()
            floor = 0.5 * needed - 4.5 * np.sqrt(needed * (noise / 2 + 0.01 * power))
            if (agreement[order].cumsum() < floor).any():
                return False
        return True


def _hops(steps: Doubles) -> Doubles:
    """The distinct changes of frequency from one pulse to the next, in rising order."""
    hops = np.sort(np.diff(steps))
    return np.asarray(hops[np.diff(hops, prepend=-np.inf) > 1e-4 * np.abs(hops).max()])


def _ridge_pitch(steps: Doubles) -> float:
    """The least delay, in samples, that turns the pulses just as some carrier offset does.

    That delay turns all hops by the same angle. For a linear code it is one range cell.
    """
    hops = _hops(steps)
    gaps = np.diff(hops) if hops.size > 1 else np.abs(hops) * steps.size
    least = float(gaps.min())
    whole = least > 0 and np.abs(gaps / least - np.rint(gaps / least)).max() < 0.01
    return 1 / least if whole else math.inf


def _grid(reach: float, pitch: float) -> Doubles:
    count = math.ceil(reach / pitch)
    return np.linspace(-reach, reach, 2 * count + 1)
