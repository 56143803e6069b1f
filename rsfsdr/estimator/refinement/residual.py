"""The samples of one CPI, less the echoes that have been fitted to them."""

import math

import numpy as np

from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.disturbance.modulation import Modulation
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.newton import refine
from rsfsdr.estimator.refinement.products import Normal, normal_of
from rsfsdr.estimator.refinement.replicas import NO_SLOPES, Place, Replica, add_echo, replica_at
from rsfsdr.estimator.search.coarse import Candidate, Search
from rsfsdr.simd.arrays import Complexes, Integers

#: An echo's pulses from other CPIs are subtracted too if each has this SNR.
_SPILL_SNR = 4.0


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
        plan, modulation = self._plan, self.disturbance.modulation
        if modulation and not self._white:
            modulation.whiten()
        self._white = True
        free = [(True, plan.task.moving, one.curvature is not None) for one in places]
        replicas, units = list(map(self._first_replica, places)), plan.curvatures.radians
        noise, carrier = self.search.noise.power, self._pulses.mean_carrier
        return refine(replicas, self._render, self._measure, units, noise, free, carrier)

    def _first_replica(self, start: Candidate | Fit) -> Replica:
        """A fit's own is only one short step behind it."""
        if (
            isinstance(start, Fit)
            and start.replica.removed is self.disturbance.removed
            and (start.curvature is not None or not start.replica.place[2])
        ):
            return start.replica
        return self._render((start.delay, start.dilation, start.curvature or 0.0))

    def _render(self, place: Place) -> Replica:
        return replica_at(
            place, self._pulses, self.disturbance.removed, self._plan.curvatures.units
        )

    def _measure(self, replicas: list[Replica]) -> Normal:
        whitener, anchor = self.disturbance.whitener, self._pulses.anchors.item(0)
        return normal_of(self._samples, replicas, self.search.pulse_weights, whitener, anchor)

    def subtract(self, fit: Fit) -> None:
        self._add(fit, -1.0)
        self.fits.append(fit)

    def restore(self, fit: Fit) -> None:
        self._add(fit, 1.0)
        self.fits.remove(fit)

    def _add(self, fit: Fit, sign: float) -> None:
        starts, rows = fit.replica.starts, fit.replica.rows
        add_echo(self._samples, starts, rows, fit.weight, fit.slopes, sign, self._real)
        self.search.touch(fit.delay, fit.dilation, fit.curvature)
        self._white = False

    def update(self, measuring: bool = True) -> None:
        """Subtract the echoes' pulses from other CPIs afresh, and bring the search up to date.

        Wind and phase noise are measured again, unless ``measuring`` is false.
        """
        while self._spills:
            add_echo(self._samples, *self._spills.pop(), 1 + 0j, NO_SLOPES, 1.0, self._real)
        if self._others is not None:
            least = _SPILL_SNR * self.search.noise.power * self._plan.train.starts.size
            for fit in sorted(self.fits, key=lambda fit: -fit.energy):
                if fit.energy > least:
                    self._spills.append(self._spill(fit, self._others))
                    add_echo(self._samples, *self._spills[-1], 1 + 0j, NO_SLOPES, -1.0, self._real)
        same_noise, search = False, self.search
        if modulation := self.disturbance.modulation:
            # The noise is measured outside the zone, if there is room, so echoes in it are unseen.
            zone = modulation.zone
            same_noise = modulation.is_measured and zone.leaves_room
            same_noise = same_noise and not search.is_stale_outside(zone.gates)
            if measuring:
                self.disturbance.measure(modulation, search.noise.power, search.pulse_weights)
            else:
                modulation.whiten()
            search.forget(zone.gates)
            self._white = True
        search.update(same_noise)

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
        return modulation is not None and bool(modulation.zone.gates[gate])

    def start_over(self, fits: list[Fit]) -> None:
        """Put every echo back, and subtract these."""
        while self.fits:
            self.restore(self.fits[-1])
        for fit in fits:
            self.subtract(fit)
        self.update()

    def _spill(self, fit: Fit, others: Pulses) -> tuple[Integers, Complexes]:
        """A pulse that is clearly not as the fit predicts gets an amplitude of its own."""
        place = fit.delay, fit.dilation, fit.curvature or 0.0
        replica = replica_at(place, others, self.disturbance.removed, self._plan.units)
        starts, rows, echoes = replica.starts, replica.rows, replica.rows[:, 0]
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
        plan = self._plan
        walk = abs(one.dilation - other.dilation) * plan.longest_slow_time
        reach = plan.pulses.width * (1 + max(one.dilation, other.dilation)) + walk
        return abs(math.remainder(one.delay - other.delay, plan.pri * (1 + one.dilation))) < reach


def _within(pulses: Pulses, valid: tuple[int, int]) -> Pulses:
    return pulses._replace(
        first=np.maximum(pulses.first, valid[0]), last=np.minimum(pulses.last, valid[1])
    )
