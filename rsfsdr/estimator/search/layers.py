"""The coarse search at one more curvature: the same kernels, on moved and retuned pulses."""

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.compression import compress
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Complexes, Doubles


class Layer:
    """Only these ``gates`` are searched, and the others hold no power."""

    def __init__(
        self,
        samples: Complexes,
        pulses: Pulses,
        plan: Plan,
        curvature: float,
        gates: NDArray[np.bool_] | bool,
    ) -> None:
        grid, self.curvature = plan.grid, curvature
        self._samples, self._plan, self._gates = samples, plan, gates
        self._arrivals = plan.arrivals + plan.curvatures.bends(curvature)
        # Each pulse has a Doppler shift of its own, which leaves the phase at its centre alone.
        shifts = -pulses.carriers * (curvature * plan.curvatures.times)[:, None]
        self._pulses = pulses._replace(
            carriers=pulses.carriers + shifts, phases=pulses.phases - shifts * (pulses.width / 2)
        )
        self.cells = grid.cells._replace(gains=plan.gains_at(curvature))
        groups, rows = len(grid.dilations), grid.tones.size
        self.gated = np.empty((groups, rows, grid.gates), dtype=np.complex64)
        self.power = np.zeros((groups, grid.gates, *self.cells.gains.shape[2:]), dtype=np.float32)
        self.unscanned = np.ones((groups, grid.gates), dtype=np.bool_)
        self._valid = np.empty((groups, rows, 2), dtype=np.int64)

    def update(self, changed: NDArray[np.bool_], scales: Doubles) -> None:
        """Compress the gates that have ``changed``; ``scales`` are those of ``GateShares``."""
        plan, grid = self._plan, self._plan.grid
        self.unscanned = (self.unscanned | changed) & self._gates
        compress(
            self._samples, self._pulses, grid.tones, self._arrivals, plan.stretches, grid.stride,
            self.unscanned, scales, self.gated, self._valid,
        )  # fmt: skip
