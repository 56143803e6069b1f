"""Retune hopping: gather a frame's dwells, its pulse times and its reference channel."""

from dataclasses import replace

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.results.reports import Status
from rsfsdr.simd.arrays import Complexes, Products
from rsfsdr.simd.recycling import Recycler
from rsfsdr.stream.backlog import Excerpt, at_full_scale
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sample_checks import rescale
from rsfsdr.sync.dc_offset import remove_dc
from rsfsdr.sync.observation import Observation
from rsfsdr.sync.phase_reference import referenced

_REFERENCES = Recycler()


def _remove_dc(buffer: Complexes, layout: Layout) -> None:
    config = layout.config
    span = config.waveform.pulse_width * config.radio.sample_rate
    remove_dc(layout.pris(buffer)[:, : config.dwell], span)


def keep_dwells(buffer: Complexes, layout: Layout, excerpt: Excerpt) -> bool:
    """Zero the settling times. Returns whether the CPI's other samples clip."""
    config, rows = layout.config, layout.pris(buffer)
    rows[:, config.dwell :] = 0
    if excerpt.chunks[-1].full_scale is None:
        return False
    own = rows[-config.waveform.pulses :, : config.dwell]
    return at_full_scale(max(np.abs(own.real).max(), np.abs(own.imag).max()), excerpt.chunks[-1])


def retuned(
    observation: Observation,
    excerpt: Excerpt,
    start: int,
    layout: Layout,
    near: Products | None,
    lead: Observation | None,
) -> Observation | Status:
    """Give the train the times, phases and places that the pulses really had."""
    config, train, warnings = layout.config, observation.train, observation.warnings
    if lead is not None:
        _remove_dc(observation.samples, layout)
        return replace(observation, train=lead.train, measured=lead.measured)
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
    _remove_dc(observation.samples, layout)
    if config.origin == "start":
        return replace(observation, train=train, measured=train is not observation.train)
    reference = observation.samples
    if config.origin == "channel":
        reference = _REFERENCES.empty(observation.samples.shape, np.complex64)
        reading = excerpt.read(reference, start - layout.zero, (first, end), config.elements)
        if reading is None:
            return "invalid"
        if keep_dwells(reference, layout, excerpt) and "clipped" not in warnings:
            warnings += ("clipped",)
        rescale(reference, reading.peak)
        _remove_dc(reference, layout)
    found = referenced(train, reference, "range_only" in warnings, near)
    if found is None:
        return "unsynced"
    train, snr, variance = found
    # A reference channel has a cable of its own, whose length only a calibration can tell.
    origin_variance = variance if config.origin == "direct" else None
    return replace(
        observation,
        train=train,
        reference_snr=snr,
        origin_variance=origin_variance,
        warnings=warnings,
        measured=True,
    )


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
