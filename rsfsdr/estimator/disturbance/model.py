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
from rsfsdr.estimator.disturbance.shares import unblanked_shares
from rsfsdr.estimator.disturbance.whitening import Whitener, no_whitener
from rsfsdr.estimator.disturbance.zone import Extent, Zone, unsteady_gates
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Complexes, Doubles, Singles
from rsfsdr.simd.lanes import PAIRS

#: Single-precision samples carry no more than this share of their peak amplitude.
_RESOLUTION = 1e-6
#: Each pass finds the strongest burst on each carrier, and those within 3 dB of it.
_BLANKING_PASSES = 6
_NO_WHITENER = no_whitener()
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
        #: What blanking leaves of the noise in each gate, and of an echo at each of its velocities.
        self._blanked_shares: Doubles | float = 1.0
        self._velocity_shares: Singles | None = None
        if plan.train.dwell is not None:
            ends, starts = [0, *pulses.last.tolist()], [*pulses.first.tolist(), samples.size]
            for end, start in zip(ends, starts, strict=True):
                samples[end:start] = 0
        if plan.task.remove_leakage:
            length = math.ceil(pulses.width * pulses.rate) + 2
            remove_leakage(samples, pulses.anchors, length, pulses, pulses.anchors)
        if plan.task.remove_clutter:
            shape = plan.removed.bounds.size - 1, plan.train.pri_samples + PAIRS
            self._still = np.zeros(shape, dtype=np.complex64)
            self._project()
        self._blanking = Blanking(plan, samples.size)
        for _ in range(_BLANKING_PASSES if plan.task.remove_clutter else 1):
            if not self._blanking.find(samples, self.floor):
                break
            self._blank()

    @property
    def whitener(self) -> Whitener:
        return self.modulation.whitener if self.modulation else _NO_WHITENER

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

    def gate_shares(self) -> Doubles:
        """The share of the white noise, and of a fast echo, that each [group, gate] keeps."""
        shares = self._plan.gate_shares * self._blanked_shares
        if self.modulation:
            zone = self.modulation.zone
            shares[zone.gates[0]] *= self.modulation.cell_shares[zone.cells].mean(axis=0)
        return np.maximum(shares, LEAST_SHARE / 4)

    def cell_gains(self, gate_shares: Doubles) -> Singles:
        """As ``Cells.gains``, for gates that were divided by the roots of these shares."""
        plan, gains = self._plan, self._plan.grid.cells.gains
        zone = self.modulation and self.modulation.zone
        if self._velocity_shares is None and (not zone or zone.cell_powers is None):
            return gains
        usual = 1 / np.maximum(gains.reshape(1, -1), 1)
        shares = np.repeat(usual, plan.grid.gates, axis=0)
        if self._velocity_shares is not None:
            shares[:] = self._velocity_shares
        if self.modulation and zone and zone.cell_powers is not None:
            shares[zone.gates[0][0]] = self.modulation.cell_shares.T @ zone.cell_powers
        shares /= (gate_shares / plan.gate_shares).T
        visible = (gains.reshape(1, -1) > 0) & (shares >= LEAST_SHARE)
        scaled = visible / np.maximum(shares, LEAST_SHARE)
        return np.asarray(scaled, np.float32).reshape(1, plan.grid.gates, 2, -1)

    def noise_shares(self, onsets: Doubles, stride: int, gates: int) -> Singles:
        """See ``noise.Shares``."""
        if not self.removed.mask.size and not self.modulation:
            return _ALL_ONES
        plan = self._plan
        span = plan.pulses.width * plan.pulses.rate
        centres = onsets[plan.owners, None] + span / 2 + stride * np.arange(gates)
        shares = np.ones(centres.shape, dtype=np.float32)
        if self.removed.mask.size:
            shares = self._blanking.shares(centres - span / 4)
            shares *= self._blanking.shares(centres + span / 4) > 0
        if self.modulation:
            zone = self.modulation.zone
            inside = np.abs(centres[0] - zone.starts[plan.owners[0]] - zone.basis.length / 2)
            outside = inside > zone.basis.length / 2
            # A zone may fill nearly all of the PRI. Then its gates have to do.
            shares *= outside | (4 * np.count_nonzero(outside) < gates)
        return shares

    def _blank(self) -> None:
        plan, mask = self._plan, self._blanking.mask()
        self.removed = self.removed._replace(mask=mask)
        if plan.task.remove_clutter:
            self._project()
        else:
            numbers = self._samples.view(np.float32)
            numbers *= mask
        pulses, gates = plan.pulses, plan.grid.stride * np.arange(plan.grid.gates)
        onsets = (pulses.positions + (plan.arrivals + pulses.width / 2) * pulses.rate)[
            :, plan.owners
        ]
        left = self._blanking.shares(onsets[..., None] + gates)
        self._blanked_shares = plan.kept @ left / max(plan.kept.sum(), 1e-9)
        if plan.task.remove_clutter and plan.cell_phasors is not None:
            kept, removed = np.empty((pulses.anchors.size, gates.size), np.bool_), self.removed
            kept[plan.owners] = left[0] > 0
            shares = unblanked_shares(plan.cell_phasors, removed.members, removed.bounds, kept)
            self._velocity_shares = shares

    def _project(self) -> None:
        starts, length = self._plan.segments, self._plan.train.pri_samples
        remove_static(self._samples, starts, length, self.removed, starts, self._still)


def _rounding_noise(samples: Complexes, plan: Plan, real: bool) -> float:
    """If most samples are exactly zero, the noise is under the converter's step and cannot be
    measured between the pulses. Rounding still adds its share wherever there is an echo."""
    start, count = plan.pulses.anchors[-1], min(plan.train.dwell or plan.train.pri_samples, 512)
    if 2 * np.count_nonzero(samples[start : start + count]) > count:
        return 0.0
    sizes = np.abs(samples.view(np.float32))
    step = float(sizes.min(where=sizes > 0, initial=np.inf))
    return step**2 / (12 if real else 6) if step < np.inf else 0.0
