"""The disturbance of one CPI: all that its samples hold besides the echoes.

    y = Σ echoes + still scene·(1 + jφ(t)) + wind + bursts + noise

The still scene and the bursts are projected out (``projections``, ``bursts``). The wind and the
LOs' phase φ are Gaussian, and are whitened (``modulation``). The noise has a level on each carrier
(``noise``). docs/theory.md has the whole model.
"""

import math

import numpy as np

from rsfsdr.estimator.disturbance.bursts import Blanking
from rsfsdr.estimator.disturbance.clutter import LEAST_SHARE
from rsfsdr.estimator.disturbance.modulation import Modulation
from rsfsdr.estimator.disturbance.projections import remove_leakage, remove_static
from rsfsdr.estimator.disturbance.shares import GateShares, equalise, unblanked_shares
from rsfsdr.estimator.disturbance.whitening import Whitener
from rsfsdr.estimator.disturbance.zone import Extent, Zone, unsteady_gates
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Singles
from rsfsdr.simd.lanes import PAIRS

#: Single-precision samples carry no more than this share of their peak amplitude.
_RESOLUTION = 1e-6
#: Each pass finds the strongest burst on each carrier, and those within 3 dB of it.
_BLANKING_PASSES = 6
_ALL_ONES = np.zeros((0, 0), dtype=np.float32)


