"""Subtract a learned background from each frame.

It is learned here, in the order of the stream and before any worker gets the frame, so results
depend on neither the chunks nor the number of workers.
"""

import logging
from dataclasses import replace

import numpy as np

from rsfsdr.background.alignment import common_gain
from rsfsdr.background.choice import learning_cpis
from rsfsdr.background.lagged import LaggedBackground
from rsfsdr.background.periodic import PeriodicBackground
from rsfsdr.background.rows import Values
from rsfsdr.config import Config
from rsfsdr.stream.conditioning import observe
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.observation import Observation, Subtracted

log = logging.getLogger(__name__)

#: The background cancels no more than this share of its peak amplitude, even without any noise.
RESOLUTION = 1e-4
#: The estimator takes the noise to be at least this share of the peak that it is told.
_SINGLE_PRECISION = 1e-6
#: A longer wait for the first detection gets a notice.
_PATIENT_SECONDS = 2.0


class Subtractions:
    """Each channel has a background of its own."""

    def __init__(self, layout: Layout) -> None:
        self._each = [Subtraction(layout) for _ in range(layout.config.elements)]

    def __call__(self, frame: Frame) -> Frame:
        if frame.samples is None or len(self._each) == 1:
            return self._each[0](frame)
        parts: list[Observation | None] = [None] * len(self._each)
        for c in frame.live:
            own = self._each[c](frame.of_channel(c))
            if not isinstance(own.samples, Observation):
                return frame.emptied(own.status)
            parts[c] = own.samples
        return replace(frame, samples=parts[frame.live[0]], parts=tuple(parts))


class Subtraction:
    def __init__(self, layout: Layout) -> None:
        kind = PeriodicBackground if layout.learns == "period" else LaggedBackground
        self._layout, self._background = layout, kind(layout.rows)

    def __call__(self, frame: Frame) -> Frame:
        """The frame without the still scene."""
        layout, background, code = self._layout, self._background, frame.code
        seen = observe(frame, layout, np.empty(layout.size, np.complex64))
        if not isinstance(seen, Observation):
            return replace(frame, status=seen, samples=None)
        samples, rows, (first, last) = seen.samples, layout.rows, seen.valid
        whole = first <= layout.zero + layout.first and last >= layout.zero + layout.last
        if (expected := background.expected(code)) is None:
            if whole and isinstance(background, PeriodicBackground):
                background.begin(code, samples.astype(np.complex128))
            return replace(frame, samples=learning(layout, code))
        own = slice(max(rows.own.start, first), min(rows.own.stop, last))
        if not samples[own].any():
            # Zeros would pass for a CPI without noise, and outweigh all that has been learned.
            return replace(frame, samples=cleared(seen, layout, samples))
        gain = common_gain(samples[own], expected[own])
        scene, residual = gain * expected, np.zeros_like(expected)
        residual[first:last] = samples[first:last] - scene[first:last]
        if isinstance(background, PeriodicBackground):
            ready, least = background.is_ready(code), (RESOLUTION * seen.peak) ** 2 + 1e-300
            expected[:] = scene
            noise = background.learn(code, residual, rows.compressed(residual), least)
        else:
            ready, noise = background.is_ready, background.noise()
            if whole and abs(gain) > RESOLUTION:
                background.learn(code, samples / np.complex64(gain))
        if not ready:
            return replace(frame, samples=learning(layout, code))
        seen = replace(seen, subtracted=Subtracted(scene, residual, noise))
        return replace(frame, samples=cleared(seen, layout, residual))


def learning(layout: Layout, code: int) -> Observation:
    """That of a CPI which only served to learn from."""
    nothing = np.zeros(0, np.complex64)
    return Observation(nothing, layout.train(code), (0, 0), 0.0, False, ("learning_clutter",))


def cleared(seen: Observation, layout: Layout, residual: Values) -> Observation:
    """With the residual as its samples, and no less noise than the scene's peak allows."""
    first = max(seen.valid[0], layout.zero + layout.first)
    last = min(seen.valid[1], layout.zero + layout.last)
    samples, scale = np.zeros(layout.size, np.complex64), 1 / (seen.peak or 1.0)
    samples[first:last] = residual[first:last] * scale
    truncated = last - layout.zero < layout.reach[1] or first - layout.zero > layout.reach[0]
    warnings = ("clipped",) * ("clipped" in seen.warnings) + ("truncated",) * truncated
    return replace(
        seen,
        samples=samples,
        valid=(first, last),
        peak=max(RESOLUTION / _SINGLE_PRECISION, float(np.abs(samples).max())),
        warnings=warnings,
        reference_energy=seen.reference_energy * scale**2,
        scale=seen.scale / scale,
    )


def tell_of_learning(config: Config) -> None:
    if (seconds := learning_cpis(config) * config.cpi_seconds) > _PATIENT_SECONDS:
        hint = "; waveform.code_period = 1 is quicker" if config.code_period > 1 else ""
        log.warning("Clutter is learned for the first %.2g s%s.", seconds, hint)
