"""From a frame to samples and a train that the estimator can take at their word."""

import math
import threading
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.estimator.kernels.phasors import Complexes
from rsfsdr.estimator.kernels.resampling import resample
from rsfsdr.stream.backlog import Excerpt, Reading, at_full_scale
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.dc import remove_dc
from rsfsdr.stream.framing import Frame, Locked
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.recycling import Recycler
from rsfsdr.stream.referencing import referenced
from rsfsdr.stream.reports import Status
from rsfsdr.stream.sources import frames_of
from rsfsdr.waveform.train import PulseTrain

#: Outside this range of peak values, powers might not fit single precision.
_SAFE_PEAKS = 1e-6, 1e6
_REFERENCES = Recycler()


@dataclass(frozen=True, eq=False)
class Observation:
    samples: Complexes
    #: Its positions index ``samples``.
    train: PulseTrain
    #: The samples are zero outside this range, and no larger than ``peak``.
    heard: tuple[int, int]
    peak: float
    real: bool
    warnings: tuple[str, ...]
    #: What the sync or the phases rest on, as an SNR or else as an energy in these samples.
    reference_snr: float = math.inf
    reference_energy: float = math.inf
    #: The variance of the place from which delays count, beyond what noise gives, in s².
    origin_variance: float = 0.0

    def snr_of_reference(self, noise: float) -> float:
        return min(self.reference_snr, self.reference_energy / noise)

    @property
    def has_history(self) -> bool:
        return "learning_clutter" not in self.warnings


def observations(source: Source, cpis: int | None = None) -> Generator[Observation, None, None]:
    """Those among the source's first ``cpis`` CPIs that are usable."""
    layout = Layout(source.config)
    with closing(frames_of(source, layout, threading.Event())) as frames:
        for frame in islice(frames, cpis):
            seen = observe(frame, layout, np.empty(layout.size, dtype=np.complex64))
            if isinstance(seen, Observation) and seen.has_history:
                yield seen


def observe(
    frame: Frame, layout: Layout, buffer: Complexes, near: Complexes | None = None
) -> Observation | Status:
    """Fills ``buffer``, of the layout's size. A status says why there is nothing to estimate.

    ``near`` holds echoes to leave out when the pulses' phases are taken from the leakage.
    """
    if frame.samples is None:
        return frame.status
    config, origin = layout.config, frame.start - layout.zero
    variance = 0.0
    if isinstance(frame.samples, Locked):
        reading = _resample(frame.samples, layout, buffer)
        energy = frame.samples.lock.energy * (1 + layout.history)
        if config.calibration is None:
            variance = frame.samples.lock.doubt / config.radio.sample_rate**2
    else:
        own = frame.start, frame.start + config.cpi_samples
        read, energy = frame.samples.read(buffer, origin, own), math.inf
        if read is None:
            return "invalid"
        if config.dwell is None and _is_zero_filled(
            _pris(buffer, layout)[-config.waveform.pulses :]
        ):
            return "gap"
        reading = read
    first, last = reading.first - frame.start, reading.last - frame.start
    clipped = reading.clipped
    if isinstance(frame.samples, Excerpt) and config.dwell is not None:
        clipped = _keep_dwells(buffer, layout, frame.samples)
    learning = layout.history > 0 and first > 1 - layout.history * config.cpi_samples
    # Nothing comes before the first pulse is sent, however fast a target in the window might be.
    truncated = last < layout.reach[1] or (first > max(layout.reach[0], 1) and not learning)
    flags = {"clipped": clipped, "truncated": truncated, "learning_clutter": learning}
    seen = Observation(
        buffer,
        layout.train(frame.code),
        (layout.zero + first, layout.zero + last),
        reading.peak,
        frame.samples.real,
        tuple(word for word, raised in flags.items() if raised),
        reference_energy=energy,
        origin_variance=variance,
    )
    if _rescale(buffer, reading.peak):
        seen = replace(seen, peak=1.0, reference_energy=energy / reading.peak**2)
    if isinstance(frame.samples, Excerpt) and config.dwell is not None and not learning:
        return _retuned(seen, frame.samples, frame.start, layout, near)
    return seen


