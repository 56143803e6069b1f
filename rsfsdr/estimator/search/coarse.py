"""The coarse search: compress the pulses at every gate, add them for every cell, list the peaks."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.estimator.cfar import ASSUMPTION_RISK, level_limit
from rsfsdr.estimator.decision.likelihood import OUTSIDE_PRICE, TRIAL_SHARE
from rsfsdr.estimator.decision.moves import RIVAL_MARGIN
from rsfsdr.estimator.decision.scene import Bar, Peak
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.estimator.disturbance import clutter
from rsfsdr.estimator.matched_filter import compress
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.estimator.search.gates import gate_levels, gates_near, leading_peaks
from rsfsdr.estimator.search.grid import MOST_BYTES, lay_out
from rsfsdr.estimator.search.rows import Rows, Weights
from rsfsdr.estimator.search.scan import Cells, scan
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.waveform.train import PulseTrain
from rsfsdr.waveform.window import Window

#: Adding this rounds to 1/1024 of a step, so that the refinement starts at the same place whatever
#: single precision has done to the search.
_SNAP = 1.5 * 2**42
#: By this share the search may misjudge a Doppler alias, which it finds in the same gate.
_ALIAS_ERROR = 0.02


class Equaliser(NamedTuple):
    """What makes the disturbance of one CPI equal in all cells of a search."""

    noise: float
    weights: Weights
    #: The share of its white noise that each [group, gate] keeps, and that of its values.
    shares: Doubles
    kept: Doubles
    #: As ``Cells.gains`` for steady echoes, or None for those of clutter removal alone.
    gains: Singles | None = None


class Layers(NamedTuple):
    """The grid's groups, once for each curvature."""

    curvatures: list[float | None]
    places: Doubles
    delays: Doubles
    cells: Cells

    def repeated(self, count: int) -> "Layers":
        """All of them again for each of so many beams."""
        turns, gains = self.cells.dilation_turns, self.cells.gains
        gains = np.broadcast_to(gains, (len(turns), *gains.shape[1:]))
        cells = self.cells._replace(
            dilation_turns=np.concatenate([turns] * count), gains=np.concatenate([gains] * count)
        )
        places, delays = (np.concatenate([one] * count) for one in (self.places, self.delays))
        return Layers(self.curvatures * count, places, delays, cells)


