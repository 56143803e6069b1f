"""Compile or load kernels ahead: a live source will not wait, and no worker should compile."""

from functools import cache

import numpy as np

from rsfsdr.config import Config
from rsfsdr.estimator.array.channels import Channels
from rsfsdr.estimator.cpi import cpi_of
from rsfsdr.estimator.decimation import Decimation, Timing
from rsfsdr.estimator.decision.widths import likelihoods
from rsfsdr.estimator.detector import detect
from rsfsdr.estimator.disturbance.slow_time import swaying_level
from rsfsdr.estimator.geometry import Geometry
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.task import Task
from rsfsdr.stream.backlog import Excerpt
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.image import moments, subtract_image
from rsfsdr.sync.matched_pulses import MatchedPulses
from rsfsdr.sync.resampling import BLOCK, resample, turn_runs
from rsfsdr.waveform.envelopes import Envelope
from rsfsdr.waveform.train import PulseTrain, regular_train
from rsfsdr.waveform.window import Window

_WINDOW = Window((0.0, 60.0), (0.9997, 1.0003))


def warm_up(config: Config | None = None) -> None:
    """All that any samples can make this config reach, or else all that any config can."""
    if config is None:
        _warm_up(locks=True, removes_clutter=True, removes_leakage=True)
    else:
        task = Layout(config).task
        _warm_up(config.radio.sync == "direct", task.remove_clutter, task.remove_leakage)
    if config is None or config.array:
        _warm_up_array()


@cache
def _warm_up_array() -> None:
    train = _train()
    samples = train.echo(40.0, 1.0002, 18 * 128).astype(np.complex64)
    plan = Plan(train, Task(_WINDOW, 1.0, 1, array=Geometry((0.0, 0.05), 0.0, (0.0, 0.0))))
    cpi = cpi_of(samples, (128, 17 * 128), False, 1.0, plan)
    detect(Channels((cpi, cpi), np.ones(2, complex)), plan)


def _train() -> PulseTrain:
    carriers = 10 + 0.1 * np.array([[0.0], [1], [1], [0], [1], [0], [0], [1]] * 2)
    return regular_train(carriers, Envelope("poly3", 16.0), 1.0, 128, 10.0).shifted(128)


@cache
def _warm_up(locks: bool, removes_clutter: bool, removes_leakage: bool) -> None:
    train, window = _train(), _WINDOW
    sent = train.echo(40.0, 1.0002, 18 * 128).astype(np.complex64)
    samples, valid = np.empty_like(sent), (128, 17 * 128)
    Excerpt((Chunk(sent, 0),), 0, sent.size).read(samples, 0, (0, sent.size))
    MatchedPulses(samples, train, train.positions, train.los)
    # A burst.
    samples[600:640] = 100
    plan = Plan(train, Task(window, 1.0, 1, removes_clutter, removes_leakage))
    scene = detect(cpi_of(samples, valid, False, 1.0, plan), plan).scene
    scene.residual.product(scene.echoes)
    scene.residual.gains(scene.echoes[0])
    likelihoods(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), np.ones((1, 1)))
    Decimation(train, 2, 0, 16).apply(samples, Timing())
    if locks:
        resample(sent, 0.0, 0.0, 0.0, np.ones((2, BLOCK), np.float32), samples[:BLOCK].copy())
        turn_runs(samples, np.zeros(2, np.int64), np.ones(1, np.complex128))
    if locks or removes_clutter:
        moments(samples, np.zeros(1, np.int64), BLOCK)
        subtract_image(samples, 0j)
    if removes_clutter:
        # A still echo whose phase jitters.
        samples = train.echo(0.0, 1.0, sent.size).astype(np.complex64)
        samples[slice(*valid)].reshape(16, -1)[:] *= np.exp(0.1j * np.arange(16) ** 2)[:, None]
        plan = Plan(train, Task(window, 1.0, 1, True))
        detect(cpi_of(samples + sent, valid, False, 1.0, plan, turned=True), plan)
        times, bounds, ones = np.arange(2.0), np.array([0, 2]), np.ones((2, 2), np.float32)
        swaying_level(times, bounds, ones, ones[0], 1.0, 1.0, times)
