"""The numbers behind the live page's pictures, packed for the browser."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.output.web.estimates import packed
from rsfsdr.stream.chunks import Samples
from rsfsdr.stream.views import View
from rsfsdr.waveform.kinematics import delay_of, range_of, stretch_of, velocity_of
from rsfsdr.waveform.train import PulseTrain

MOST_HOPS = 1024
MOST_SAMPLES = 65536
SPECTRUM_BINS = 256
#: The most rows and columns of the map: any more, and a target would be a single pixel.
MAP_SHAPE = (64, 128)


def scales(config: Config) -> dict[str, Any]:
    """The search window in range and velocity."""
    window, speed = config.window, config.medium.speed
    ranges = [range_of(delay, gamma, speed) for delay in window.delay for gamma in window.stretch]
    return {
        "range": [min(ranges), max(ranges)],
        "velocity": [velocity_of(stretch, speed) for stretch in reversed(window.stretch)],
    }


def range_velocity_map(view: View, speed: float) -> dict[str, Any]:
    """The view's power in half decibels over the noise, on an even grid of range and velocity.

    Range depends on the stretch as well as the delay, by several percent for a fast target, so
    relabelling the axes would not do. Cells are merged by their largest value, so no peak is lost.
    """
    delays, stretches = _edges(view.delays), _edges(view.stretches)
    velocities, velocity_limits = _even_grid(velocity_of(stretches, speed)[np.newaxis])
    ranges, range_limits = _even_grid(range_of(delays[np.newaxis], stretches[:, None], speed))
    rows = np.searchsorted(stretches, stretch_of(velocities, speed)) - 1
    wanted = delay_of(ranges[np.newaxis], velocities[:, None], speed)
    columns = np.floor((wanted - delays[0]) / (delays[1] - delays[0])).astype(np.intp)
    levels = np.rint(20 * np.log10(np.fmax(view.power, 1))).clip(0, 255).astype(np.uint8)
    # The added border fills the corners that the search does not reach.
    image = np.pad(levels, 1)[rows[:, None] + 1, columns.clip(-1, view.delays.size) + 1]
    image, velocity_limits = _pooled(image, velocity_limits, MAP_SHAPE[0])
    image, range_limits = _pooled(image.T, range_limits, MAP_SHAPE[1])
    found = view.report.detections
    return {
        "cpi": view.report.cpi,
        "range": range_limits,
        "velocity": velocity_limits,
        "shape": image.T.shape,
        "halfDecibels": packed(image.T, "u1"),
        "detections": {
            "range": packed([each.range_m for each in found]),
            "velocity": packed([each.velocity_mps or 0.0 for each in found]),
        },
    }


def _edges(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    # A lone cell has no width of its own; the page draws it across the whole axis.
    step = np.ptp(centres) / (centres.size - 1) if centres.size > 1 else 0.0
    step = step or 1e-9 * (abs(centres[0]) or 1e-6)
    return np.asarray(centres[0] + step * (np.arange(centres.size + 1) - 0.5), dtype=np.float64)


def _even_grid(edges: NDArray[np.float64]) -> tuple[NDArray[np.float64], tuple[float, float]]:
    """Centres and outer limits of even cells that cover every row of ``edges``."""
    low, high = float(edges.min()), float(edges.max())
    count = min(int(np.ceil((high - low) / np.abs(np.diff(edges)).min() - 1e-3)), 1024)
    # Coarse rows are offset from each other by fractions of a cell, which finer cells can show.
    if len(edges) > 1:
        count *= max(MAP_SHAPE[1] // count, 1)
    return low + (np.arange(count) + 0.5) * ((high - low) / count), (low, high)


def _pooled(
    image: NDArray[np.uint8], limits: tuple[float, float], most: int
) -> tuple[NDArray[np.uint8], tuple[float, float]]:
    """The largest value of each run of rows. A last run that is short moves the upper limit."""
    run = -(-len(image) // most)
    pooled = np.maximum.reduceat(image, np.arange(0, len(image), run))
    low, high = limits
    return pooled, (low, low + (high - low) * run * len(pooled) / len(image))


def hop_pattern(train: PulseTrain) -> dict[str, Any]:
    """When each tone is sent and at what frequency, for as many pulses as can be told apart."""
    carriers = train.carriers[: max(MOST_HOPS // train.carriers.shape[1], 1)]
    starts = np.broadcast_to(train.starts[: len(carriers), None], carriers.shape)
    return {
        "time": packed(starts - train.starts[0]),
        "frequency": packed(carriers),
        "whole": len(carriers) == len(train.carriers),
    }


def spectrum(samples: Samples, config: Config) -> dict[str, Any] | None:
    """Welch's estimate, in decibels from a tone of amplitude 1, and the band that the hops use."""
    echoes = np.atleast_2d(samples)[0, :MOST_SAMPLES]
    bins = min(SPECTRUM_BINS, echoes.size)
    if bins < 8:
        return None
    taper = np.hanning(bins)
    usable = np.where(np.isfinite(echoes), echoes, 0)
    frames = np.lib.stride_tricks.sliding_window_view(usable, bins)[:: bins // 2]
    # Single precision and no temporaries: this is most of what a browser costs the receiver.
    lines = np.multiply(frames, (taper / taper.sum()).astype(np.float32), dtype=np.complex64)
    parts = scipy.fft.fft(lines, overwrite_x=True).view(np.float32)
    squares = np.einsum("ij,ij->j", parts, parts, dtype=np.float64)
    power = np.fft.fftshift(squares.reshape(bins, 2).sum(axis=1) / len(frames))
    offsets = np.fft.fftshift(np.fft.fftfreq(bins, 1 / config.radio.sample_rate))
    retuned = config.dwell is not None
    frequencies = offsets if retuned else offsets + config.center
    shown = slice(bins // 2 if config.center == 0 else 0, None)
    middles = (0.0, 0.0) if retuned else config.carriers[[0, -1]].tolist()
    half_band = 1 / config.waveform.pulse_width
    return {
        "frequency": packed(frequencies[shown]),
        "decibels": packed(10 * np.log10(np.maximum(power[shown], 1e-20))),
        "band": [middles[0] - half_band, middles[1] + half_band],
        "fromLo": retuned,
    }
