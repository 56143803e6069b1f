"""The numbers behind the live page's pictures, packed for the browser."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsfsdr.config import Config
from rsfsdr.stream.chunks import Samples
from rsfsdr.stream.reports import Report
from rsfsdr.stream.views import View
from rsfsdr.waveform.kinematics import delay_of, range_of, stretch_of, velocity_of
from rsfsdr.waveform.train import PulseTrain

MOST_HOPS = 1024
MOST_SAMPLES = 65536
SPECTRUM_BINS = 256
#: The columns of ``detection_rows``.
COLUMNS = (
    "cpi",
    "time",
    "range",
    "velocity",
    "snr",
    "wrongPeak",
    "rangeStd",
    "velocityStd",
    "correlation",
    "rangeError",
    "velocityError",
)


def packed(values: ArrayLike, dtype: str = "<f8") -> str:
    """An array as Base64, which is far quicker to write than decimals, and can hold NaN."""
    return base64.b64encode(np.asarray(values, dtype=dtype).tobytes()).decode()


def detection_rows(reports: Iterable[Report]) -> str:
    """One row per detection. What is unknown is NaN."""
    return packed(
        np.array(
            [
                (
                    report.cpi,
                    report.time_s,
                    found.range_m,
                    found.velocity_mps,
                    found.snr_db,
                    found.p_wrong_peak,
                    found.crlb_std.range_m,
                    found.crlb_std.velocity_mps,
                    found.crlb_correlation,
                    found.error.range_m if found.error else None,
                    found.error.velocity_mps if found.error else None,
                )
                for report in reports
                for found in report.detections
            ],
            dtype=np.float64,
        )
    )


def scales(config: Config) -> dict[str, Any]:
    """The search window, and the size of a resolution cell, in range and velocity."""
    window, speed, carriers = config.window, config.medium.speed, config.carriers
    ranges = [range_of(delay, gamma, speed) for delay in window.delay for gamma in window.stretch]
    bandwidth = np.ptp(carriers) + 1 / config.waveform.pulse_width
    return {
        "range": [min(ranges), max(ranges)],
        "velocity": [velocity_of(stretch, speed) for stretch in reversed(window.stretch)],
        "rangeCell": float(speed / (2 * bandwidth)),
        "velocityCell": float(speed / (2 * carriers.mean() * config.cpi_seconds)),
    }


def range_velocity_map(view: View, speed: float) -> dict[str, Any]:
    """The view's power in half decibels over the noise, on an even grid of range and velocity.

    Range depends on the stretch as well as the delay, by several percent for a fast target, so
    relabelling the axes would not do. No new cell is larger than an old one, so no peak is lost.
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
    return {
        "cpi": view.report.cpi,
        "range": range_limits,
        "velocity": velocity_limits,
        "shape": image.shape,
        "halfDecibels": packed(image, "u1"),
        "detections": detection_rows([view.report]),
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
    return low + (np.arange(count) + 0.5) * ((high - low) / count), (low, high)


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
    samples = np.atleast_2d(samples)[0, :MOST_SAMPLES]
    bins = min(SPECTRUM_BINS, samples.size)
    if bins < 8:
        return None
    taper = np.hanning(bins)
    usable = np.where(np.isfinite(samples), samples, 0)
    frames = np.lib.stride_tricks.sliding_window_view(usable, bins)[:: bins // 2]
    lines = np.fft.fft(frames * (taper / taper.sum()))
    power = np.fft.fftshift((lines.real**2 + lines.imag**2).mean(axis=0))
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