class Search:
    def __init__(self, train: PulseTrain, space: Space, window: Window) -> None:
        task, self.train, self.space = space.task, train, space
        self.window = window if task.moving else Window(window.delay, (1.0, 1.0))
        beams = space.aperture.beams.size + 2 * task.channels if space.aperture else 1
        self.grid = grid = lay_out(train, self.window, task.moving, beams)
        self._check_accelerations()
        self.rows = Rows(train, grid.tones, task.remove_clutter)
        #: The share of its noise, and of an echo, that each gate keeps without the leakage.
        self.shares = self.ones = np.ones(grid.delays.shape)
        if task.remove_leakage:
            left = 1 - clutter.leakage_share(train.envelope, grid.delays)
            self.shares = np.maximum(left, clutter.LEAST_SHARE / 4)
        self._spans = np.array([space.width, space.pri, space.half_span])
        self._losses = (
            grid.losses[0] * space.curvatures.loss,
            grid.losses[1] * space.curvatures.loss,
        )
        self._steady = self._layers_of([None])
        span, pairs, fine = (
            train.envelope.width * train.sample_rate,
            *grid.cells.twiddles.shape[1::-1],
        )
        #: Complex multiply-adds for one gate of one group.
        self._gate_work: float = (
            grid.tones.size * (span + grid.half / 2) + 2 * grid.half * pairs * fine
        )

    @property
    def work(self) -> float:
        """That of searching the whole window once."""
        return self._gate_work * self.layers(False).delays.size

    def levels(self, samples: Complexes, pulses: Pulses, equaliser: Equaliser) -> Doubles:
        """The mean power in each [group, gate] over the noise."""
        gated, scales = self.compressed(samples, pulses, equaliser, self._steady, None)
        return gate_levels(gated, equaliser.weights.levels / equaliser.noise, scales)

    def peaks(
        self,
        samples: Complexes,
        pulses: Pulses,
        equaliser: Equaliser,
        bar: Bar,
        near: Sequence[Place] | None,
        barred: Sequence[Place],
        curved: bool,
    ) -> tuple[list[list[Peak]], float]:
        """As ``Residual.peaks``, and the operations that it took."""
        gated, scales = self.compressed(samples, pulses, equaliser, self.layers(curved), near)
        levels = gate_levels(gated, equaliser.weights.levels / equaliser.noise, scales)
        layers = self.equalised(self.layers(curved), equaliser)
        rows = self.listed(gated, levels, layers, equaliser, bar, barred)[0]
        return self.placed(rows, layers, equaliser.noise), self.work_for(levels, len(rows))

    def least_for(self, bar: Bar) -> float:
        """An echo that has not yet been subtracted swells the noise's estimate in a short CPI."""
        values = self.rows.values * self.space.task.channels
        return bar.least * max(1 / (1 + 2.5 * bar.least / values), 0.7)

    def work_for(self, levels: Doubles, peaks: int) -> float:
        return self._gate_work * np.count_nonzero(levels) + 10 * peaks * self.grid.tones.size

    def listed(
        self, gated: Complexes, levels: Doubles, layers: Layers, equaliser: Equaliser, bar: Bar,
        barred: Sequence[Place], loss: float = 1.0,
    ) -> tuple[Doubles, Doubles]:  # fmt: skip
        """The rows of ``leading_peaks``, and the floor of each gate.

        These gates may show no more than the share ``loss`` of an echo.
        """
        noise, degrees = equaliser.noise, self.rows.degrees
        losses = self._losses[0] * loss, self._losses[1] * loss
        energies, kept = levels * (degrees * noise), _tiled(equaliser.kept, layers)
        least = self.least_for(bar) * noise
        rest = (degrees - 1) * level_limit(degrees, ASSUMPTION_RISK) * noise
        # The same evidence is a larger share of a gate that keeps fewer values, up to a limit.
        shares = np.minimum(bar.share, max(bar.share, TRIAL_SHARE) * kept)
        floors = np.maximum(np.minimum(shares * energies, (energies - rest) * kept), least)
        # By Cauchy and Schwarz no peak tops its gate's energy, unless a whitener has filtered that.
        most = energies * (
            self.rows.ceiling if equaliser.gains is None else 1 / clutter.LEAST_SHARE
        )
        chosen = most > floors * losses[1]
        for place in barred:
            chosen &= np.abs(layers.delays - place.delay) > self.space.width / 2
        cells = layers.cells
        power = np.empty((*chosen.shape, *cells.gains.shape[2:]), dtype=np.float32)
        scan(gated, cells, equaliser.weights.amplitudes, chosen, power)
        margins = (RIVAL_MARGIN + OUTSIDE_PRICE) * noise, math.expm1(RIVAL_MARGIN / degrees), 0.5
        margins = margins if bar.share else (math.inf, 0.0, math.inf)
        rows = leading_peaks(
            gated, cells, equaliser.weights.amplitudes, power, np.where(chosen, floors, np.inf),
            energies, margins, self.grid.inverse, losses, self._aliases, layers.delays,
            np.ascontiguousarray(layers.places[:, 1]), self._spans,
        )  # fmt: skip
        return rows, floors

    def gate_of(self, place: Place) -> tuple[int, float]:
        """The nearest group, and the place among its gates."""
        grid, group = self.grid, 0
        if (groups := grid.dilations.size) > 1:
            group = round(
                (place.dilation - grid.dilations.item(0)) / (2 * grid.half * grid.dilation_step)
            )
            group = min(max(group, 0), groups - 1)
        gate = (place.delay - grid.delays.item(group, 0)) * self.train.sample_rate / grid.stride
        return group, gate

    def nearest_gate(self, place: Place) -> tuple[int, int]:
        group, gate = self.gate_of(place)
        return group, min(max(round(gate), 0), self.grid.gates - 1)

    @property
    def gate_loss(self) -> float:
        return self._losses[1]

    @cached_property
    def carriers(self) -> tuple[tuple[float, ...], Integers]:
        """The distinct ones, and which of them each row has."""
        found, slots = np.unique(self.train.carriers.ravel()[self.grid.tones], return_inverse=True)
        return tuple(found.tolist()), slots

    @cached_property
    def pulse_carriers(self) -> tuple[Doubles, Integers]:
        """The same for each pulse, whose tones count as one."""
        return np.unique(self.train.carriers.mean(axis=1), return_inverse=True)

    @property
    def steady_gains(self) -> Singles:
        return self._steady.cells.gains

    @cached_property
    def steady_losses(self) -> Doubles:
        return self.losses(self.steady_gains)

    def losses(self, gains: Singles) -> Doubles:
        """The median of these over velocity in each [group, gate], and 0 outside the window."""
        # Where a cell has no gain it is blind.
        cells = gains[..., : 1 + self.space.task.moving, : self.grid.half]
        cells = np.where(cells > 0, cells, np.inf).reshape(*gains.shape[:2], -1)
        middle = cells.shape[2] // 2
        return np.where(self._inside, np.partition(cells, middle, axis=2)[..., middle], 0.0)

    @cached_property
    def _inside(self) -> NDArray[np.bool_]:
        grid, (early, late) = self.grid, self.window.delay
        starts = grid.delays - grid.dilations[:, None] * self.space.middle
        half = grid.stride / self.train.sample_rate / 2
        return np.asarray((starts >= early - half) & (starts <= late + half))

    @cached_property
    def speeds(self) -> Doubles:
        """That of each cell of the first group, in m/s."""
        dilations = self.grid.dilations[0] + self.grid.offsets().ravel() * self.grid.dilation_step
        return np.asarray(np.abs(dilations) * (self.space.task.speed / 2))

    @cached_property
    def cell_turns(self) -> Doubles | None:
        """Each pulse's phase at the centre of the search, and per step of dilation, in turns.

        None if an echo walks too far for one phasor to describe it.
        """
        grid, slopes = self.grid, self.train.carriers[:, 0] * self.train.starts
        centre = grid.dilations.item(0)
        steps = centre / (1 + centre), grid.dilation_step / (1 + centre) ** 2
        return np.outer(steps, slopes) if grid.dilations.size == 1 else None

    def compressed(
        self,
        samples: Complexes,
        pulses: Pulses,
        equaliser: Equaliser,
        layers: Layers,
        near: Sequence[Place] | None,
    ) -> tuple[Complexes, Doubles]:
        """As [layer, row, gate], and the scale of each gate. It is 0 for one that holds nothing."""
        scales = _tiled(equaliser.shares**-0.5, layers)
        if near is not None:
            places = np.array([place[:2] for place in near]).reshape(-1, 2)
            dilations = np.ascontiguousarray(layers.places[:, 1])
            # A smeared echo stays in its gate, also where a repeating code shows that again.
            period = self.space.task.period * self.space.pri
            own = layers is not self.layers(False)
            spans = np.array([self.space.width / 2, period, 0.0]) if own else self._spans
            scales = gates_near(layers.delays, dilations, spans, places, scales)
        gated = compress(samples, pulses, self.grid.tones, layers.places, self.grid.stride, scales)
        return gated, scales

    def equalised(self, layers: Layers, equaliser: Equaliser) -> Layers:
        """With the gains of this disturbance for the steady echoes."""
        cells, gains = layers.cells, equaliser.gains
        if gains is None:
            return layers
        if len(cells.gains) > len(gains):
            others = cells.gains[len(gains) :]
            gains = np.concatenate(
                [gains, np.broadcast_to(others, (len(others), *gains.shape[1:]))]
            )
        return layers._replace(cells=cells._replace(gains=gains))

    def placed(
        self, rows: Doubles, layers: Layers, noise: float, loss: float = 1.0
    ) -> list[list[Peak]]:
        """The leaders that overlap no stronger one, with their rivals.

        Rows from beams end in a sine. Of a peak that several beams show, the first counts.
        """
        grid, found = self.grid, dict[float, list[Peak]]()
        for power, beam, gate, fine, steps, leader, alias, *sine in rows.tolist():
            peaks = found.setdefault(leader, [])
            if alias and not self._may_be_true(int(alias) - 1, power, peaks[0].power, noise):
                continue
            layer, group = divmod(int(beam), grid.dilations.size)
            delay = grid.delays.item(group, int(gate))
            delay += (fine + _SNAP - _SNAP) * grid.delay_steps.item(group)
            dilation = grid.dilations.item(group) + (steps + _SNAP - _SNAP) * grid.dilation_step
            place = Place(delay, dilation, layers.curvatures[layer], *sine)
            if not (sine and self.space.is_among(place, (peak.place for peak in peaks))):
                bound = power * (1 + _ALIAS_ERROR) if alias else power / (self._losses[1] * loss)
                peaks.append(Peak(power, bound, place))
        leaders: list[list[Peak]] = []
        for peaks in found.values():
            if not any(self.space.overlap(peaks[0].place, other[0].place) for other in leaders):
                leaders.append(peaks)
        return leaders

    def _may_be_true(self, alias: int, power: float, leader: float, noise: float) -> bool:
        """Whether an alias beyond the grid may be the echo, of which the leader is then an alias.

        It would have to pay its price, and top the leader by the share δ that an alias loses, to
        within three deviations √(2δ·power·noise).
        """
        lost = self._alias_losses[alias] * leader
        least = max(lost - 3 * math.sqrt(2 * lost * noise), OUTSIDE_PRICE * noise)
        return power * (1 + _ALIAS_ERROR) > leader + least

    @cached_property
    def _alias_losses(self) -> list[float]:
        """The carriers have their aliases at different velocities, so they do not quite add up."""
        slopes = self.space.slopes
        turns = np.outer(slopes[1], self._aliases * self.grid.dilation_step)
        phasors = np.exp(1j * math.tau * turns)
        angles = np.angle(phasors * phasors.sum(axis=0).conj())
        design = np.c_[
            np.ones(len(turns)), (slopes / np.abs(slopes).max(axis=1)[:, None].clip(1e-30)).T
        ]
        angles -= design @ np.linalg.lstsq(design, angles)[0]
        return list(np.minimum(angles.var(axis=0), _ALIAS_ERROR).tolist())

    def layers(self, curved: bool) -> Layers:
        return self._curved if curved or self.space.curvatures.asked else self._steady

    @cached_property
    def _curved(self) -> Layers:
        curvatures = self.space.curvatures
        return self._layers_of([0.0 if curvatures.asked else None, *curvatures.searched()[1:]])

    def _layers_of(self, curvatures: list[float | None]) -> Layers:
        grid, count = self.grid, len(curvatures)
        places = [
            (origin, dilation, curvature or 0.0)
            for curvature in curvatures
            for origin, dilation in zip(grid.delays[:, 0], grid.dilations, strict=True)
        ]
        gains = np.concatenate([self._gains(curvature or 0.0) for curvature in curvatures])
        turns = np.tile(grid.cells.dilation_turns, (count, 1))
        cells = grid.cells._replace(dilation_turns=turns, gains=gains)
        return Layers(curvatures, np.array(places), np.tile(grid.delays, (count, 1)), cells)

    def _gains(self, curvature: float) -> Singles:
        """``Cells.gains`` at this curvature, which fills the notch of clutter removal."""
        grid = self.grid
        if not self.space.task.remove_clutter:
            return grid.cells.gains
        bends, half = self.space.curvatures.bends(curvature), grid.cells.gains.shape[3]
        share = clutter.surviving_share(self.train, grid.dilations, grid.dilation_step, half, bends)
        visible = (share >= clutter.LEAST_SHARE) * grid.cells.gains[:, 0]
        return np.asarray(visible / np.maximum(share, clutter.LEAST_SHARE), np.float32)[:, None]

    @cached_property
    def _aliases(self) -> Doubles:
        """Offsets, in dilation steps, at which the pulses add up in phase again."""
        if not self.space.task.moving:
            return np.zeros(0)
        interval = float(np.median(np.diff(self.train.starts)))
        turn = (1 + self.grid.dilations.mean()) / (self.train.carriers.mean() * interval)
        offsets = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0]) * turn
        return np.asarray(offsets[np.abs(offsets) < 0.2] / self.grid.dilation_step)

    def _check_accelerations(self) -> None:
        curvatures, window, size = (
            self.space.curvatures,
            self.space.task.acceleration,
            self.grid.size,
        )
        if window is None or not curvatures.asked:
            return
        needed = size * (1 + (window[1] - window[0]) / curvatures.pitch)
        room = (MOST_BYTES / size - 1) * curvatures.pitch
        # The gates and the samples reach one pulse width past the window. Nor may the velocity
        # change by over a tenth of the wave's speed.
        half = float(np.abs(curvatures.times).max())
        most = min(self.space.width / half, 0.1) * curvatures.speed / half
        if needed > MOST_BYTES:
            cause = (
                f"needs {needed / 2**30:.3g} GiB per worker, over the memory limit of "
                f"{MOST_BYTES >> 30} GiB"
            )
        elif max(-window[0], window[1]) > most:
            cause = "would bend an echo's path by more than the search can follow in one CPI"
        else:
            return
        # With room for the other codes of the period, and for rounding.
        fits = float(f"{0.85 * min(room / 2, most):.2g}")
        raise InputError(
            f"search.acceleration {cause}; [{0 - fits:g}, {fits:g}] fits. For more, "
            "lower waveform.pulses."
        )


def _tiled(values: Doubles, layers: Layers) -> Doubles:
    count = len(layers.curvatures)
    return values if count == 1 else np.tile(values, (count, 1))
