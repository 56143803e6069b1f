"""The picture of a prediction: its hop pattern and two views of its ambiguity surface."""

import math
from pathlib import Path

import numpy as np

from rsfsdr.output.plots import Surface, plot_waveform
from rsfsdr.studies.prediction import Prediction
from rsfsdr.theory.ambiguity import ambiguity
from rsfsdr.waveform.kinematics import range_of, velocity_of

#: Pixels along each axis, fewer than the figure has so that none is skipped.
_PIXELS = 280
#: Points along each axis at most. A pixel shows the highest of its points.
_MOST_POINTS = (16 * _PIXELS, 4 * _PIXELS)
#: Half the close view, in widths of the main peak.
_CLOSE = 8


def draw_prediction(prediction: Prediction, path: Path) -> None:
    config, centre = prediction.config, np.array([prediction.delay, prediction.stretch])
    widths = np.array(prediction.resolution)
    half = np.minimum(_CLOSE * widths, [math.inf, prediction.stretch / 2])
    window = np.array([config.window.delay, config.window.stretch]).T
    # A window that is too large to draw is cut down around the echo.
    most = widths * _MOST_POINTS / 3
    wide = np.clip(window, centre - most, centre + most)
    title = "Ambiguity over the window" if np.array_equal(wide, window) else "Part of the window"
    wide = np.array([np.minimum(wide[0], centre - widths), np.maximum(wide[1], centre + widths)])
    wide[0, 1] = max(wide[0, 1], prediction.stretch / 4)
    surfaces = [
        _surface(prediction, title, *wide.T.tolist()),
        _surface(
            prediction, "Around the echo", *np.array([centre - half, centre + half]).T.tolist()
        ),
    ]
    offsets = config.train().carriers - config.waveform.carrier
    size, unit = (1e6, "MHz") if np.abs(offsets).max() >= 1e6 else (1e3, "kHz")
    plot_waveform(offsets / size, unit, surfaces, path)


def _surface(
    prediction: Prediction, title: str, delays: list[float], stretches: list[float]
) -> Surface:
    config, delay, stretch = prediction.config, prediction.delay, prediction.stretch
    axes, pools = [], []
    for (low, high), width, most in zip(
        (delays, stretches), prediction.resolution, _MOST_POINTS, strict=True
    ):
        pools.append(min(math.ceil(3 * (high - low) / width / _PIXELS), most // _PIXELS))
        axes.append(np.linspace(low, high, pools[-1] * _PIXELS))
    power = ambiguity(config.train(), axes[0], axes[1], delay, stretch)
    power = power.reshape(_PIXELS, pools[0], _PIXELS, pools[1]).max(axis=(1, 3))
    speed = config.medium.speed
    if config.search.delay is not None:
        size, unit = (1e-3, "ms") if delays[1] >= 1e-3 else (1e-6, "µs")
        x_label, (left, right) = f"delay ({unit})", (value / size for value in delays)
    else:
        x_label, (left, right) = "range (m)", (range_of(value, stretch, speed) for value in delays)
    if config.search.stretch is not None:
        return Surface(title, power, (left, right, stretches[0], stretches[1]), x_label, "stretch")
    top, bottom = (velocity_of(value, speed) for value in stretches)
    return Surface(title, power[:, ::-1], (left, right, bottom, top), x_label, "velocity (m/s)")
