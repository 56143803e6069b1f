"""The numbers behind the live page's pictures, packed for the browser."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.output.pacing import RECENT_SAMPLES
from rsfsdr.output.web.estimates import packed
from rsfsdr.results.reports import Report
from rsfsdr.simd.arrays import Doubles, Singles
from rsfsdr.stream.chunks import Samples
from rsfsdr.stream.views import RangeVelocityMap
from rsfsdr.waveform.kinematics import range_of, velocity_of
from rsfsdr.waveform.train import PulseTrain

MOST_HOPS = 1024
SPECTRUM_BINS = 256
#: The most rows and columns of the map. More are merged to half as many, since a target is then
#: a single cell, which must be large enough to see.
MAP_SHAPE = (128, 256)


def scales(config: Config) -> dict[str, Any]:
    """The search window in range and velocity."""
    window, speed = config.window, config.medium.speed
    ranges = [range_of(delay, gamma, speed) for delay in window.delay for gamma in window.stretch]
    return {
        "range": [min(ranges), max(ranges)],
        "velocity": [velocity_of(stretch, speed) for stretch in reversed(window.stretch)],
    }


def range_velocity_map(found: RangeVelocityMap, report: Report) -> dict[str, Any]:
    """In half decibels. Cells are merged by their largest value, so no peak is lost."""
    image, ranges = _pooled(found.power_db, _limits(found.ranges), MAP_SHAPE[1])
    rows = 1 if "range_only" in report.warnings else MAP_SHAPE[0]
    image, velocities = _pooled(image.T, _limits(found.velocities), rows)
    return {
        "cpi": report.cpi,
        "range": ranges,
        "velocity": velocities,
        "shape": image.shape,
        "halfDecibels": packed(half_decibels(image), "u1"),
        "detections": {
            "range": packed([each.range_m for each in report.detections]),
            "velocity": packed([each.velocity_mps or 0.0 for each in report.detections]),
        },
    }


def half_decibels(decibels: Singles) -> NDArray[np.uint8]:
    return np.asarray(np.rint(2 * np.fmax(decibels, 0)).clip(0, 255), np.uint8)


def _limits(centres: Doubles) -> tuple[float, float]:
    """A lone cell has no width of its own; the page draws it across the whole axis."""
    half = float(np.ptp(centres)) / (2 * max(centres.size - 1, 1)) or 0.5
    return centres.item(0) - half, centres.item(-1) + half


def _pooled(
    image: Singles, limits: tuple[float, float], most: int
) -> tuple[Singles, tuple[float, float]]:
    """The largest value of each run of rows. A last run that is short moves the upper limit."""
    run = 1 if len(image) <= most else min(-(-2 * len(image) // most), len(image))
    # A pass for each row of a run is several times quicker than reduceat.
    pooled = image[::run].copy()
    for rows in (image[first::run] for first in range(1, run)):
        np.fmax(pooled[: len(rows)], rows, out=pooled[: len(rows)])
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


def spectrum(pieces: Iterable[Samples], config: Config) -> dict[str, Any] | None:
    """Welch's estimate, in decibels from a tone of amplitude 1, and the band that the hops use."""
    firsts = [np.atleast_2d(piece)[0, -RECENT_SAMPLES:] for piece in pieces]
    echoes = np.concatenate(firsts)[-RECENT_SAMPLES:]
    bins = min(SPECTRUM_BINS, echoes.size)
    if bins < 8:
        return None
    taper = np.hanning(bins)
    usable = np.where(np.isfinite(echoes), echoes, 0)
    frames = np.lib.stride_tricks.sliding_window_view(usable, bins)[:: bins // 2]
    # Single precision and no temporaries, since this takes the receiver's time.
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
