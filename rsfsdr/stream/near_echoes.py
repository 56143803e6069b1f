"""Echoes that overlap the direct path pull the lock, or the phases, that are taken from it.

Once they have been estimated, the direct path is measured again without them, and so is the CPI.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rsfsdr.estimator.detection import Findings
from rsfsdr.estimator.kernels.newton import replicas
from rsfsdr.estimator.kernels.phasors import Complexes, Products
from rsfsdr.estimator.kernels.replicas import add_echo
from rsfsdr.estimator.plan import Plan
from rsfsdr.stream.conditioning import Observation, observe
from rsfsdr.stream.framing import Frame, Locked
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.recycling import Recycler
from rsfsdr.stream.soundings import Soundings
from rsfsdr.stream.tracking import DirectPath

MOST_PASSES = 4
#: The harm, in noise powers, that is worth another pass. A lock has a few unknowns, which take up
#: only a small part of it; a phase for each pulse takes up half.
_HARM_TO_A_LOCK, _HARM_TO_PHASES = 10.0, 4.0
_MODELS = Recycler()
_direct_path = lru_cache(64)(DirectPath)


@dataclass(frozen=True, eq=False)
class NearEchoes:
    samples: Complexes
    #: What they add to each pulse of the direct path.
    pull: Products


def near_echoes(
    found: Findings, seen: Observation, plan: Plan, layout: Layout, allowed_for: NearEchoes | None
) -> NearEchoes | None:
    """None unless they differ enough from those that were already allowed for."""
    train, config = seen.train, layout.config
    near = [path for path in found.paths if abs(path.delay) < train.envelope.width]
    if config.calibration is not None and config.dwell is None:
        # A calibration counts its delay from the lock as the static scene leaves it.
        near = [path for path in near if not path.still]
    if not near:
        return None
    samples = _MODELS.empty(seen.samples.shape, np.complex64)
    samples.fill(0)
    whole = plan.removed._replace(members=np.zeros(0, dtype=np.int64), leakage=False)
    places = np.array([(path.delay, path.dilation) for path in near])
    starts, rows, _ = replicas(plan.pulses, whole, places, plan.units)
    for path, own_starts, own_rows in zip(near, starts, rows, strict=True):
        add_echo(samples, own_starts, own_rows, path.amplitude, seen.real)
    steps = (train.carriers[:, 0] - train.los) / train.sample_rate
    pull = Soundings(samples, train, train.positions, steps).amplitudes
    change = pull if allowed_for is None else pull - allowed_for.pull
    harm = float(np.vdot(change, change).real) / found.noise
    if not layout.task.remove_clutter or config.dwell is not None:
        # The direct path's own residue is fitted away, so only the targets feel it.
        strongest = max((echo.snr for echo in found.echoes), default=0.0)
        harm *= strongest / seen.snr_of_reference(found.noise)
    worth = _HARM_TO_A_LOCK if config.dwell is None else _HARM_TO_PHASES
    return NearEchoes(samples, pull) if harm > worth else None


def relocked(frame: Frame, near: NearEchoes, layout: Layout, buffer: Complexes) -> Frame:
    """The frame with the lock that the direct path gives without these echoes."""
    if not isinstance(frame.samples, Locked):
        return frame
    observe(frame, layout, buffer)
    buffer -= near.samples
    path = _direct_path(layout.config, frame.code, layout.history)
    lock = path.improved(buffer, layout.zero, frame.samples.lock)
    return replace(frame, samples=replace(frame.samples, lock=lock))
