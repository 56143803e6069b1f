"""The ``EchoModel`` and ``Residual`` of a sweep. Its noise is whatever the echoes leave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import zherk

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
    freedom_of,
    waves_of,
)
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.estimator.sweep.search import LOSS, Grid, phasors
from rsfsdr.simd.arrays import Doubles, Products

#: The noise is taken to be no more than 120 dB under the sweep's energy, where the fit ends.
_FLOOR = 1e-12
#: A channel that spreads an echo also leaves stray ones. Those of a calibrated analyser are 50 dB
#: down, and noise at this share of the echo's energy keeps them under the threshold.
_SPREAD_FLOOR = 1e-6
#: An echo's surroundings are so many resolution cells of delay, as in a cell-averaging CFAR.
_REFERENCE_CELLS = 24
_MOST_CELLS = 256


def energy_of(values: Products) -> float:
    return float(np.vdot(values, values).real)


@dataclass(frozen=True, eq=False)
class SweepModel:
    space: Space
    grid: Grid
    values: Products
    #: Each value's frequency, from −1 to 1 over the band.
    band: Doubles
    budget: Budget
    noise: float
    #: The energy of the strongest spread echo.
    widest: float = 0.0
    has_high_sidelobes: bool = False

    @property
    def degrees(self) -> float:
        return float(self.values.size)

    @cached_property
    def floor(self) -> float:
        return max(_FLOOR * energy_of(self.values), _SPREAD_FLOOR * self.widest)

    def residual(self, echoes: Sequence[Echo]) -> "SweepResidual":
        return SweepResidual(self, self.values - sum(echo.wave.rows for echo in echoes))

    def modes(self, taps: Sequence[Taps]) -> "SweepModes":
        return SweepModes(self, taps)

    def least_for(self, bar: Bar) -> float:
        """The noise is known only once the echoes are, so every peak gets its trial."""
        return 0.0

    def remeasured(self, echoes: Sequence[Echo]) -> tuple["SweepModel", bool]:
        model = replace(self, widest=max((e.energy for e in echoes if e.spread), default=0.0))
        noise = model.residual(echoes).background(Place(0.0, 0.0), freedom_of(echoes)).power
        return replace(model, noise=noise), False

    def ties(self, echo: Echo) -> int:
        (early, late), start = self.space.task.window.delay, self.space.reported(echo.place)[0]
        return 1 + sum(
            int(max(room, 0) / self.space.period) for room in (start - early, late - start)
        )


@dataclass(frozen=True, eq=False)
class SweepResidual:
    model: SweepModel
    values: Products

    @cached_property
    def energy(self) -> float:
        return energy_of(self.values)

    def normal(self, places: Doubles, fades: Doubles | None = None) -> Normal:
        space, (count, size) = self.model.space, (len(places), self.values.size)
        slopes = (space.slopes * np.c_[list(space.units[:2])])[: 1 + space.task.moving]
        factors = np.vstack([np.ones(size), -1j * math.tau * slopes])
        columns = phasors(-places[:, :2] @ space.slopes)[:, np.newaxis] * factors
        flat = columns.reshape(-1, size)
        table = np.column_stack([zherk(1.0, flat.T, trans=2), (flat @ self.values.conj()).conj()])
        self.model.budget.spend(flat.size * (20 + len(flat)) + least_squares.work(len(flat)))
        partner, ones = np.zeros((len(flat), len(flat)), complex), np.ones(count)
        starts = np.zeros((count, 1), np.int64)
        return Normal(
            np.ascontiguousarray(table), partner, waves_of(starts, columns), ones * size, ones
        )

    def least_noise(self, explained: float) -> float:
        left = (self.energy - explained) / self.values.size
        return max(min(left, self.model.noise), self.model.floor)

    def product(self, echoes: Sequence[Echo]) -> float:
        return sum(float(np.vdot(echo.wave.rows, self.values).real) for echo in echoes)

    def background(self, place: Place, fitted: float) -> Background:
        left = max(self.values.size - (3 + self.model.space.task.moving) * fitted / 2, 1.0)
        power = max(self.energy / left, self.model.floor)
        return Background(power, left, True, False, power, left)

    def gains(self, echo: Echo) -> Products:
        return np.asarray(echo.wave.rows.conj() * self.values)

    def level_along(self, other: "SweepResidual", echo: Echo) -> float:
        return 1.0

    def peaks(
        self,
        bar: Bar,
        near: Sequence[Place] | None = None,
        barred: Sequence[Place] = (),
        wide: bool = False,
        curved: bool = False,
    ) -> list[list[Peak]]:
        """All echoes overlap, so there is one list at most."""
        model = self.model
        if barred:
            return []
        least = (
            max(bar.share * self.energy, bar.least * model.floor)
            if bar.share
            else bar.least * model.noise
        )
        model.budget.spend(20 * model.grid.cells)
        # The thresholds are the window's. Around it there is more room for noise to pass them.
        outside = max(math.log(model.grid.cells) + 1, least / model.noise) * model.noise
        peaks = []
        for power, delay, dilation in model.grid.peaks(self.values, LOSS * least / 2):
            place = model.space.folded(Place(delay, dilation))
            if power > outside or self._near_window(place):
                peaks.append(Peak(power, power / LOSS, place))
        return [peaks] if peaks and peaks[0].bound > least else []

    def colour(self, place: Place) -> Colour:
        """The mean power that is left in the cells on both sides of an echo, over the noise."""
        model = self.model
        flattened = self.values * phasors(np.array(place[:2]) @ model.space.slopes)
        waves = phasors(np.outer(np.arange(_REFERENCE_CELLS // 2) + 1.0, model.band / 2))
        powers = np.abs(waves @ np.stack([flattened, flattened.conj()], axis=1)) ** 2
        level = float(powers.mean()) / self.values.size / model.noise
        raised = level > level_limit(min(_REFERENCE_CELLS, self.values.size), ASSUMPTION_RISK)
        return Colour(level, True) if raised else Colour()

    def _near_window(self, place: Place) -> bool:
        """Within the lobe of an echo that lies in the window."""
        space = self.model.space
        by_delay, by_dilation, _ = space.depths(place)
        in_dilation = 2 * space.units[1] * space.task.moving
        return by_dilation >= -in_dilation and by_delay >= -2 * space.units[0] - in_dilation * abs(
            space.middle
        )


class SweepModes:
    """Values with nearly the same Doppler phase make one cell."""

    def __init__(self, model: SweepModel, taps: Sequence[Taps]) -> None:
        slopes, self._values = model.space.slopes, model.values
        self.scales = [model.values.size**-0.5] * len(taps)
        self._shapes = [
            mixes
            * self.scales[0]
            @ phasors(-np.outer(e.place.delay + offsets, slopes[0]) - e.place.dilation * slopes[1])
            for e, offsets, mixes in taps
        ]
        self._all = np.vstack(self._shapes)
        count = min(self._values.size, _MOST_CELLS) if model.space.task.moving else 1
        self._members = np.array_split(slopes[1].argsort(), count)
        self.gram = np.array([(part := self._all[:, own]).conj() @ part.T for own in self._members])
        self.partner = np.zeros(self.gram.shape, complex)
        model.budget.spend(self._all.size * (len(self._all) + 40) / 4)

    def cells(self, echo: int, functions: Doubles) -> Products:
        firsts = np.cumsum([0, *(own.size for own in self._members)])
        sums = np.add.reduceat(functions[np.concatenate(self._members)], firsts[:-1])
        return np.asarray(sums / np.diff(firsts)[:, None], complex)

    def products(self, waves: Sequence[Wave]) -> Products:
        return np.asarray(self._all.conj() * (self._values - sum(wave.rows for wave in waves)))

    def wave(self, echo: int, gains: Products) -> Wave:
        return Wave(np.zeros(1, np.int64), (gains * self._shapes[echo]).sum(axis=0))
