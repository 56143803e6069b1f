"""From the small data of several channels to their model, and from a scene back to one channel."""

from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.array.echo_model import ArrayModel, ArrayResidual
from rsfsdr.estimator.cpi import Cpi
from rsfsdr.estimator.decision.budget import Budget
from rsfsdr.estimator.decision.scene import Scene
from rsfsdr.estimator.disturbance.model import Disturbance
from rsfsdr.estimator.model.echo_model import PulseModel, PulseResidual
from rsfsdr.estimator.plan import Plan
from rsfsdr.simd.arrays import Products

#: Channels whose noise powers differ by more than this factor are taken to differ in gain.
_UNLIKE_NOISE = 1.5


class Channels(NamedTuple):
    cpis: tuple[Cpi, ...]
    #: The factor that each channel's samples are known to have.
    gains: Products
    #: Whether their magnitudes have been measured, and the variance of each one's phase.
    measured: bool = False
    phase_variance: float = 0.0


def array_model(channels: Channels, plan: Plan, budget: Budget) -> ArrayModel:
    models = tuple(PulseModel(plan, Disturbance.of(cpi, plan), budget) for cpi in channels.cpis)
    gains = channels.gains
    noises = np.array([model.noise for model in models]) / np.abs(gains) ** 2
    if not channels.measured and noises.max() > _UNLIKE_NOISE * noises.min():
        gains = gains * np.sqrt(noises / noises.mean())
    return ArrayModel(models, gains / np.abs(gains).mean(), channels.phase_variance)


def residual_of(scene: Scene) -> PulseResidual | ArrayResidual:
    residual = scene.residual
    assert isinstance(residual, PulseResidual | ArrayResidual)
    return residual


def scene_in(scene: Scene, channel: int) -> Scene:
    """As one channel has it."""
    model = scene.model
    if not isinstance(model, ArrayModel):
        return scene
    return Scene(model.channels[channel], tuple(model.echoes_in(scene.echoes)[channel]))