class Disturbance:
    """Works in place on ``samples``, which are no larger than ``peak``."""

    def __init__(
        self, samples: Complexes, pulses: Pulses, real: bool, peak: float, plan: Plan
    ) -> None:
        self._samples, self._plan, self.removed = samples, plan, plan.removed
        #: The least noise power that there can be.
        self.floor = max((_RESOLUTION * peak) ** 2, _rounding_noise(samples, plan, real), 1e-30)
        self.modulation: Modulation | None = None
        self.shares = plan.shares
        #: What blanking leaves of the noise in each gate, and of an echo at each of its velocities.
        self._blanked_shares: Doubles | float = 1.0
        self._velocity_shares: Singles | None = None
        if plan.train.dwell is not None:
            ends, starts = [0, *pulses.last.tolist()], [*pulses.first.tolist(), samples.size]
            for end, start in zip(ends, starts, strict=True):
                samples[end:start] = 0
        if plan.task.remove_leakage:
            length = math.ceil(pulses.width * pulses.rate) + 2
            remove_leakage(samples, pulses.anchors[np.newaxis], length, pulses, pulses.anchors)
        if plan.task.remove_clutter:
            shape = plan.removed.bounds.size - 1, plan.train.pri_samples + PAIRS
            self._still = np.zeros(shape, dtype=np.complex64)
            self._project(np.arange(shape[0]))
        self._blanking = Blanking(plan, samples.size)
        for _ in range(_BLANKING_PASSES if plan.task.remove_clutter else 1):
            if not self._blanking.find(samples, self.floor):
                break
            self._blank()

    @property
    def whitener(self) -> Whitener | None:
        return self.modulation.whitener if self.modulation else None

    def measure(self, modulation: Modulation, noise: float, weights: Doubles) -> None:
        """Whiten by this modulation from now on, unless the samples show none."""
        self.modulation = modulation if modulation.measure(noise, weights) else None
        self._share_out()

    def unsteady_zone(self, levels: Doubles, limit: float, noise: float) -> Extent | None:
        """Where the still scene may be modulated, from the ``levels`` of the gates."""
        plan = self._plan
        if not plan.task.remove_clutter or plan.train.carriers.shape[1] > 1:
            return None
        levels = levels[plan.still_group]
        unsteady = unsteady_gates(plan, self._still, levels, limit, noise)
        if plan.task.phases_from_leakage:
            unsteady |= np.abs(plan.still_delays) < plan.pulses.width / 2
        extent = Extent(plan, unsteady, levels) if unsteady.any() else None
        return (
            extent if extent and 2 * extent.length > plan.pulses.width * plan.pulses.rate else None
        )

    def zone_of(self, extent: Extent) -> Zone | None:
        """Blanks the zone in every pulse that a burst has touched there, so no echo may be out."""
        unblanked, more = self._blanking.widen(extent.offset, extent.offset + extent.length)
        if more:
            self._blank()
        carriers = self._plan.removed.bounds.size - 1
        if np.count_nonzero(unblanked) <= carriers:
            return None
        return Zone(self._plan, extent, self._still, unblanked)

    def far_clutter(self, noise: float) -> float:
        """The energy of the still scene from where no echo overlaps the direct path by half."""
        plan = self._plan
        end = plan.pulses.anchors[0] + 1.5 * plan.pulses.width * plan.pulses.rate
        far = self._still[:, max(int(end - plan.segments[0]), 0) :].view(np.float32)
        energy = np.einsum("cn,cn->c", far, far) @ np.diff(plan.removed.bounds)
        return max(float(energy) - noise * far.size / 2, 0.0)

    def cell_gains(self) -> Singles:
        """As ``Cells.gains``, for gates that were multiplied by ``shares.scales``."""
        plan, gains, modulation = self._plan, self._plan.grid.cells.gains, self.modulation
        powers = modulation.zone.cell_powers if modulation else None
        if self._velocity_shares is not None:
            shares = self._velocity_shares.copy()
        elif powers is not None:
            shares = np.reciprocal(gains.reshape(1, -1).clip(1)).repeat(plan.grid.gates, axis=0)
        else:
            return gains
        if modulation and powers is not None:
            shares[modulation.zone.gates[0]] = modulation.cell_shares @ powers
        equalise(shares, self.shares.ratios[0], gains, LEAST_SHARE)
        return shares.reshape(1, plan.grid.gates, 2, -1)

    def noise_shares(self, onsets: Doubles, stride: int, gates: int) -> Singles:
        """See ``noise.Shares``."""
        if not self.removed.mask.size and not self.modulation:
            return _ALL_ONES
        plan = self._plan
        span, onsets = plan.pulses.width * plan.pulses.rate, onsets[plan.owners]
        if self.removed.mask.size:
            shares = self._blanking.shares(onsets + span / 4, stride, gates)
            shares *= self._blanking.shares(onsets + span * 3 / 4, stride, gates) > 0
        else:
            shares = np.ones((onsets.size, gates), dtype=np.float32)
        if self.modulation:
            zone = self.modulation.zone
            lead = zone.starts.item(plan.owners.item(0)) - onsets.item(0) - span / 2
            low, high = math.ceil(lead / stride), math.floor((lead + zone.basis.length) / stride)
            inside = shares[:, max(low, 0) : max(high + 1, 0)]
            # A zone may fill nearly all of the PRI. Then its gates have to do.
            if 4 * (gates - inside.shape[1]) >= gates:
                inside.fill(0)
        return shares

    def _share_out(self) -> None:
        plan, left = self._plan, self._blanked_shares
        if self.modulation:
            left = np.full(plan.gate_shares.shape, left)
            left[self.modulation.zone.gates] *= self.modulation.gate_shares
        self.shares = GateShares(plan.gate_shares, left, plan.degrees_of_freedom)

    def _blank(self) -> None:
        plan, blanking = self._plan, self._blanking
        pulses, grid, rows = plan.pulses, plan.grid, blanking.blanked.view(np.uint8).max(axis=1)
        self.removed = removed = self.removed._replace(mask=blanking.mask(), blanked=rows)
        if plan.task.remove_clutter:
            hits = np.add.reduceat(removed.blanked[removed.members], removed.bounds[:-1])
            self._project(hits.nonzero()[0])
        else:
            numbers = self._samples.view(np.float32)
            numbers *= removed.mask
        onsets = pulses.positions + (plan.arrivals + pulses.width / 2) * pulses.rate
        left = blanking.shares(onsets.ravel(), grid.stride, grid.gates).reshape(*onsets.shape, -1)
        kept = np.bincount(plan.owners, plan.kept)
        self._blanked_shares = kept @ left / max(plan.kept_share * plan.kept.size, 1e-9)
        if plan.task.remove_clutter and (phasors := plan.cell_phasors) is not None:
            self._velocity_shares = unblanked_shares(
                phasors, removed.members, removed.bounds, left[0]
            )
        self._share_out()

    def _project(self, carriers: Integers) -> None:
        starts, length = self._plan.segments, self._plan.train.pri_samples
        runs, removed = starts[np.newaxis], self.removed
        remove_static(self._samples, runs, length, removed, starts, carriers, self._still)


def _rounding_noise(samples: Complexes, plan: Plan, real: bool) -> float:
    """If most samples are exactly zero, the noise is under the converter's step and cannot be
    measured between the pulses. Rounding still adds its share wherever there is an echo."""
    start, count = plan.pulses.anchors[-1], min(plan.train.dwell or plan.train.pri_samples, 512)
    if 2 * np.count_nonzero(samples[start : start + count]) > count:
        return 0.0
    sizes = np.abs(samples.view(np.float32))
    step = float(sizes.min(where=sizes > 0, initial=np.inf))
    return step**2 / (12 if real else 6) if step < np.inf else 0.0