def _rescale(samples: Complexes, peak: float) -> bool:
    """Divide by the peak where that is needed, and say whether it was."""
    if not peak or _SAFE_PEAKS[0] < peak < _SAFE_PEAKS[1]:
        return False
    samples[:] = samples.astype(np.complex128) / peak
    return True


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


def _pris(buffer: Complexes, layout: Layout) -> Complexes:
    config = layout.config
    start = layout.zero - layout.history * config.cpi_samples
    return buffer[start : layout.zero + config.cpi_samples].reshape(-1, config.pri_samples)


def _is_zero_filled(pris: Complexes) -> bool:
    """Some drivers put zeros in place of lost samples: whole PRIs of them, among noisy ones."""
    if np.count_nonzero(pris[:, -1]) == len(pris):
        return False
    counts = np.count_nonzero(pris[:, -256:], axis=1)
    if counts.max() < 0.95 * min(pris.shape[1], 256):
        return False
    return sum(not pris[row].any() for row in np.flatnonzero(counts == 0)[:64]) >= 2


def _remove_dc(buffer: Complexes, layout: Layout) -> None:
    config = layout.config
    span = config.waveform.pulse_width * config.radio.sample_rate
    remove_dc(_pris(buffer, layout)[:, : config.dwell], span)


def _keep_dwells(buffer: Complexes, layout: Layout, excerpt: Excerpt) -> bool:
    """Zero the settling times. Returns whether the CPI's other samples clip."""
    config, rows = layout.config, _pris(buffer, layout)
    rows[:, config.dwell :] = 0
    if excerpt.chunks[-1].full_scale is None:
        return False
    own = rows[-config.waveform.pulses :, : config.dwell]
    return at_full_scale(max(np.abs(own.real).max(), np.abs(own.imag).max()), excerpt.chunks[-1])


def _retuned(
    seen: Observation, excerpt: Excerpt, start: int, layout: Layout, near: Complexes | None
) -> Observation | Status:
    """Give the train the times, phases and places that the pulses really had."""
    config, train, warnings = layout.config, seen.train, seen.warnings
    first = start - layout.history * config.cpi_samples
    end = start + config.cpi_samples
    times = [c.pulse_time for c in excerpt.chunks if first <= c.start < end and c.end > c.start]
    if any(time is not None for time in times):
        if len(times) != train.starts.size or None in times:
            return "gap"
        starts = np.array(times) - times[-config.waveform.pulses]
        if np.isnan(starts).any():
            _check_range_only(layout)
            warnings += ("range_only",)
        elif (np.diff(starts) <= 0).any():
            return "unsynced"
        else:
            train = replace(train, starts=starts)
    _remove_dc(seen.samples, layout)
    if config.origin == "start":
        return replace(seen, train=train)
    reference = seen.samples if near is None else seen.samples - near
    if config.origin == "channel":
        reference = _REFERENCES.empty(seen.samples.shape, np.complex64)
        reading = excerpt.read(reference, start - layout.zero, (first, end), channel=1)
        if reading is None:
            return "invalid"
        if _keep_dwells(reference, layout, excerpt) and "clipped" not in warnings:
            warnings += ("clipped",)
        _rescale(reference, reading.peak)
        _remove_dc(reference, layout)
    found = referenced(train, reference, one_by_one="range_only" in warnings)
    if found is None:
        return "unsynced"
    return replace(seen, train=found[0], reference_snr=found[1], warnings=warnings)


def _check_range_only(layout: Layout) -> None:
    if layout.task.remove_clutter:
        raise InputError(
            "The radio has no clock, so a mover cannot be told from clutter; set "
            'search.clutter = "keep".'
        )
    if layout.config.origin == "start":
        raise InputError(
            "The radio has no clock, so the pulses must be found by a reference; set "
            'radio.phase_reference = "direct" or "channel".'
        )
