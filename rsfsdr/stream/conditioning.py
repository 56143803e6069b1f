"""From a frame to an observation: its samples in the worker's buffer, and its warnings."""

import math
from dataclasses import replace

import numpy as np

from rsfsdr.results.reports import Status
from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.backlog import Excerpt, Reading
from rsfsdr.stream.dwells import keep_dwells, retuned
from rsfsdr.stream.framing import Frame, Locked
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sample_checks import is_zero_filled, rescale
from rsfsdr.sync.image import remove_image
from rsfsdr.sync.lock import Lock, smoothed
from rsfsdr.sync.observation import Observation
from rsfsdr.sync.resampling import resample, turn_runs


def observe(
    frame: Frame, layout: Layout, buffer: Complexes, near: Complexes | None = None
) -> Observation | Status:
    """Fills ``buffer``, of the layout's size. A status says why there is nothing to estimate.

    ``near`` holds echoes to leave out when the pulses' phases are taken from the leakage.
    """
    if frame.samples is None:
        return frame.status
    if isinstance(frame.samples, Observation):
        return frame.samples
    config, origin = layout.config, frame.start - layout.zero
    variance, snr, turned = None, math.inf, False
    if isinstance(frame.samples, Locked):
        reading = _resample(frame.samples, layout, buffer)
        lock = frame.samples.lock
        energy, snr = lock.energy * (1 + layout.history), lock.snr
        variance = lock.origin_variance / config.radio.sample_rate**2
        turned = lock.wander is not None and layout.task.remove_clutter
        turn_pulses(buffer, layout, lock, -1)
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
    )
    if rescale(buffer, reading.peak):
        observation = replace(observation, peak=1.0, reference_energy=energy / reading.peak**2)
    if isinstance(frame.samples, Excerpt) and config.dwell is not None and not learning:
        return retuned(observation, frame.samples, frame.start, layout, near)
    return observation


def turn_pulses(buffer: Complexes, layout: Layout, lock: Lock, sign: int) -> None:
    """Turn each PRI by the LOs' wander, or with a sign of −1 back.

    Movers under the direct path are in its phases too. Clutter removal allows for that; otherwise
    the phases are smoothed, which leaves the movers out.
    """
    if lock.wander is None:
        return
    config = layout.config
    wander = lock.wander if layout.task.remove_clutter else smoothed(lock.wander)
    first = layout.zero + layout.quiet + config.cpi_samples - wander.size * config.pri_samples
    edges = np.clip(first + config.pri_samples * np.arange(wander.size + 1), 0, buffer.size)
    edges[0], edges[-1] = 0, buffer.size
    turn_runs(buffer, edges, np.exp(sign * 1j * math.tau * wander))


def _resample(locked: Locked, layout: Layout, buffer: Complexes) -> Reading:
    lock, reading = locked.lock, locked.reading
    rate = 1 + lock.clock
    place = lock.start - locked.origin + lock.fraction - layout.zero * rate
    resample(locked.samples, place, lock.clock, lock.carrier, layout.taps, buffer)
    first, last = (
        round((n - lock.start - lock.fraction) / rate) for n in (reading.first, reading.last)
    )
    first, last = max(first, min(layout.first, 0)), min(last, layout.last)
    buffer[: layout.zero + first] = 0
    buffer[layout.zero + last :] = 0
    return replace(reading, first=lock.start + first, last=lock.start + last)
