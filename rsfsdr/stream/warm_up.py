"""Compile or load kernels ahead: a live source will not wait, and forked workers inherit them."""

from functools import cache

import numpy as np

from rsfsdr.config import Config
from rsfsdr.estimator.detection.detector import detect
from rsfsdr.estimator.disturbance.shares import unblanked_shares
from rsfsdr.estimator.disturbance.slow_time import swaying_level
from rsfsdr.estimator.plan import Plan, Task
from rsfsdr.estimator.refinement.newton import replicas
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.backlog import Excerpt
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.image import moments, subtract_image
from rsfsdr.sync.matched_pulses import MatchedPulses
from rsfsdr.sync.resampling import BLOCK, resample, turn_runs
from rsfsdr.waveform.envelopes import Envelope
from rsfsdr.waveform.train import PulseTrain, regular_train
from rsfsdr.waveform.window import Window


def warm_up(config: Config | None = None) -> None:
    """All that any samples can make this config reach, or else all that any config can."""
    if config is None:
        _warm_up(locks=True, removes_clutter=True, renders=True)
    else:
        plan = Layout(config).plan(0)
        # Echoes are rendered apart from a fit under a direct path, and where they spill over.
        renders = config.origin == "direct" or plan.others is not None
        _warm_up(config.radio.sync == "direct", plan.task.remove_clutter, renders)


@cache
def _warm_up(locks: bool, removes_clutter: bool, renders: bool) -> None:
    carriers = 10 + 0.1 * np.array([[0.0], [1], [1], [0], [1], [0], [0], [1]])
    train = regular_train(carriers, Envelope("poly3", 16.0), 1.0, 128, 10.0).shifted(128)
    sent = train.echo(40.0, 1.0002, 1280).astype(np.complex64)
    samples = np.empty_like(sent)
    Excerpt((Chunk(sent, 0),), 0, sent.size).read(samples, 0, (0, sent.size))
    MatchedPulses(samples, train, train.positions, train.los)
    task = Task(Window((20.0, 60.0), (0.9997, 1.0003)), 1.0, 1, removes_clutter, True)
    plan = Plan(train, task)
    detect(samples.copy(), (128, 1152), False, 1.0, plan)
    if renders:
        replicas(plan.pulses, plan.removed, np.array([[40.0, 0.0, 0.0]]), plan.units)
    if locks:
        resample(sent, 0.0, 0.0, 0.0, np.ones((2, BLOCK), np.float32), samples[:BLOCK].copy())
        turn_runs(samples, np.zeros(2, np.int64), np.ones(1, np.complex128))
    if locks or removes_clutter:
        moments(samples, np.zeros(1, np.int64), BLOCK)
        subtract_image(samples, 0j)
    if removes_clutter:
        _meet_modulation(samples, train)


def _meet_modulation(samples: Complexes, train: PulseTrain) -> None:
    # A still echo whose phase jitters, and a mover under it.
    samples[128:1152].reshape(8, -1)[:] *= np.exp(0.1j * np.arange(8) ** 2)[:, None]
    plan = Plan(
        train, Task(Window((0.0, 60.0), (0.9997, 1.0003)), 1.0, 1, True, phases_from_leakage=True)
    )
    residual = Residual(samples, (128, 1152), False, 1.0, plan)
    residual.find_modulation(1.0)
    unblanked_shares(samples[:2].reshape(2, 1), np.arange(2), np.array([0, 2]), np.eye(2) > 0)
    times, bounds, ones = np.arange(2.0), np.array([0, 2]), np.ones(2)
    swaying_level(times, bounds, np.eye(2), ones, 1.0, 1.0, ones)
