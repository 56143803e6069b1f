"""All that the estimator can work out about a train and a window before it sees any samples."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.estimator.cfar import depth_factor, noise_peaks
from rsfsdr.estimator.curvature import Curvatures
from rsfsdr.estimator.disturbance import clutter
from rsfsdr.estimator.disturbance.projections import Removed
from rsfsdr.estimator.disturbance.shares import GateShares
from rsfsdr.estimator.pulses import FOR_EVER, Pulses, pulse_table
from rsfsdr.estimator.search.grid import guard_of, lay_out, middle_of
from rsfsdr.simd.arrays import Doubles, Singles
from rsfsdr.simd.lanes import WIDTH
from rsfsdr.waveform.ridges import hops_of, ridge_pitch
from rsfsdr.waveform.train import PulseTrain
from rsfsdr.waveform.window import Window

#: A peak counts as inside the window up to this many standard deviations past its edge.
EDGE_SIGMAS = 4.0
#: With this many independent values, the noise's own uncertainty costs under 0.05 dB.
ENOUGH_VALUES = 3000


@dataclass(frozen=True)
class Task:
    """What to look for."""

    window: Window
    false_alarm: float = 1e-4
    max_targets: int = 1
    remove_clutter: bool = False
    #: The pulse at delay 0 served as the phase reference, so whatever looks like it is removed.
    remove_leakage: bool = False
    #: False when the times of the pulses are unknown, so that only delay can be estimated.
    moving: bool = True
    #: Delay 0 is the direct path, which is subtracted like any echo but is no target.
    direct_path: bool = False
    #: Each pulse was turned by the phase of its own direct path, which is in the still scene.
    phases_from_leakage: bool = False
    #: The transmission repeats after so many pulses.
    period: int = FOR_EVER
    #: That of the wave, in m/s. Where it is infinite, nothing is taken to accelerate.
    speed: float = math.inf
    #: The accelerations to search, in m/s². With them, every echo's is fitted.
    acceleration: tuple[float, float] | None = None


def extent(train: PulseTrain, task: Task) -> tuple[int, int]:
    """The first sample that the estimator would like to see, and the one after the last."""
    window, rate = task.window, train.sample_rate
    if train.dwell is not None:
        early, late = 0.0, train.dwell / rate
    else:
        early, late = window.reach(train.starts[0], train.starts[-1], train.envelope.width)
        early, late = early - guard_of(train, window), late + guard_of(train, window)
    first, last = math.floor(train.positions[0] + early * rate), train.positions[-1] + late * rate
    if task.remove_clutter:
        start = clutter.segment_start(train, window)
        first = min(first, math.floor(train.positions[0]) + start)
        last = max(last, math.floor(train.positions[-1]) + start + train.pri_samples)
    return first, math.ceil(last)


def padding(train: PulseTrain) -> int:
    """Zeros that a buffer needs on both sides of its samples: a pulse at any stretch, and more."""
    return 3 * math.ceil(train.envelope.width * train.sample_rate) + 4 * WIDTH


class Plan:
    """Read-only once built, so workers share it. ``train.positions`` index the sample buffer.

    ``others`` are pulses of the CPIs before and after, whose echoes may reach these samples.
    A ``wide`` plan searches far around the window, to find out what lies there.
    """

    #: Places this many radians of RMS phase apart are on one peak. No null is nearer than π/2.
    one_peak = math.sqrt(0.5)

    def __init__(
        self, train: PulseTrain, task: Task, others: PulseTrain | None = None, wide: bool = False
    ) -> None:
        self.train, self.task, self._others = train, task, others
        self.window = window = task.window if task.moving else Window(task.window.delay, (1.0, 1.0))
        #: In seconds.
        self.middle, self.pri = middle_of(train), train.pri_samples / train.sample_rate
        self.grid = grid = lay_out(train, self._widened() if wide else window, task.moving)
        self.curvatures = Curvatures(
            train, grid, task.speed if task.moving else math.inf, task.acceleration
        )
        if (loss := self.curvatures.loss) < 1:
            self.grid = grid = replace(grid, losses=(grid.losses[0] * loss, grid.losses[1] * loss))
        self.pulses = pulse_table(train, self.middle)
        self.others = None if others is None else self._both_ways(others)
        nothing, turns = np.zeros(1, np.int64), np.exp(1j * math.tau * self.pulses.phases[:, 0])
        clear = np.zeros(turns.size, np.uint8)
        self.removed = Removed(nothing[:0], nothing, turns, task.remove_leakage, clear[:0], clear)
        #: The pulse that each row of the grid belongs to.
        self.owners = grid.tones // train.carriers.shape[1]
        #: The share of the noise that clutter removal leaves in each row.
        self.kept = np.ones(grid.tones.size)
        if task.remove_clutter:
            self._prepare_clutter_removal()
        self.kept_share = float(self.kept.mean())
        self.stretches = 1 / (1 + np.array(grid.dilations))
        #: When each pulse reaches the first gate of each group, in seconds after its start.
        self.arrivals = np.c_[grid.origins] + np.outer(grid.dilations, self.pulses.slow_times)
        #: The middle delay of each [group, gate], and the group of what stands still.
        self.gate_delays = (
            np.c_[grid.origins] + np.arange(grid.gates) * grid.stride / train.sample_rate
        )
        self.still_group = int(np.abs(grid.dilations).argmin())
        self.still_delays = self.gate_delays[self.still_group]
        self.units = 1 / np.sqrt(grid.curvature.diagonal())
        self.curvature: list[list[float]] = grid.curvature.tolist()
        #: The furthest that a pulse is from the middle, in seconds.
        self.longest_slow_time = float(np.abs(self.pulses.slow_times).max())
        spacings = np.diff(np.unique(train.carriers))
        #: The delay from one grating lobe to the next.
        self.lobe = 1 / float(spacings.min()) if spacings.size else math.inf
        self.half_pulse_gates = math.ceil(
            train.envelope.width * train.sample_rate / grid.stride / 2
        )
        self.magnitudes = self.pulses.magnitudes.ravel()[grid.tones]
        self.noise_scales = np.divide(1, self.kept, np.zeros(self.kept.size), where=self.kept > 0)
        self.overlap = self._tone_overlap()
        self.gate_shares = self._gate_shares()
        self.aliases = self._aliases()
        #: Samples over which the matched filter's output power stays correlated.
        self.correlation = train.sample_rate / (
            2 * math.sqrt(math.pi) * train.envelope.rms_bandwidth
        )
        #: The number of independent noise values in one gate.
        self.degrees_of_freedom = max(float(self.kept.sum()) / max(self.overlap, 1.0), 1.0)
        self.shares = GateShares(self.gate_shares, 1.0, self.degrees_of_freedom)
        depth = grid.gates * grid.stride / self.correlation
        #: The search's own gates hold enough noise, with few of them under any one echo.
        self.gates_suffice = depth >= 20 and depth * self.degrees_of_freedom >= ENOUGH_VALUES
        self._find_threshold()
        self.even_weights = self.weighted(np.ones(grid.tones.size))

    def weighted(self, weights: Doubles) -> tuple[Doubles, Doubles, Doubles]:
        """From a weight for each row: those of the scan, of the gates' levels and of the pulses."""
        amplitudes, by_pulse = weights * self.magnitudes, np.empty(self.train.starts.size)
        by_pulse[self.owners] = weights
        amplitudes /= math.sqrt(amplitudes @ self.magnitudes * self.overlap)
        return amplitudes, weights / self.kept.sum(), by_pulse

    @cached_property
    def envelope_energy(self) -> float:
        """Σβ² over the samples of one pulse."""
        envelope, rate = self.train.envelope, self.train.sample_rate
        return float(np.mean(envelope(envelope.quadrature(256)) ** 2)) * envelope.width * rate

    @cached_property
    def alias_error(self) -> float:
        """The share of an echo that its Doppler alias gains if the lock is one pulse rate off.

        Only the frequency within the pulses tells such locks apart, and clutter pulls that.
        """
        train = self.train
        turn = math.tau * train.envelope.rms_duration * train.sample_rate / train.pri_samples
        return min(2 * turn**2, 0.05) * (self.task.direct_path and bool(train.los.any()))

    @cached_property
    def ridge(self) -> tuple[float, float] | None:
        """The delay and dilation from a peak to its next lobe, if that has half of its power."""
        train, carriers = self.train, self.train.carriers[:, 0]
        delay = ridge_pitch(carriers) if train.carriers.shape[1] == 1 else math.inf
        if (math.tau * train.envelope.rms_bandwidth * delay) ** 2 > math.log(2):
            return None
        turns = math.remainder(float(hops_of(carriers)[0]) * delay, 1)
        return delay, -turns * self.task.moving / (self.pulses.mean_carrier * self.pri)

    @cached_property
    def cell_phasors(self) -> Singles | None:
        """An echo's phasor as [pulse, part, cell of a gate]. None if it walks too far for that."""
        grid = self.grid
        dilations = grid.dilations[0] + grid.offsets().ravel() * grid.dilation_step
        if len(grid.dilations) > 1:
            return None
        turns = np.outer(self.train.carriers[:, 0] * self.train.starts, dilations / (1 + dilations))
        angles = (-math.tau * (turns - np.rint(turns))).astype(np.float32)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)

    @cached_property
    def wide(self) -> "Plan | None":
        try:
            return Plan(self.train, self.task, self._others, wide=True)
        except InputError:
            return None

    def _both_ways(self, others: PulseTrain) -> Pulses:
        """The other pulses as a mover returns them, then as a channel does that resets each CPI."""
        table, length = pulse_table(others, self.middle), self.train.length / others.sample_rate
        looped = table._replace(slow_times=table.slow_times - np.sign(others.starts) * length)
        pairs: list[tuple[Any, Any]] = list(zip(table, looped, strict=True))
        return Pulses._make(np.concatenate([a, b]) if np.ndim(a) else a for a, b in pairs)

    def _widened(self) -> Window:
        """Every delay from the direct path on, a whole Doppler ambiguity, and what stands still."""
        (early, late), (low, high) = self.window.delay, self.window.stretch
        pri = float(np.median(np.diff(self.train.starts)))
        if self.train.dwell is None and not self.task.remove_clutter:
            early, late = min(early - pri, 0.0), late + 2 * pri
        if self.task.moving:
            reach = min(max(high - low, 1 / (self.train.carriers.mean() * pri)), 0.15)
            low, high = min(low - reach, 1.0), max(high + reach, 1.0)
        return Window((early, late), (low, high))

    def _prepare_clutter_removal(self) -> None:
        train, pulses = self.train, self.pulses
        self._gains: dict[float, Singles] = {}
        members, bounds = clutter.carrier_classes(train)
        self.removed = self.removed._replace(members=members, bounds=bounds)
        leaders = members[bounds[:-1]]
        #: Each carrier in baseband, in turns per sample.
        self.steps = tuple(((train.carriers[:, 0] - train.los)[leaders] / pulses.rate).tolist())
        #: Where the PRI that is compared with the others begins, for each pulse.
        self.segments = pulses.anchors + clutter.segment_start(train, self.window)
        self.pulses = pulses._replace(
            first=np.maximum(pulses.first, self.segments),
            last=np.minimum(pulses.last, self.segments + train.pri_samples),
        )
        kept = np.empty(members.size)
        kept[members] = np.repeat(1 - 1 / np.diff(bounds), np.diff(bounds))
        self.kept = kept[self.owners]
        self.grid.cells.gains[...] = self._gains_without_clutter(0.0)

    def _gains_without_clutter(self, bends: Doubles | float) -> Singles:
        grid = self.grid
        dilations = np.reshape(grid.dilations, (-1, 1, 1)) + grid.offsets() * grid.dilation_step
        share = clutter.surviving_share(self.train, dilations, bends)
        visible = share >= clutter.LEAST_SHARE
        visible[..., grid.half :] = visible[:, 1 + self.task.moving :] = False
        return np.asarray(visible / np.maximum(share, clutter.LEAST_SHARE), np.float32)[:, None]

    def gains_at(self, curvature: float) -> Singles:
        """``Cells.gains`` at this curvature, which fills the notch of clutter removal."""
        if not self.task.remove_clutter:
            return self.grid.cells.gains
        if curvature not in self._gains:
            self._gains[curvature] = self._gains_without_clutter(self.curvatures.bends(curvature))
        return self._gains[curvature]

    def _tone_overlap(self) -> float:
        """A pulse's energy over the sum of its tones' energies; they differ only for OFDM."""
        train = self.train
        if train.carriers.shape[1] == 1:
            return 1.0
        offsets = train.carriers[0] - train.carriers[0].mean()
        time = train.envelope.quadrature(max(256, int(4 * np.ptp(offsets) * train.envelope.width)))
        wave = np.zeros(time.size, dtype=np.complex128)
        for offset, gain in zip(offsets, train.gains[0], strict=True):
            wave += gain * np.exp(1j * math.tau * offset * time)
        power = np.average(np.abs(wave) ** 2, weights=train.envelope(time) ** 2)
        return float(power / np.sum(np.abs(train.gains[0]) ** 2))

    def _gate_shares(self) -> Doubles:
        """The share of its noise, and of an echo, that each gate keeps without the leakage."""
        envelope = self.train.envelope
        if not self.task.remove_leakage:
            return np.ones(self.gate_delays.shape)
        left = 1 - clutter.leakage_share(envelope, self.gate_delays)
        return np.maximum(left, clutter.LEAST_SHARE / 4)

    def _aliases(self) -> Doubles:
        """Offsets, in dilation steps, at which the pulses add up in phase again."""
        if not self.task.moving:
            return np.zeros(0)
        interval = float(np.median(np.diff(self.train.starts)))
        turn = (1 + np.mean(self.grid.dilations)) / (self.pulses.mean_carrier * interval)
        offsets = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0]) * turn
        return np.asarray(offsets[np.abs(offsets) < 0.2] / self.grid.dilation_step)

    def _find_threshold(self) -> None:
        window, curvature = self.window, self.grid.curvature
        sides = [window.delay[1] - window.delay[0], 1 / window.stretch[0] - 1 / window.stretch[1]]
        if self.task.moving:
            shear = np.array([[1, -self.middle], [0, 1]])
            spreads = np.sqrt((shear @ np.linalg.inv(curvature) @ shear.T).diagonal()).tolist()
            sharpness = math.sqrt(np.linalg.det(curvature))
        else:
            sides, spreads, sharpness = sides[:1], [self.units[0]], 1 / self.units[0]
        #: The window's area over that of a peak's likelihood at unit power.
        self.cells = math.prod(sides) * sharpness / math.pi ** (len(sides) / 2)
        #: How many parameters the search finds for each echo.
        self.dimensions, depth = len(sides), self.curvatures.depth
        if depth:
            self.cells, self.dimensions = self.cells * depth / math.sqrt(math.pi), 3
        #: The power over the noise that a detection needs, if the noise is known exactly.
        self.threshold = 0.0
        if self.task.false_alarm < 1:
            wanted, level = -math.log1p(-self.task.false_alarm), 10.0
            for _ in range(6):
                margin = 2 * EDGE_SIGMAS / math.sqrt(2 * level)
                widened = tuple(s + margin * d for s, d in zip(sides, spreads, strict=True))
                peaks = noise_peaks(widened, sharpness, level) * depth_factor(depth, level)
                level = max(math.log(peaks / wanted), 1.0)
            self.threshold = float(level)
