"""The samples of one CPI, less the echoes that have been fitted to them."""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np

from rsfsdr.estimator.curvature import Bend
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.disturbance.modulation import Modulation
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.estimator.refinement.newton import refine, replicas
from rsfsdr.estimator.refinement.replicas import add_echo
from rsfsdr.estimator.search.coarse import Candidate, Search
from rsfsdr.simd.arrays import Complexes, Integers

#: An echo's pulses from other CPIs are subtracted too if each has this SNR.
_SPILL_SNR = 4.0


@dataclass(eq=False)
class Fit:
    """One echo at the top of its peak. Energies and variances are per unit noise power."""

    delay: float
    dilation: float
    amplitude: complex
    #: The echo's energy before any projection or weighting.
    energy: float
    #: The energy that this echo explains and those fitted with it do not.
    significance: float
    #: The share of it that wind and phase noise leave.
    whitened: float
    #: Variance of the middle delay, covariance, and variance of the dilation.
    spread: tuple[float, float, float]
    #: What is subtracted: the replica from just before the last step, and its own amplitude.
    starts: Integers
    rows: Complexes
    weight: complex
    #: It is known to be no point target, whatever its gate shows.
    distorted: bool = False
    #: None for a steady echo.
    curvature: float | None = None
    #: What the samples say of it, whether or not it is fitted. None if they were not asked.
    bend: Bend | None = None
    #: Other peaks that might have been this echo, and the power down to which they are listed.
    rivals: list[Candidate] = field(default_factory=list)
    listed_to: float = 0.0
    #: Places in the window, this one included, that a repeating code cannot tell apart.
    ties: int = 1
    #: ``whitened`` when the rivals were listed.
    listed_at: float = 1.0
    #: It is the best peak of a window in which nothing fits.
    strongest: bool = False
    #: It was the best of a search of its gate at many curvatures.
    focused: bool = False
    #: The odds of the account of its gate that lost: one accelerating echo, or steady ones.
    contested: float = 0.0

    def inherit(self, other: "Fit") -> None:
        self.rivals, self.listed_to, self.ties = other.rivals, other.listed_to, other.ties
        self.listed_at, self.contested = other.listed_at, other.contested


