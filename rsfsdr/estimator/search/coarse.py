"""The coarse search over one CPI, kept up to date as echoes are subtracted from the samples."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.compression import compress
from rsfsdr.estimator.disturbance import noise
from rsfsdr.estimator.disturbance.levels import gate_levels
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.estimator.search.gates import search_gates
from rsfsdr.estimator.search.layers import Layer
from rsfsdr.estimator.search.peaks import MOST_PEAKS
from rsfsdr.estimator.search.scan import Cells
from rsfsdr.simd.arrays import Complexes, Doubles, Singles

#: Adding this rounds to 1/1024 of a step, so that the refinement starts at the same place whatever
#: single precision has done to the search.
_SNAP = 1.5 * 2**42
#: The [group, gate] nearest to a place, the next nearest, and how far the place is towards that.
_Between = tuple[tuple[int, int], tuple[int, int], float]


class Candidate(NamedTuple):
    """A peak of the coarse search, with its power over the noise."""

    power: float
    delay: float
    dilation: float
    #: None for a steady echo.
    curvature: float | None = None


class Search:
    """Gates are independent, so subtracting an echo costs a new search of its own gates only."""

    #: Whether the noise is measured in the same values that the echoes are fitted to.
    has_one_gate = False

    def __init__(
        self, samples: Complexes, pulses: Pulses, plan: Plan, disturbance: Disturbance
    ) -> None:
        grid = plan.grid
        self._samples, self._pulses, self._plan = samples, pulses, plan
        self._disturbance = disturbance
        groups, rows = len(grid.dilations), grid.tones.size
        self._gate_length = grid.stride / pulses.rate
        self._gated = np.empty((groups, rows, grid.gates), dtype=np.complex64)
        self._valid = np.empty((groups, rows, 2), dtype=np.int64)
        self._power = np.empty((groups, grid.gates, *grid.cells.gains.shape[2:]), dtype=np.float32)
        self._marks = np.empty((2, groups, grid.gates), dtype=np.bool_)
        self._marks.fill(True)
        self._stale, self._unscanned = self._marks[0], self._marks[1]
        self._weights: Doubles | None = None
        self._places: dict[tuple[float, float], _Between] = {}
        self._shares = plan.shares
        #: None until a search needs them under new shares.
        self._cells: Cells | None = grid.cells
        self._amplitudes, self._level_weights, self.pulse_weights = plan.even_weights
        self.search_curvatures(plan.curvatures.searched)
        self.update()

    def search_curvatures(
        self, curvatures: list[float] | None, gates: NDArray[np.bool_] | bool = True
    ) -> None:
        """From now on search these too, in some gates, and give every candidate a curvature."""
        self._curvature = None if curvatures is None else 0.0
        self._layers = [
            Layer(self._samples, self._pulses, self._plan, curvature, gates)
            for curvature in curvatures or ()
        ]

    def forget(self, gates: NDArray[np.bool_] | bool = True) -> None:
        """Note that the samples have changed in these [group, gate], or in all."""
        self._marks |= gates

    def touch(self, delay: float, dilation: float, curvature: float | None = None) -> None:
        """Note that an echo there was added to the samples or taken from them."""
        plan, grid = self._plan, self._plan.grid
        rate, pri = plan.train.sample_rate, plan.train.pri_samples
        if len(grid.dilations) > 1 or grid.gates * grid.stride > pri:
            self.forget()
            return
        reach = plan.pulses.width * (1 + max(dilation, grid.dilations[0]))
        reach += abs(dilation - grid.dilations[0]) * plan.longest_slow_time
        reach += (abs(curvature or 0.0) + plan.curvatures.furthest) * plan.longest_slow_time**2
        if plan.task.remove_clutter or plan.task.remove_leakage:
            reach += (
                2 * abs(dilation) * plan.longest_slow_time
                + plan.task.remove_leakage * plan.pulses.width
            )
        # A pulse's echo also lies in the gates of its neighbours, one PRI away.
        centre = (delay - grid.origins[0]) * rate % pri
        for shift in (-pri, 0, pri):
            low = math.floor((centre + shift - reach * rate) / grid.stride) + 1
            high = math.ceil((centre + shift + reach * rate) / grid.stride)
            if low < grid.gates and high > 0:
                self._marks[:, 0, max(low, 0) : high] = True

    def update(self, same_noise: bool = False) -> None:
        """Compress the gates that have changed, and measure the noise unless it is the same."""
        plan, grid, gated = self._plan, self._plan.grid, self._gated
        if self._shares is not self._disturbance.shares:
            self._shares, self._cells = self._disturbance.shares, None
        #: The number of independent noise values in each [group, gate].
        self.degrees = self._shares.degrees
        compress(
            self._samples, self._pulses, grid.tones, plan.arrivals, plan.stretches, grid.stride,
            self._stale, self._shares.scales, gated, self._valid,
        )  # fmt: skip
        self._stale.fill(False)
        if not same_noise:
            self._measure_noise()
        #: The mean power in each gate of each group over the noise, and the highest of them.
        self.levels, self.highest = gate_levels(gated, self._level_weights, self.noise.power)

    def is_stale_outside(self, gates: NDArray[np.bool_]) -> bool:
        return bool((self._stale > gates).any())

    def _measure_noise(self) -> None:
        plan, grid, gated, disturbance = self._plan, self._plan.grid, self._gated, self._disturbance
        if plan.gates_suffice:
            middle = gated.shape[0] // 2
            onsets = self._pulses.positions + plan.arrivals[middle] * self._pulses.rate
            shares = disturbance.noise_shares(onsets, grid.stride, grid.gates)
            if shares.size:
                shares /= self._shares.ratios[middle]
            self.noise = noise.from_gates(
                plan, gated[middle], self._valid[middle], shares, grid.stride, disturbance.floor
            )
        else:
            self.noise = noise.from_probes(
                plan, self._samples, self._pulses, disturbance.noise_shares, disturbance.floor
            )
        if self.noise.weights is not None or self._weights is not None:
            self._reweigh(self.noise.weights)

    def _reweigh(self, weights: Doubles | None) -> None:
        old, new = (1.0 if w is None else w for w in (self._weights, weights))
        if np.abs(old / new - 1).max() > 0.25:
            plan, self._weights = self._plan, weights
            chosen = plan.even_weights if weights is None else plan.weighted(weights)
            self._amplitudes, self._level_weights, self.pulse_weights = chosen
            self._unscanned[:] = True

    def gate_of(self, delay: float, dilation: float) -> tuple[int, int]:
        """The group and gate nearest to a place."""
        return self._between(delay, dilation)[0]

    def level_at(self, delay: float, dilation: float) -> float:
        """The level between two gates. Beside a strong echo it can change tenfold from one on."""
        nearest, other, share = self._between(delay, dilation)
        own: float = self.levels.item(nearest)
        return own + share * (float(self.levels.item(other)) - own)

    def degrees_at(self, delay: float, dilation: float) -> float:
        """The number of independent noise values in the gate of a place."""
        return float(self.degrees.item(self._between(delay, dilation)[0]))

    def _between(self, delay: float, dilation: float) -> _Between:
        if known := self._places.get((delay, dilation)):
            return known
        grid, group = self._plan.grid, 0
        if (groups := len(grid.dilations)) > 1:
            group = round((dilation - grid.dilations[0]) / (2 * grid.half * grid.dilation_step))
            group = min(max(group, 0), groups - 1)
        place = (delay - grid.origins[group]) / self._gate_length
        gate = min(max(round(place), 0), grid.gates - 1)
        other = min(gate + 1, grid.gates - 1) if place > gate else max(gate - 1, 0)
        known = (group, gate), (group, other), min(abs(place - gate), 0.5)
        return self._places.setdefault((delay, dilation), known)

    def candidates(
        self, least: float, margin: float, bar: tuple[float, float], barred: NDArray[np.bool_]
    ) -> tuple[list[Candidate], list[Candidate]]:
        """The peaks that may top ``least`` and the trial bar, within ``margin`` of the best.

        They come strongest first. The second list has the Doppler aliases of the best one.
        """
        plan, grid, power = self._plan, self._plan.grid, self.noise.power
        energy = plan.degrees_of_freedom * power
        limits = least * power, margin * power, bar[0] * energy, energy, bar[1] * power
        # By Cauchy and Schwarz. It fails where cells have gains, and for other curvatures' gates.
        plain = not (plan.task.remove_clutter or self._layers)
        ceiling = float(plan.kept.size * power / plan.overlap) if plain else math.inf
        if self._cells is None:
            self._cells = grid.cells._replace(gains=self._disturbance.cell_gains())
        maps = [(self._curvature, self._gated, self._cells, self._unscanned, self._power)]
        for layer in self._layers:
            layer.update(self._unscanned, self._shares.scales)
            maps.append((layer.curvature, layer.gated, layer.cells, layer.unscanned, layer.power))
        found: list[Candidate] = []
        best, aliases = -math.inf, found[:]
        for curvature, gated, cells, unscanned, powers in maps:
            peaks, count = search_gates(
                gated, cells, self._amplitudes, unscanned, powers, grid.inverse, grid.losses,
                plan.aliases, self.levels, self._shares.kept, barred, limits, ceiling,
            )  # fmt: skip
            more = self._placed(peaks, curvature)
            if count and more[0].power > best:
                best, aliases = more[0].power, more[count:]
            found += more[:count]
        if self._layers:
            found = sorted(found, key=lambda peak: -peak.power)[:MOST_PEAKS]
        return [c for c in found if c.power >= grid.losses[1] * (best - margin)], aliases

    def _scan(self) -> None:
        self.candidates(math.inf, 0.0, (0.0, 0.0), self._stale)

    def _placed(self, peaks: Doubles, curvature: float | None) -> list[Candidate]:
        grid, power, found = self._plan.grid, self.noise.power, []
        for height, number, gate, fine, steps in peaks.tolist():
            group, fine, steps = int(number), fine + _SNAP - _SNAP, steps + _SNAP - _SNAP
            delay = grid.origins[group] + gate * self._gate_length + fine * grid.delay_steps[group]
            dilation = grid.dilations[group] + steps * grid.dilation_step
            found.append(Candidate(height / power, delay, dilation, curvature))
        return found

    def median_ratio(self, delay: float, dilation: float) -> float:
        """The median over all gates of the power at a place's dilation, over that at any."""
        self._scan()
        grid, group = self._plan.grid, self.gate_of(delay, dilation)[0]
        steps = (dilation - grid.dilations[group]) / (grid.dilation_step or 1.0)
        power = self._power[group, :, :, : grid.half]
        column = np.sort(power[:, int(steps < 0), min(int(abs(steps)), grid.half - 1)])
        others = np.sort(power[::3, :, :: 1 + grid.half // 8], axis=None)
        return float(column[column.size // 2]) / (float(others[others.size // 2]) or math.inf)

    def doppler_powers(self, delay: float, dilation: float) -> Doubles:
        """The power over the noise at a place's delay, 0, 1, … −1 velocity cells from it."""
        plan, grid, (group, gate) = self._plan, self._plan.grid, self.gate_of(delay, dilation)
        fine = (delay - plan.gate_delays[group, gate]) / grid.delay_steps[group]
        steps = (dilation - grid.dilations[group]) / grid.dilation_step
        turns = fine * grid.cells.delay_turns + steps * grid.cells.dilation_turns[group]
        rows = self._gated[group, :, gate] * self._amplitudes * np.exp(1j * math.tau * turns)
        pulses = np.zeros(plan.train.starts.size, np.complex128)
        np.add.at(pulses, plan.owners, rows)
        return np.asarray(np.abs(np.fft.fft(pulses)) ** 2 / self.noise.power)

    def power_map(self) -> Singles:
        """The power over the noise as [group, gate, rising dilation], the best of each gate."""
        self._scan()
        best = reduce(np.maximum, (layer.power for layer in self._layers), self._power)
        cells: NDArray[np.float32] = best[..., : self._plan.grid.half]
        return np.concatenate([cells[:, :, 1, ::-1], cells[:, :, 0]], axis=2) / self.noise.power
