"""Echoes that overlap the direct path pull the lock, or the phases, that are taken from it.

Once they have been estimated, their share is taken out of each pulse of the direct path, and the
CPI is compressed and estimated again.
"""

import math

import numpy as np

from rsfsdr.estimator.array.channels import scene_in
from rsfsdr.estimator.cpi import Cpi
from rsfsdr.estimator.decision.distortion import are_close, move_together
from rsfsdr.estimator.decision.likelihood import is_background, is_target
from rsfsdr.estimator.decision.scene import Scene
from rsfsdr.estimator.decision.space import DIRECT_PATH
from rsfsdr.estimator.matched_filter import compress
from rsfsdr.estimator.model.echo_model import PulseModel
from rsfsdr.estimator.model.replicas import replicas_at, subtract_wave
from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Complexes, Products
from rsfsdr.sync.observation import Observation

MOST_PASSES = 4
#: The harm, in noise powers, that is worth another pass. A lock has a few unknowns, which take up
#: only a small part of it; a phase for each pulse takes up half.
_HARM_TO_A_LOCK, _HARM_TO_PHASES = 10.0, 4.0


def near_share(
    scene: Scene, observation: Observation, movers_only: bool, allowed_for: Products | None = None
) -> Products | None:
    """For each pulse. None unless it differs enough from the share that was already allowed for."""
    space = scene.space
    if not (space.task.direct_path or space.task.remove_leakage):
        return None
    # An array's lock is from its first channel.
    model = (scene := scene_in(scene, 0)).model
    assert isinstance(model, PulseModel)
    cpi, plan, noise = model.disturbance.cpi, model.plan, model.noise
    # An error in the lock gives the direct path twins, which must not be taken out with these.
    near = [
        echo
        for echo in scene.echoes
        if abs(echo.place.delay) < space.width
        and not (is_background(echo, space, noise) or are_close(echo.place, DIRECT_PATH, space))
        and not (movers_only and move_together(echo.place, DIRECT_PATH, space))
    ]
    if not near:
        return None
    # The direct path's own residue is fitted away or whitened, so only the other echoes feel it.
    felt = (
        max((e.significance for e in scene.echoes if is_target(e, space, noise)), default=0) / noise
    )
    if cpi.turned:
        felt = max(felt, _far_clutter(model.disturbance.losses.cleaned.still, plan, noise))
    retuned = plan.train.dwell is not None
    felt /= observation.reference_snr if retuned else observation.reference_energy / noise
    worth = (_HARM_TO_PHASES if retuned or cpi.turned else _HARM_TO_A_LOCK) * noise
    if sum(math.sqrt(echo.energy) for echo in near) ** 2 * felt <= worth:
        return None
    whole, samples = (
        plan.removed._replace(members=np.zeros(0, np.int64), leakage=False),
        np.zeros(cpi.samples.size, np.complex64),
    )
    places = np.array([(*echo.place[:2], echo.place.curvature or 0.0) for echo in near])
    for echo, starts, rows, _ in zip(
        near, *replicas_at(places, cpi.pulses, whole, np.ones(2)), strict=True
    ):
        subtract_wave(samples, starts, rows[0] * np.complex64(-echo.amplitude), cpi.real)
    pull, direct = (_direct_pulses(one, cpi) for one in (samples, cpi.samples))
    change = pull if allowed_for is None else pull - allowed_for * direct
    if float(np.vdot(change, change).real) * felt <= worth:
        return None
    return np.asarray(pull * direct.conj() / (np.abs(direct) ** 2 + noise))


def _direct_pulses(samples: Complexes, cpi: Cpi) -> Products:
    pulses = np.arange(cpi.pulses.positions.size)
    gated = compress(samples, cpi.pulses, pulses, np.zeros((1, 3)), 1, np.ones((1, 1)))
    return gated.ravel().astype(np.complex128)


def _far_clutter(still: Complexes, plan: Plan, noise: float) -> float:
    """The SNR of the still scene from where no echo overlaps the direct path by half."""
    end = plan.pulses.positions[0] + 1.5 * plan.pulses.shape.span
    far = still[:, max(int(end - plan.segments[0]), 0) :].view(np.float32)
    energy = np.einsum("cn,cn->c", far, far) @ np.diff(plan.removed.bounds)
    return max(float(energy) / noise - far.size / 2, 0.0)
