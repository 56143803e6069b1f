"""The values of a sweep, less the echoes that have been fitted to them."""

import math
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import zherk

from rsfsdr.estimator.refinement import newton
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.replicas import Replica
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.estimator.search.coarse import Candidate
from rsfsdr.estimator.sweep.plan import SweepPlan
from rsfsdr.estimator.sweep.search import FLOOR, SweepSearch, phasors
from rsfsdr.simd.arrays import Complexes, Doubles, Products

#: Stop when a step would gain less than this many noise powers.
_SETTLED = 0.01
#: A long sweep with many echoes gets fewer steps. Only the families that dispersion leaves need
#: more, and they go on climbing with each echo that is added.
_STEPS, _WORK = (6, 40), 4e5
#: To follow dispersion, two echoes would run into each other and cancel. They are held where each
#: still has this share of its energy to itself, so that what they explain does not count as noise.
_CLOSEST = 0.03
#: Others may then move up to them, but not so near that the pursuit would give them up.
_HELD = 0.022


class SweepResidual(Residual):
    """A replica's ``rows`` are just its echo, with one value for each frequency."""

    search: SweepSearch

    def __init__(self, values: Products, plan: SweepPlan) -> None:
        self.values, self._sweep, self._units = values.copy(), plan, plan.units
        slopes = (plan.slopes * plan.units[:, np.newaxis])[: 1 + plan.task.moving]
        #: What turns an echo into itself, and into its derivatives by delay and by dilation.
        self._factors = np.vstack([np.ones(values.size), -1j * math.tau * slopes])
        self.search = SweepSearch(self.values, plan)
        self.disturbance = cast(Any, SimpleNamespace(modulation=None))
        self.fits = []

    def climb(self, *places: Candidate | Fit) -> list[Fit]:
        """The steps and the bound are those of ``newton.solve``; a step that loses is shortened."""
        trial = np.array([(place.delay, place.dilation) for place in places]) / self._units
        energy, best, reach = float(np.vdot(self.values, self.values).real), -math.inf, 1.0
        free, shares = np.ones(len(places), np.bool_), np.zeros(len(places))
        for _ in range(int(np.clip(_WORK / self.values.size / len(places), *_STEPS))):
            trial = self._wrapped(trial)
            echoes, data, gram = self._products(trial)
            out, explained, _ = self._solve(data, gram, free)
            amplitudes = out[:, newton.REAL] ** 2 + out[:, newton.IMAGINARY] ** 2
            own = out[:, newton.SIGNIFICANCE] / np.maximum(amplitudes * self.values.size, 1e-300)
            merging = own < np.minimum(shares, np.where(free, _CLOSEST, _HELD))
            if explained >= best and not merging.any():
                best, shares, top, products = explained, own, (trial, echoes), (data, gram)
            elif (held := merging & free & (shares < 2 * _CLOSEST)).any():
                free &= ~held
            else:
                reach *= 0.4
            out, _, expected = self._solve(*products, free)
            step = out[:, [newton.DELAY, newton.DILATION]] * free[:, np.newaxis]
            share = min(reach, newton.LONGEST_STEP / max(np.abs(step).max(), 1e-30))
            noise = max((energy - best) / self.values.size, FLOOR * energy)
            if not expected * share * (2 - share) > _SETTLED * noise:
                break
            trial = top[0] + share * step
        out = self._solve(*products, np.ones_like(free))[0]
        fits, (a, b) = [], self._units.tolist()
        for place, echo, row in zip(top[0].tolist(), top[1], out.tolist(), strict=True):
            weight = complex(row[newton.REAL], row[newton.IMAGINARY])
            fits.append(
                Fit(
                    delay=place[0] * a,
                    dilation=place[1] * b,
                    amplitude=weight,
                    energy=abs(weight) ** 2 * echo.size,
                    significance=row[newton.SIGNIFICANCE],
                    whitened=1.0,
                    spread=(
                        row[newton.VAR_DELAY] * a * a,
                        row[newton.COVARIANCE] * a * b,
                        row[newton.VAR_DILATION] * b * b,
                    ),
                    replica=Replica((0.0, 0.0, 0.0), np.zeros(0, np.int64), echo, echo.size),
                    weight=weight,
                    explained=best,
                )
            )
        return fits

    def _wrapped(self, places: Doubles) -> Doubles:
        """An echo that has left the window has an alias, which may be nearer to it or inside."""
        plan, (early, late) = self._sweep, self._sweep.window.delay
        offsets = places @ (self._units * (1, -plan.middle)) - (early + late) / 2
        periods = np.rint(offsets * plan.step) * (np.abs(offsets) > (late - early) / 2)
        return places - np.outer(periods * plan.is_comb / plan.step, (1 / self._units[0], 0))

    def _products(self, places: Doubles) -> tuple[Complexes, Products, Products]:
        """The echoes, Bᴴ·values and Bᴴ·B, where B has each echo and its two derivatives."""
        echoes = phasors(-(places * self._units) @ self._sweep.slopes)
        columns = (echoes[:, np.newaxis] * self._factors).reshape(-1, self.values.size)
        # Without times, the columns of the dilation are zeros.
        used = np.flatnonzero(np.arange(3 * len(places)) % 3 < len(self._factors))
        data, upper = np.zeros(3 * len(places), np.complex128), zherk(1.0, columns.T, trans=2)
        gram = np.zeros((data.size, data.size), np.complex128)
        data[used] = (columns @ self.values.conj()).conj()
        gram[used[:, np.newaxis], used] = upper + upper.conj().T - np.diag(upper.diagonal())
        return echoes, data, gram

    def _solve(
        self, data: Products, gram: Products, free: NDArray[np.bool_]
    ) -> tuple[Doubles, float, float]:
        moved = np.outer(free, [True, self._sweep.task.moving])
        return newton.solve(np.column_stack([gram, data]), np.zeros_like(gram), moved)

    def subtract(self, fit: Fit) -> None:
        self.values -= np.complex128(fit.weight) * fit.replica.rows
        self.fits.append(fit)

    def restore(self, fit: Fit) -> None:
        self.values += np.complex128(fit.weight) * fit.replica.rows
        self.fits.remove(fit)

    def update(self, measuring: bool = True) -> None:
        self.search.measure((3 + self._sweep.task.moving) * len(self.fits))

    def set_trial(self, threshold: float) -> None:
        """See ``SweepSearch.trial_threshold``; 0 ends the trials."""
        self.search.trial_threshold = threshold
        self.update()

    def is_whitened(self, fit: Fit) -> bool:
        return False

    def overlap(self, one: Fit | Candidate, other: Fit | Candidate) -> bool:
        return True
