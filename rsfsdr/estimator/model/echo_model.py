"""A CPI of pulses as the decisions see it: the ``EchoModel`` and ``Residual`` of ``scene``."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, level_limit
from rsfsdr.estimator.decision import least_squares
from rsfsdr.estimator.decision.budget import Budget
from rsfsdr.estimator.decision.scene import (
    Background,
    Bar,
    Colour,
    Echo,
    Normal,
    Peak,
    Taps,
    Wave,
    waves_of,
)
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.disturbance.whitening import analyse, whiten_products
from rsfsdr.estimator.disturbance.zone import GALE
from rsfsdr.estimator.matched_filter import compress
from rsfsdr.estimator.model.modes import PulseModes
from rsfsdr.estimator.model.products import normal_table, pulse_products, wave_product
from rsfsdr.estimator.model.replicas import replicas_at, row_starts, subtract_wave
from rsfsdr.estimator.model.spill import spill_of
from rsfsdr.estimator.plan import FEW_PULSES, Plan
from rsfsdr.estimator.search.coarse import Equaliser, Search
from rsfsdr.estimator.search.gates import gate_levels
from rsfsdr.simd.arrays import Complexes, Doubles, Products
from rsfsdr.simd.lanes import PAIRS

#: The risk for a test that looks at a hundred gates, and not at one.
WINDOW_RISK = ASSUMPTION_RISK / 100
#: Independent gates that a window needs for its median not to be that of one echo.
_FEWEST_GATES = 10
#: The chance that a choice between two lobes is doubted for nothing.
_ALONG_RISK = 0.05
#: A trial asks again for the residuals that it has just had, so the last few are kept.
_KEPT = 4


class _Left(NamedTuple):
    """What some waves leave: R⁻¹y, and the levels that have been measured around places in it."""

    waves: Sequence[Wave]
    samples: Complexes
    levels: dict[Place, list[float]]


@dataclass(frozen=True, eq=False)
class PulseModel:
    plan: Plan
    disturbance: Disturbance
    budget: Budget
    #: The echoes' pulses from the CPIs before and after, which are subtracted with them.
    spills: tuple[Wave, ...] = ()
    #: Not residuals, which refer to their model: a cycle would keep each CPI's arrays alive.
    _recent: dict[frozenset[int], _Left] = field(default_factory=dict, init=False, repr=False)

    @property
    def space(self) -> Space:
        return self.plan.space

    @property
    def noise(self) -> float:
        return self.disturbance.noise.power

    @property
    def degrees(self) -> float:
        return self.plan.search.rows.degrees

    @property
    def has_high_sidelobes(self) -> bool:
        return min(self.degrees, self.plan.task.period) < FEW_PULSES and self.plan.wide is not None

    @property
    def may_tie(self) -> bool:
        early, late = self.plan.task.window.delay
        return self.plan.task.period * self.space.pri < 2 * (late - early)

    def residual(self, echoes: Sequence[Echo]) -> "PulseResidual":
        return self.without([echo.wave for echo in echoes], [echo.place for echo in echoes])

    def without(self, waves: Sequence[Wave], places: Sequence[Place] = ()) -> "PulseResidual":
        _, samples, levels = self._left(waves)
        return PulseResidual(self, samples, places, levels)

    def least_for(self, bar: Bar) -> float:
        return self.plan.search.least_for(bar) * self.noise

    def search_for(self, wide: bool) -> tuple[Search, Equaliser]:
        search, equaliser = self.plan.wide if wide else None, self.disturbance.equaliser
        if search is None:
            return self.plan.search, equaliser
        return search, Equaliser(equaliser.noise, equaliser.weights, search.shares, search.ones)

    def modes(self, taps: Sequence[Taps]) -> PulseModes:
        return self.modes_at(np.array([one.echo.place.row[:3] for one in taps]), taps)

    def modes_at(self, places: Doubles, taps: Sequence[Taps]) -> PulseModes:
        self.budget.spend(
            sum(one[1].size for one in taps) * 200 * self.plan.pulses.shape.span * self.degrees / 10
            + 1e6
        )
        return PulseModes(places, taps, self.disturbance, lambda waves: self._left(waves).samples)

    def remeasured(self, echoes: Sequence[Echo]) -> tuple["PulseModel", bool]:
        old, waves, spills = self.disturbance, [echo.wave for echo in echoes], tuple[Wave, ...]()
        if old.cpi.others is not None:
            spills = spill_of(echoes, self._without(old.losses.cleaned.samples, waves), old)
        new = old.remeasured(lambda samples: self._without(samples, [*waves, *spills]))
        modulation = new.modulation or old.modulation
        self.budget.spend(400_000 + 40 * modulation.whitener.phase.size if modulation else 0)
        changed = modulation is not None or new.weights is not old.weights
        if modulation and new.is_like(old):
            new, changed = old, False
        return replace(self, disturbance=new, spills=spills), changed

    def ties(self, echo: Echo) -> int:
        """A period later, a replica meets the same echo but for the pulses at its ends.

        Only noise then decides between them, however sure the likelihood looks, unless the train
        stands alone and those pulses are missing.
        """
        task, (delay, dilation, curvature, *_) = self.plan.task, echo.place
        if not self.may_tie:
            return 1
        step, (early, late) = task.period * self.space.pri * (1 + dilation), task.window.delay
        start, ties = self.space.reported(echo.place)[0], 1
        share = min(task.period / self.plan.train.starts.size, 1.0)
        for sign, room in ((-1, start - early), (1, late - start)):
            if room >= step:
                twin = np.array([(delay + sign * step, dilation, curvature or 0.0)])
                normal = replace(self, spills=()).residual(()).normal(twin)
                # By amplitude, since at the end of a stream the two are not heard for equally long.
                amplitude = abs(normal.table[0, -1] / (normal.table[0, 0] or math.inf))
                tolerance = 4 * math.sqrt(4 * share * self.noise / echo.significance)
                if (amplitude / abs(echo.amplitude)) ** 2 > 1 - min(tolerance, 0.5):
                    ties += int(room / step)
        return ties

    def _left(self, waves: Sequence[Wave]) -> _Left:
        key, recent = frozenset(id(wave.rows) for wave in waves), self._recent
        recent[key] = recent.pop(key) if key in recent else _Left(waves, self._whitened(waves), {})
        if len(recent) > _KEPT:
            del recent[next(old for old in recent if old)]
        return recent[key]

    def _without(self, samples: Complexes, waves: Sequence[Wave]) -> Complexes:
        samples = samples.copy() if waves else samples
        for wave in waves:
            subtract_wave(samples, *wave, self.disturbance.cpi.real)
        return samples

    def _whitened(self, waves: Sequence[Wave]) -> Complexes:
        cleaned, modulation = self.disturbance.losses.cleaned.samples, self.disturbance.modulation
        samples = self._without(cleaned, [*waves, *self.spills])
        if modulation:
            samples = samples.copy() if samples is cleaned else samples
            modulation.whiten(samples)
        self.budget.spend(samples.size + (6 * modulation.whitener.phase.size if modulation else 0))
        return samples


@dataclass(frozen=True, eq=False)
class PulseResidual:
    model: PulseModel
    #: R⁻¹y, but for the weights of the pulses.
    samples: Complexes
    #: Of the echoes that were subtracted.
    places: Sequence[Place] = ()
    levels: dict[Place, list[float]] = field(default_factory=dict)

    @property
    def channels(self) -> tuple["PulseResidual"]:
        return (self,)

    def with_wave(self, wave: Wave) -> "PulseResidual":
        """With an echo put back, but not whitened."""
        samples = self.samples.copy()
        subtract_wave(samples, wave.starts, -wave.rows, self.model.disturbance.cpi.real)
        return PulseResidual(self.model, samples)

    def gated(self, places: Doubles, gates: int, stride: int) -> Complexes:
        """The compressed pulses as [place, row, gate], with the first gate at each place."""
        pulses, tones = self.model.disturbance.cpi.pulses, self.model.plan.search.grid.tones
        return compress(self.samples, pulses, tones, places, stride, np.ones((len(places), gates)))

    def normal(self, places: Doubles, fades: Doubles | None = None) -> Normal:
        disturbance, space = self.model.disturbance, self.model.space
        pulses, weights = disturbance.cpi.pulses, disturbance.weights.pulses
        units = np.array(space.units[: 2 + space.curvatures.tested])
        starts, rows, energies = replicas_at(
            places, pulses, disturbance.losses.cleaned.removed, units, fades
        )
        table, (echoes, columns, _, room) = (
            normal_table(self.samples, starts, rows, weights),
            rows.shape,
        )
        partner, whitened = np.zeros((len(table), len(table)), complex), np.ones(echoes)
        work = rows.size * (6 + 2 * pulses.carriers.shape[1] + echoes)
        if disturbance.modulation:
            whitener, before = (
                disturbance.modulation.whitener,
                table.diagonal()[::columns].real.copy(),
            )
            basis, runs = whitener.basis, row_starts(*rows.shape[1:])
            cells = np.empty((echoes, basis.members.size, columns, len(basis.modes)), np.complex64)
            for n in range(echoes):
                lead = starts.item(n, 0) - pulses.anchors.item(0) - basis.first
                low, high = max(lead, 0), min(lead + room - PAIRS, basis.length)
                cells[n] = analyse(rows[n].ravel(), runs, low - lead, low, high, basis)
            whiten_products(whitener, cells, weights, table, partner)
            whitened = table.diagonal()[::columns].real / np.maximum(before, 1e-30)
            work += cells.size * (room + 30 + 6 * echoes)
        self.model.budget.spend(work + least_squares.work(len(table)))
        return Normal(table, partner, waves_of(starts, rows), energies, whitened)

    def least_noise(self, explained: float) -> float:
        return self.model.noise

    def product(self, echoes: Sequence[Echo]) -> float:
        return self.product_with([echo.wave for echo in echoes])

    def product_with(self, waves: Sequence[Wave]) -> float:
        weights = self.model.disturbance.weights.pulses
        return sum(wave_product(self.samples, *wave, weights) for wave in waves)

    def background(self, place: Place, fitted: float) -> Background:
        if place not in self.levels:
            # The echoes' own gates will be asked for too, and one pass measures them all.
            new = [one for one in dict.fromkeys([place, *self.places]) if one not in self.levels]
            self.levels.update(zip(new, self._levels_around(new), strict=True))
        return self.judged(self.levels[place], place, fitted, self.model.noise)

    def shares_around(self, places: Sequence[Place]) -> Doubles | float:
        """Those of the noise that the gates of ``around`` keep."""
        search, shares = self.model.plan.search, self.model.disturbance.equaliser.shares
        if shares is search.ones:
            return 1.0
        # The groups' gates in one row, so that one interpolation serves all the places.
        last = search.grid.gates - 1
        flat = [
            [group * (last + 1) + min(max(gate + step, 0), last) for step in (-2, 0, 2)]
            for group, gate in map(search.gate_of, places)
        ]
        return np.asarray(np.interp(flat, np.arange(shares.size), shares.ravel()))

    def judged(self, levels: list[float], place: Place, fitted: float, noise: float) -> Background:
        """Under the model a gate's level is a mean of N unit exponentials. That is its test."""
        disturbance, search = self.model.disturbance, self.model.plan.search
        (before, level, after), equaliser = levels, disturbance.equaliser
        nearest = search.nearest_gate(place)
        whole, limit = search.rows.degrees, disturbance.gate_limit
        degrees = whole * equaliser.kept.item(nearest)
        # Each echo in the gate has taken up four real values, two complex ones.
        left, own = max(degrees - 2 * fitted, 0.5), (level * noise, degrees)
        # A whitener that was measured on what they left has made up for them.
        whitened = disturbance.modulation is not None and disturbance.modulation.zone.gates[nearest]
        tested = degrees if whitened else left
        if level * degrees > limit(tested) * tested:
            return Background(noise * level * degrees / left, left, True, True, *own)
        if whitened:
            power = noise * max(1 + (level * degrees - left) / whole, 1.0)
            return Background(power, whole, True, False, *own)
        # The slope of a raised patch is raised too, even where it is too little to be sure of.
        raised = max(before, after) > limit(degrees, WINDOW_RISK)
        power = noise * max(level * raised, 1.0)
        return Background(power, disturbance.noise.values, False, False, *own, beside=raised)

    def gains(self, echo: Echo) -> Products:
        return self.gains_of(echo.wave)

    def gains_of(self, wave: Wave) -> Products:
        return pulse_products(self.samples, *wave, self.model.disturbance.weights.pulses)

    def level_along(self, other: "PulseResidual", echo: Echo) -> float:
        disturbance, (starts, rows) = self.model.disturbance, echo.wave
        places = starts[:, None] + np.arange(-PAIRS, rows.shape[1])
        own = self.samples.take(places, mode="clip")
        change = other.samples.take(places, mode="clip") - own
        weights = disturbance.weights.pulses
        # Each pulse counts by its part in the difference.
        products = np.abs(np.einsum("kn,kn->k", change.conj(), own).astype(complex) * weights) ** 2
        energies = weights * np.einsum("kn,kn->k", change.conj(), change).real
        usual = float(energies.sum()) * self.model.noise * self.model.plan.search.rows.kept.mean()
        level = float(products.sum()) / (usual or math.inf)
        return level if level > disturbance.gate_limit(self.model.degrees, _ALONG_RISK) else 1.0

    def _levels_around(self, places: Sequence[Place]) -> list[list[float]]:
        gated = self.around(np.array([place.row[:3] for place in places]))
        weights = self.model.disturbance.weights.levels / self.model.noise
        levels = gate_levels(gated, weights, np.ones((len(places), 3)))
        return list((levels / self.shares_around(places)).tolist())

    def around(self, places: Doubles) -> Complexes:
        """``gated`` at each place, and two gates to either side."""
        stride, pulses = 2 * self.model.plan.search.grid.stride, self.model.disturbance.cpi.pulses
        first = places.copy()
        first[:, 0] -= stride / pulses.rate
        gated = self.gated(first, 3, stride)
        self.model.budget.spend(8 * gated.size * pulses.shape.span)
        return gated

    def peaks(
        self,
        bar: Bar,
        near: Sequence[Place] | None = None,
        barred: Sequence[Place] = (),
        wide: bool = False,
        curved: bool = False,
    ) -> list[list[Peak]]:
        (search, equaliser), pulses = self.model.search_for(wide), self.model.disturbance.cpi.pulses
        curved = curved and search is self.model.plan.search
        found, work = search.peaks(self.samples, pulses, equaliser, bar, near, barred, curved)
        self.model.budget.allow_for((wide, curved), work if wide or curved else search.work)
        self.model.budget.spend(work + 300_000)
        return found

    def colour(self, place: Place) -> Colour:
        """One swaying point adds up over the carriers, and a tone over the pulses of one."""
        modulation, pulses = self.model.disturbance.modulation, self.model.disturbance.cpi.pulses
        swaying = modulation.swaying_level(place, pulses) if modulation else 1.0
        streak = self._streak(place)
        slow = abs(place.dilation) * self.model.space.task.speed / 2 < GALE
        return Colour(swaying * streak, streak > 1, streak > 1 or slow)

    def _streak(self, place: Place) -> float:
        """An interfering tone, unlike an echo, fills one velocity at every range."""
        search, disturbance = self.model.plan.search, self.model.disturbance
        grid, equaliser, group = search.grid, disturbance.equaliser, search.gate_of(place)[0]
        gates = grid.gates * min(grid.stride / search.rows.correlation, 1.0)
        if gates < _FEWEST_GATES or disturbance.noise.weights is None:
            return 1.0
        first = np.array([(grid.delays[group, 0], place.dilation, place.curvature or 0.0)])
        scales = equaliser.shares[group : group + 1] ** -0.5
        gated = compress(
            self.samples, disturbance.cpi.pulses, grid.tones, first, grid.stride, scales
        )
        powers = np.abs(equaliser.weights.amplitudes @ gated[0]) ** 2
        level = float(np.median(powers)) / (math.log(2) * equaliser.noise * search.rows.kept.mean())
        # A median of exponentials varies as a mean of half as many.
        return level if level > level_limit(gates / 2, ASSUMPTION_RISK) else 1.0
