"""From a frame to an observation: its samples in the worker's buffer, and its warnings."""

import math
from dataclasses import replace

import numpy as np

from rsfsdr.estimator.decimation import Timing
from rsfsdr.results.reports import Status
from rsfsdr.simd.arrays import Complexes, Products
from rsfsdr.stream.backlog import Excerpt, Reading
from rsfsdr.stream.dwells import keep_dwells, retuned
from rsfsdr.stream.frames import Frame, Locked
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sample_checks import is_zero_filled, rescale
from rsfsdr.sync.image import remove_image
from rsfsdr.sync.lock import Lock, smoothed
from rsfsdr.sync.observation import Observation
from rsfsdr.sync.resampling import resample, turn_runs


def observe(
    frame: Frame,
    layout: Layout,
    buffer: Complexes,
    near: Products | None = None,
    resampled: bool = True,
    lead: Observation | None = None,
) -> Observation | Status:
    """Fills ``buffer``, of the layout's size. A status says why there is nothing to estimate.

    ``near`` is the share of each of the leakage's pulses that is other echoes. Locked samples that
    are not ``resampled`` stay where they are, and get a timing. Another channel may have given the
    ``lead``, whose measured train this one shares.
    """
    if frame.samples is None:
        return frame.status
    if isinstance(frame.samples, Observation):
        return frame.samples
    config, origin = layout.config, frame.start - layout.zero
    variance, snr, turned, scale = None, math.inf, False, 1.0
    if isinstance(frame.samples, Locked):
        locked, lock = frame.samples, frame.samples.lock
        if near is not None and locked.refit is not None:
            lock = locked.refit.without(near, config)
        lock, scale = lock.moved(locked.shift) if locked.shift else lock, locked.scale
        reading, timing = _on_transmitter_clock(locked, lock, frame.start, layout)
        if resampled:
            _resample(locked.samples, timing, layout, buffer)
            buffer[: layout.zero + reading.first - frame.start] = 0
            buffer[layout.zero + reading.last - frame.start :] = 0
        energy, snr = lock.energy * (1 + layout.history), lock.snr
        variance = lock.origin_variance / config.radio.sample_rate**2
        turned = lock.wander is not None and layout.task.remove_clutter
    else:
        own = frame.start, frame.start + config.cpi_samples
        read, energy = frame.samples.read(buffer, origin, own), math.inf
        if read is None:
            return "invalid"
        if config.dwell is None and is_zero_filled(layout.pris(buffer)[-config.waveform.pulses :]):
            return "gap"
        reading = read
        if config.dwell is None and layout.task.remove_clutter and not frame.samples.real:
            remove_image(buffer, layout.outer_pulses(frame.code), layout.zero + layout.quiet)
    first, last = reading.first - frame.start, reading.last - frame.start
    clipped = reading.clipped
    if isinstance(frame.samples, Excerpt) and config.dwell is not None:
        clipped = keep_dwells(buffer, layout, frame.samples)
    learning = layout.history > 0 and first > 1 - layout.history * config.cpi_samples
    # Nothing comes before the first pulse is sent, however fast a target in the window might be.
    truncated = last < layout.reach[1] or (first > max(layout.reach[0], 1) and not learning)
    flags = {"clipped": clipped, "truncated": truncated, "learning_clutter": learning}
    observation = Observation(
        buffer,
        layout.train(frame.code),
        (layout.zero + first, layout.zero + last),
        reading.peak,
        frame.samples.real,
        tuple(word for word, raised in flags.items() if raised),
        snr,
        energy,
        variance,
        turned,
        scale=scale,
    )
    if isinstance(frame.samples, Locked) and not resampled:
        valid = locked.reading.first - locked.origin, locked.reading.last - locked.origin
        return replace(observation, samples=locked.samples, valid=valid, timing=timing)
    if rescale(buffer, reading.peak):
        observation = replace(
            observation,
            peak=1.0,
            reference_energy=energy / reading.peak**2,
            scale=scale * reading.peak,
        )
    if isinstance(frame.samples, Excerpt) and config.dwell is not None and not learning:
        return retuned(observation, frame.samples, frame.start, layout, near, lead)
    return observation


def _on_transmitter_clock(
    locked: Locked, lock: Lock, start: int, layout: Layout
) -> tuple[Reading, Timing]:
    """Which of the CPI's samples there are, and where those of a buffer lie among the receiver's.

    Movers under the direct path are in the phases of its wander too. Clutter removal allows for
    that; otherwise the phases are smoothed, which leaves the movers out.
    """
    reading, rate, turns = locked.reading, 1 + lock.clock, None
    first, last = (
        round((n - lock.start - lock.fraction) / rate) for n in (reading.first, reading.last)
    )
    first, last = max(first, min(layout.first, 0)), min(last, layout.last)
    if lock.wander is not None:
        turns = lock.wander if layout.task.remove_clutter else smoothed(lock.wander)
    origin = lock.start - locked.origin + lock.fraction - layout.zero * rate
    timing = Timing(origin, lock.clock, lock.carrier, turns)
    return replace(reading, first=start + first, last=start + last), timing


def _resample(samples: Complexes, timing: Timing, layout: Layout, buffer: Complexes) -> None:
    config, (origin, clock, carrier, turns) = layout.config, timing
    resample(samples, origin, clock, carrier, layout.taps, buffer)
    if turns is not None:
        first = layout.zero + layout.quiet + config.cpi_samples - turns.size * config.pri_samples
        edges = np.clip(first + config.pri_samples * np.arange(turns.size + 1), 0, buffer.size)
        edges[0], edges[-1] = 0, buffer.size
        turn_runs(buffer, edges, np.exp(-1j * math.tau * turns))
