"""The coarse search over one CPI, kept up to date as echoes are subtracted from the samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator import noise
from rsfsdr.estimator.kernels.compression import compress
from rsfsdr.estimator.kernels.levels import gate_levels
from rsfsdr.estimator.kernels.peaks import find_peaks
from rsfsdr.estimator.kernels.phasors import Complexes, Doubles, Pulses, Singles
from rsfsdr.estimator.kernels.scan import scan
from rsfsdr.estimator.plan import Plan


class Candidate(NamedTuple):
    """A peak of the coarse search, with its power over the noise."""

    power: float
    delay: float
    dilation: float


class Search:
    """Gates are independent, so subtracting an echo costs a new search of its own gates only."""

    def __init__(self, samples: Complexes, pulses: Pulses, plan: Plan, noise_floor: float) -> None:
        grid = plan.grid
        self._samples, self._pulses, self._plan, self._floor = samples, pulses, plan, noise_floor
        groups, rows = grid.dilations.size, grid.tones.size
        self._gated = np.empty((groups, rows, grid.gates), dtype=np.complex64)
        self._heard = np.empty((groups, rows, 2), dtype=np.int64)
        self._power = np.empty((groups, grid.gates, *grid.cells.gains.shape[1:]), dtype=np.float32)
        self._stale = np.ones((groups, grid.gates), dtype=np.bool_)
        self._unscanned = self._stale.copy()
        #: The weight of each row: less than 1 for a carrier that is noisier than the rest.
        self.weights = np.zeros(rows)
        self.update()

    def touch(self, delay: float, dilation: float) -> None:
        """Note that an echo there was added to the samples or taken from them."""
        plan, grid = self._plan, self._plan.grid
        rate, pri = plan.train.sample_rate, plan.train.pri_samples
        lever = max(-plan.pulses.levers[0], plan.pulses.levers[-1])
        if grid.dilations.size > 1 or grid.gates * grid.stride > pri:
            self._stale[:] = True
            return
        reach = plan.pulses.width * (1 + max(dilation, grid.dilations[0]))
        reach += abs(dilation - grid.dilations[0]) * lever
        if plan.task.remove_clutter or plan.task.remove_leakage:
            reach += 2 * abs(dilation) * lever + plan.task.remove_leakage * plan.pulses.width
        # A pulse's echo also lies in the gates of its neighbours, one PRI away.
        centre = (delay - grid.origins[0]) * rate % pri
        for shift in (-pri, 0, pri):
            low = math.floor((centre + shift - reach * rate) / grid.stride)
            high = math.ceil((centre + shift + reach * rate) / grid.stride)
            self._stale[0, max(low + 1, 0) : max(high, 0)] = True

    def update(self) -> None:
        """Compress the gates that have changed, and measure the noise again."""
        plan, grid, gated = self._plan, self._plan.grid, self._gated
        compress(
            self._samples, self._pulses, grid.tones, plan.arrivals, plan.stretches, grid.stride,
            self._stale, plan.gate_scales, gated, self._heard,
        )  # fmt: skip
        self._unscanned |= self._stale
        self._stale[:] = False
        if plan.gates_suffice:
            middle = gated.shape[0] // 2
            self.noise = noise.from_gates(
                plan, gated[middle], self._heard[middle], grid.stride, self._floor
            )
        else:
            self.noise = noise.from_probes(plan, self._samples, self._pulses, self._floor)
        if np.abs(self.weights / self.noise.weights - 1).max() > 0.25:
            self.weights = self.noise.weights
            amplitudes = self.weights * plan.magnitudes
            self._amplitudes = amplitudes / math.sqrt(amplitudes @ plan.magnitudes * plan.overlap)
            self._level_weights = self.weights / plan.kept.sum()
            self._unscanned[:] = True
        #: The mean power in each gate of each group, over the noise.
        self.levels: Doubles = gate_levels(gated, self._level_weights) / self.noise.power

    def gate_of(self, delay: float, dilation: float) -> tuple[int, int]:
        """The group and gate nearest to a place."""
        grid = self._plan.grid
        width, groups = 2 * grid.half * grid.dilation_step, grid.dilations.size
        group = round((dilation - grid.dilations[0]) / width) if groups > 1 else 0
        group = min(max(group, 0), groups - 1)
        gate = round((delay - grid.origins[group]) * self._plan.train.sample_rate / grid.stride)
        return group, min(max(gate, 0), grid.gates - 1)

    def level_at(self, delay: float, dilation: float) -> float:
        """The level between two gates. Beside a strong echo it can change tenfold from one on."""
        grid, (group, gate) = self._plan.grid, self.gate_of(delay, dilation)
        past = (delay - grid.origins[group]) * self._plan.train.sample_rate / grid.stride - gate
        other = min(max(gate + (1 if past > 0 else -1), 0), grid.gates - 1)
        own, share = self.levels[group, gate], min(abs(past), 0.5)
        return float(own + share * (self.levels[group, other] - own))

    def candidates(self, floors: Doubles, margin: float) -> tuple[list[Candidate], list[Candidate]]:
        """The peaks that may top their gate's floor and come within ``margin`` of the best.

        They come strongest first. The second list has the Doppler aliases of the best one.
        """
        plan, grid, power = self._plan, self._plan.grid, self.noise.power
        self._scan()
        peaks, count = find_peaks(
            self._gated, grid.cells, self._amplitudes, self._power, grid.inverse, floors * power,
            margin * power, grid.losses, plan.aliases,
        )  # fmt: skip
        found, gate_length = [], grid.stride / plan.train.sample_rate
        for height, number, gate, fine, steps in peaks.tolist():
            group = int(number)
            delay = grid.origins[group] + gate * gate_length + fine * grid.delay_steps[group]
            dilation = grid.dilations[group] + steps * grid.dilation_step
            found.append(Candidate(height / power, float(delay), float(dilation)))
        return found[:count], found[count:]

    def power_map(self) -> Singles:
        """The power over the noise as [group, gate, rising dilation], the best of each gate."""
        self._scan()
        cells: NDArray[np.float32] = self._power[..., : self._plan.grid.half]
        return np.concatenate([cells[:, :, 1, ::-1], cells[:, :, 0]], axis=2) / self.noise.power

    def _scan(self) -> None:
        if self._unscanned.any():
            scan(self._gated, self._plan.grid.cells, self._amplitudes, self._unscanned, self._power)
            self._unscanned[:] = False
