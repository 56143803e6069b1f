"""The coarse search of a sweep: for each dilation, one FFT over frequency.

    P(τ, ξ) = |Σ_k r_k·exp(j2π·f_k·(τ + ξ·t_k))|²/N

It covers all that is unambiguous, since an echo outside the window would otherwise count as noise.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from rsfsdr.errors import InputError
from rsfsdr.estimator.disturbance.noise import Noise
from rsfsdr.estimator.pulses import FOR_EVER
from rsfsdr.estimator.search.coarse import Candidate, Search
from rsfsdr.estimator.search.peaks import MOST_PEAKS
from rsfsdr.estimator.sweep.plan import SweepPlan, unambiguous_dilation
from rsfsdr.simd.arrays import Complexes, Doubles, Products

#: The steps of the grid, in radians of RMS phase. A resolution cell is 1.8.
_DELAY_STEP, _DILATION_STEP = 0.6, 0.9
#: Uneven frequencies are rounded to bins, which turns none by over 1/16 of a cycle.
_BINS_PER_CYCLE = 8
#: The cells of a search: the most that it may have, and that it spends outside the window.
MOST_CELLS, _AMPLE_CELLS = 1 << 26, 1 << 22
_BATCH_CELLS, _MOST_PARTS = 1 << 20, 4096
#: The least power of a sidelobe that noise or another echo may lift over its own echo.
_SIDELOBE = 0.1
#: The noise is taken to be no more than 120 dB under the sweep's energy, where the fit ends.
FLOOR = 1e-12


class _Grid:
    """Rows of dilation, each with the same delays at the sweep's start."""

    def __init__(self, plan: SweepPlan, wide: bool) -> None:
        (early, late), (low, high) = plan.window.delay, plan.window.stretch
        self.dilations, guard = np.zeros(1), 3 * plan.units[0]
        self.centre, span = (early + late) / 2, max(late - early, wide / plan.step)
        first, step, rows = 0.0, 0.0, 1
        if plan.task.moving:
            reach = (1 / low - 1 / high) / 2
            if wide:
                reach = max(reach, unambiguous_dilation(plan.frequencies, plan.times))
            step = min(_DILATION_STEP * plan.units[1], reach)
            rows = 2 * math.ceil(reach / step) + 3
            first = (1 / low + 1 / high) / 2 - 1 - rows // 2 * step
            guard += step * abs(plan.middle) / 2
        self.span = span = span + 2 * guard
        self.bin = max(1 / (_BINS_PER_CYCLE * span), plan.step * plan.is_comb)
        extent = max(1 / (_DELAY_STEP * plan.units[0]), float(np.ptp(plan.frequencies)))
        self.length = fft.next_fast_len(min(math.ceil(extent / self.bin) + 1, 1 << 50))
        self.pitch = 1 / (self.bin * self.length)
        self._half = math.ceil(span / 2 / self.pitch)
        self.cells = rows * max(self.length, 2 * self._half, plan.frequencies.size)
        self._plan, self._rows = plan, (first, step, rows)

    @cached_property
    def columns(self) -> NDArray[np.int64]:
        return np.arange(-self._half, self._half + 1)

    def peaks(self, values: Products, least: float) -> list[tuple[float, float, float]]:
        """The power, middle delay and dilation of the highest local maxima over ``least``."""
        plan, (first, step, rows) = self._plan, self._rows
        found: list[tuple[float, float, float]] = []
        centred = (values * np.exp(1j * math.tau * self.centre * plan.slopes[0])).astype("F")
        bins = np.rint((plan.frequencies - plan.frequencies[0]) / self.bin).astype(np.int64)
        occupied, starts = np.unique(bins, return_index=True)
        batch = max(_BATCH_CELLS * rows // self.cells, 6)
        for row in range(0, rows, batch):
            # With a row more on each side, to compare with.
            numbers = np.arange(max(row - 1, 0), min(row + batch + 1, rows))
            turns = np.outer(first + step * numbers, plan.frequencies * plan.times)
            spectra = np.zeros((numbers.size, self.length), np.complex64)
            spectra[:, occupied] = np.add.reduceat(centred * phasors(turns), starts, axis=1)
            profiles = fft.ifft(spectra, norm="forward", overwrite_x=True)
            power = np.abs(profiles).take(self.columns, axis=1, mode="wrap") ** 2 / values.size
            inner = power[:, 1:-1]
            r, c = np.nonzero((inner > least) & (inner >= power[:, :-2]) & (inner > power[:, 2:]))
            c, kept = c + 1, (row <= numbers[r]) & (numbers[r] < row + batch)
            # A peak keeps its middle delay from row to row, and so shifts along them.
            shift = round(step * plan.middle / self.pitch)
            for side in (-1, 1) * (rows > 1):
                other, column = r + side, (c - side * shift).clip(1, power.shape[1] - 2)
                there = (other >= 0) & (other < numbers.size) & (column == c - side * shift)
                for near in (-1, 0, 1):
                    kept &= ~there | (power[r, c] >= power[other * there, column + near])
            r, c = r[kept], c[kept]
            best = np.argsort(-power[r, c])[:MOST_PEAKS]
            dilations = first + step * numbers[r[best]]
            delays = self.centre + self.pitch * self.columns[c[best]] + dilations * plan.middle
            found += zip(
                power[r, c][best].tolist(), delays.tolist(), dilations.tolist(), strict=True
            )
        return sorted(found, reverse=True)[:MOST_PEAKS]


def phasors(turns: Doubles) -> Complexes:
    """exp(j2π·turns). Single precision is five times as fast, and errs by −140 dB."""
    angles = (math.tau * (turns - np.rint(turns))).astype(np.float32)
    waves = np.empty(turns.shape, np.complex64)
    waves.real, waves.imag = np.cos(angles), np.sin(angles)
    return waves


class SweepSearch(Search):
    """The one gate is all that there is to measure the noise in, so its level is always 1."""

    has_one_gate = True

    def __init__(self, values: Products, plan: SweepPlan) -> None:
        self._values, self._sweep = values, plan
        self._floor = FLOOR * float(np.vdot(values, values).real)
        self._grid = _Grid(plan, wide=True)
        if self._grid.cells > _AMPLE_CELLS:
            self._grid = _Grid(plan, wide=False)
        if self._grid.cells > MOST_CELLS:
            raise InputError(
                f"The search of this sweep has {self._grid.cells:.2g} cells, over the limit of "
                f"{MOST_CELLS:.2g}; narrow search.range{' or search.velocity' * plan.task.moving}."
            )
        self.levels = np.ones((1, min(math.ceil(self._grid.span / plan.units[0]), _MOST_PARTS)))
        self.highest, self._outside_threshold = 1.0, math.log(self._grid.cells) + 1
        #: While echoes are being looked for, the threshold that they must pass.
        self.trial_threshold = 0.0
        self.measure(0.0)

    def measure(self, unknowns: float) -> None:
        """The noise is what is left, after a fit of so many real unknowns."""
        left = max(self._values.size - unknowns / 2, 1.0)
        power = float(np.vdot(self._values, self._values).real) / left
        if share := self.trial_threshold / left:
            # The next echo is still in what is left. Take out what it explains if it just passes:
            # the test is then exact however few the values, and needs no further allowance.
            power, left = power * -math.expm1(-share) / share, FOR_EVER
        self.noise = Noise(max(power, self._floor), left, None)
        self._peaks: list[tuple[float, float, float]] | None = None

    def gate_of(self, delay: float, dilation: float) -> tuple[int, int]:
        """The pursuit bars places by this, so it tells parts of the gate apart."""
        start = delay - dilation * self._sweep.middle
        return 0, math.floor(start / self._sweep.units[0]) % self.levels.size

    def level_at(self, delay: float, dilation: float) -> float:
        return 1.0

    def degrees_at(self, delay: float, dilation: float) -> float:
        return float(self._values.size)

    def candidates(
        self, least: float, margin: float, bar: tuple[float, float], barred: NDArray[np.bool_]
    ) -> tuple[list[Candidate], list[Candidate]]:
        noise = self.noise.power
        if self._peaks is None:
            self._peaks = self._grid.peaks(self._values, noise)
        peaks = (
            Candidate(power / noise, delay, dilation) for power, delay, dilation in self._peaks
        )
        found = [peak for peak in peaks if not barred[self.gate_of(peak.delay, peak.dilation)]]
        # The thresholds are the window's. Around it there is more room for noise to pass them.
        found = [p for p in found if p.power > self._outside_threshold or self._near_window(p)]
        lowest = self._sweep.grid.losses[1] * max(least, found[0].power - margin if found else 0.0)
        found = [peak for peak in found if peak.power > lowest]
        found[1:] = [peak for peak in found[1:] if peak.power > self._sweep.listed_to]
        return [p for p in found if p.power < self._sweep.threshold or self._alike(p, found[0])], []

    def _near_window(self, peak: Candidate) -> bool:
        """Within the lobe of an echo that lies in the window."""
        plan = self._sweep
        (early, late), (low, high) = plan.window.delay, plan.window.stretch
        in_delay, in_dilation = 2 * plan.units * (1, plan.task.moving)
        in_delay += in_dilation * abs(plan.middle)
        return bool(
            early - in_delay <= peak.delay - peak.dilation * plan.middle <= late + in_delay
            and 1 / high - in_dilation <= 1 + peak.dilation <= 1 / low + in_dilation
        )

    def _alike(self, one: Candidate, other: Candidate) -> bool:
        """Whether one may be the other's sidelobe. If not it is an echo, and waits its turn."""
        offset = np.array([one.delay - other.delay, one.dilation - other.dilation])
        return bool(abs(phasors(offset @ self._sweep.slopes).mean()) ** 2 > _SIDELOBE)
