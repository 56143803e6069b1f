"""Echoes that overlap the direct path pull the lock, or the phases, that are taken from it.

Once they have been estimated, the direct path is measured again without them, and so is the CPI.
"""

import math
from dataclasses import dataclass

import numpy as np

from rsfsdr.config import Config
from rsfsdr.estimator.detection.detector import Estimates
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.replicas import NO_SLOPES, add_echo, replica_at
from rsfsdr.simd.arrays import Complexes, Products
from rsfsdr.simd.recycling import Recycler
from rsfsdr.sync.matched_pulses import MatchedPulses
from rsfsdr.sync.observation import Observation

MOST_PASSES = 4
#: The harm, in noise powers, that is worth another pass. A lock has a few unknowns, which take up
#: only a small part of it; a phase for each pulse takes up half.
_HARM_TO_A_LOCK, _HARM_TO_PHASES = 10.0, 4.0
_MODELS = Recycler()


@dataclass(frozen=True, eq=False)
class NearEchoes:
    samples: Complexes
    #: What they add to each pulse of the direct path.
    pull: Products


def near_echoes(
    found: Estimates,
    observation: Observation,
    plan: Plan,
    config: Config,
    allowed_for: NearEchoes | None,
) -> NearEchoes | None:
    """None unless they differ enough from those that were already allowed for."""
    train = observation.train
    near = [path for path in found.paths if abs(path.delay) < train.envelope.width]
    if config.calibration is not None and config.dwell is None:
        # A calibration counts its delay from the lock as the static scene leaves it.
        near = [path for path in near if not path.still]
    # The direct path's own residue is fitted away or whitened, so only the other echoes feel it.
    felt = max((echo.significance for echo in found.echoes), default=0.0)
    reference = observation.reference_energy / found.noise
    felt = max(felt, found.far_clutter / found.noise)
    felt /= observation.reference_snr if config.dwell is not None else reference
    by_pulse = config.dwell is not None or observation.turned
    worth = (_HARM_TO_PHASES if by_pulse else _HARM_TO_A_LOCK) * found.noise
    if sum(math.sqrt(path.energy) for path in near) ** 2 * felt <= worth:
        return None
    samples = _MODELS.empty(observation.samples.shape, np.complex64)
    samples.fill(0)
    whole = plan.removed._replace(members=np.zeros(0, dtype=np.int64), leakage=False)
    for path in near:
        echo = replica_at(
            (path.delay, path.dilation, path.curvature), plan.pulses, whole, plan.units
        )
        add_echo(samples, echo.starts, echo.rows, path.amplitude, NO_SLOPES, 1.0, observation.real)
    steps = (train.carriers[:, 0] - train.los) / train.sample_rate
    pull = MatchedPulses(samples, train, train.positions, steps).amplitudes
    change = pull if allowed_for is None else pull - allowed_for.pull
    harm = float(np.vdot(change, change).real) * felt
    return NearEchoes(samples, pull) if harm > worth else None