class Residual:
    """Works in place on ``samples``, which are zero outside ``valid`` and within ``peak``."""

    def __init__(
        self, samples: Complexes, valid: tuple[int, int], real: bool, peak: float, plan: Plan
    ) -> None:
        self._samples, self._real, self._plan = samples, real, plan
        self._pulses = pulses = _within(plan.pulses, valid)
        self._others = plan.others and _within(plan.others, valid)
        self.disturbance = Disturbance(samples, pulses, real, peak, plan)
        self.search = Search(samples, pulses, plan, self.disturbance)
        #: Whether the samples have been whitened since an echo was last added or taken.
        self._white = True
        self.fits: list[Fit] = []
        self._spills: list[tuple[Integers, Complexes]] = []

    def climb(self, *places: Candidate | Fit) -> list[Fit]:
        """Fit echoes together, from these places, to what the subtracted ones leave.

        Those that have a curvature get a new one, and the others stay steady.
        """
        plan, search = self._plan, self.search
        disturbance = self.disturbance
        if disturbance.modulation and not self._white:
            disturbance.modulation.whiten()
        self._white = True
        guesses = np.array([(one.delay, one.dilation, one.curvature or 0.0) for one in places])
        free = np.array([(True, plan.task.moving, one.curvature is not None) for one in places])
        units = plan.curvatures.units
        estimates, starts, rows = refine(
            self._samples, self._pulses, disturbance.removed, disturbance.whitener,
            search.pulse_weights, guesses, units, search.noise.power, free,
        )  # fmt: skip
        fits = []
        for i, values in enumerate(estimates.tolist()):
            delay, dilation, curvature, real, imaginary, energy, significance, turns = values[:8]
            spread, share = tuple(values[8:11]), values[11]
            weight = complex(real, imaginary)
            amplitude, energy = weight * cmath.exp(1j * math.tau * turns), energy * abs(weight) ** 2
            replica = starts[i], rows[i], weight
            fit = Fit(delay, dilation, amplitude, energy, significance, share, spread, *replica)
            if units.size > 2:
                fit.bend = Bend(curvature, *values[12:])
                fit.curvature = None if places[i].curvature is None else curvature
            fits.append(fit)
        return fits

    def subtract(self, fit: Fit) -> None:
        add_echo(self._samples, fit.starts, fit.rows, -fit.weight, self._real)
        self.search.touch(fit.delay, fit.dilation, fit.curvature)
        self.fits.append(fit)
        self._white = False

    def restore(self, fit: Fit) -> None:
        add_echo(self._samples, fit.starts, fit.rows, fit.weight, self._real)
        self.search.touch(fit.delay, fit.dilation, fit.curvature)
        self.fits.remove(fit)
        self._white = False

    def update(self, measuring: bool = True) -> None:
        """Subtract the echoes' pulses from other CPIs afresh, and bring the search up to date.

        Wind and phase noise are measured again, unless ``measuring`` is false.
        """
        while self._spills:
            add_echo(self._samples, *self._spills.pop(), 1 + 0j, self._real)
        if self._others is not None:
            least = _SPILL_SNR * self.search.noise.power * self._plan.train.starts.size
            for fit in sorted(self.fits, key=lambda fit: -fit.energy):
                if fit.energy > least:
                    self._spills.append(self._spill(fit, self._others))
                    add_echo(self._samples, *self._spills[-1], -1 + 0j, self._real)
        same_noise = False
        if modulation := self.disturbance.modulation:
            # The noise is measured outside the zone, if there is room, so echoes in it are unseen.
            zone = modulation.zone
            same_noise = modulation.is_measured and zone.leaves_room
            same_noise = same_noise and not self.search.is_stale_outside(zone.gates[0])
            if not measuring:
                modulation.whiten()
            elif not modulation.measure(self.search.noise.power, self.search.pulse_weights):
                self.disturbance.modulation = None
            self.search.forget(modulation.zone.gates[0])
            self._white = True
        self.search.update(same_noise)

    def find_modulation(self, limit: float) -> bool:
        """Model wind and phase noise from now on, if gates over the level ``limit`` show any."""
        disturbance, search = self.disturbance, self.search
        extent = disturbance.unsteady_zone(search.levels, limit, search.noise.power)
        if extent is None:
            return False
        # More samples may be blanked, and the replicas of these echoes would then be out of date.
        redone = self.fits[:] if disturbance.removed.mask.size else []
        for fit in redone:
            self.restore(fit)
        zone = disturbance.zone_of(extent)
        for new, old in zip(self.climb(*redone) if redone else [], redone, strict=True):
            new.inherit(old)
            self.subtract(new)
        if disturbance.removed.mask.size:
            search.forget()
        if zone is not None:
            disturbance.modulation = Modulation(self._samples, self._plan, zone)
        self.update()
        return disturbance.modulation is not None

    def is_whitened(self, fit: Fit) -> bool:
        """Whether an echo lies where wind or phase noise is modelled."""
        modulation, gate = self.disturbance.modulation, self.search.gate_of(fit.delay, fit.dilation)
        return modulation is not None and bool(modulation.zone.gates[0][gate])

    def start_over(self, fits: list[Fit]) -> None:
        """Put every echo back, and subtract these."""
        while self.fits:
            self.restore(self.fits[-1])
        for fit in fits:
            self.subtract(fit)
        self.update()

    def _spill(self, fit: Fit, others: Pulses) -> tuple[Integers, Complexes]:
        """A pulse that is clearly not as the fit predicts gets an amplitude of its own."""
        plan, place = self._plan, np.array([[fit.delay, fit.dilation, fit.curvature or 0.0]])
        (starts,), (rows,), _ = replicas(others, self.disturbance.removed, place, plan.units)
        echoes = rows[:, 0]
        received = self._samples.take(starts[:, None] + np.arange(echoes.shape[1]), mode="clip")
        energies = np.maximum((np.abs(echoes) ** 2).sum(axis=1), 1e-6)
        own = (echoes.conj() * received).sum(axis=1) / energies
        limit = np.maximum(9 * self.search.noise.power / energies, 0.003 * abs(fit.amplitude) ** 2)
        amplitudes = np.where(abs(own - fit.amplitude) ** 2 > limit, own, fit.amplitude)
        # Each pulse is listed twice; the place that explains clearly more wins, or else the first.
        moved_on, looped = (abs(own) ** 2 * energies).reshape(2, -1)
        second = looped > 1.1 * moved_on + 4 * self.search.noise.power
        rows[:, 0] *= (amplitudes * np.concatenate([~second, second]))[:, None]
        return starts, rows

    def neighbours(self, place: Fit) -> list[Fit]:
        """The subtracted echoes whose pulses overlap this one's, directly or through others."""
        chain = [place]
        for link in chain:
            chain += [f for f in self.fits if f not in chain and self.overlap(f, link)]
        return chain[1:]

    def overlap(self, one: Fit | Candidate, other: Fit | Candidate) -> bool:
        train, walk = (
            self._plan.train,
            abs(one.dilation - other.dilation) * self._plan.longest_slow_time,
        )
        reach = train.envelope.width * (1 + max(one.dilation, other.dilation)) + walk
        pri = train.pri_samples / train.sample_rate * (1 + one.dilation)
        return abs(math.remainder(one.delay - other.delay, pri)) < reach


def _within(pulses: Pulses, valid: tuple[int, int]) -> Pulses:
    return pulses._replace(
        first=np.maximum(pulses.first, valid[0]), last=np.minimum(pulses.last, valid[1])
    )
