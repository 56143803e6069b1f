"""Figures of studies and predictions, drawn without a display."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Doubles = NDArray[np.float64]

SUFFIXES = (".png", ".svg", ".pdf")
_MARKERS = "os^Dv<>p"
_FLOOR_DB = -40


@dataclass(frozen=True, eq=False)
class MseCurve:
    label: str
    snrs_db: Doubles
    #: The simulated MSE and the two ends of its interval, as [SNR, 3].
    simulated: Doubles
    #: The SNRs of the three lines.
    line_db: Doubles
    bound: Doubles
    compact: Doubles
    predicted: Doubles


@dataclass(frozen=True, eq=False)
class Surface:
    """Power as [x, y] over evenly spaced values; ``extent`` is (left, right, bottom, top)."""

    title: str
    power: Doubles
    extent: tuple[float, float, float, float]
    x_label: str
    y_label: str


def plot_mse(curves: Sequence[MseCurve], title: str, y_label: str, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    figure = Figure((6.4, 4.4), layout="constrained")
    axes, names = figure.subplots(), []
    for number, curve in enumerate(curves):
        colour, marker = f"C{number % 10}", _MARKERS[number % len(_MARKERS)]
        value, low, high = curve.simulated.T
        axes.errorbar(
            curve.snrs_db, value, (value - low, high - value),
            fmt=marker, color=colour, markersize=4, capsize=2, linewidth=0.9,
        )  # fmt: skip
        for line, style in ((curve.predicted, "-"), (curve.bound, "--"), (curve.compact, ":")):
            # A line through one SNR would not show.
            style += "_" * (line.size == 1)
            axes.plot(curve.line_db, line, style, color=colour, linewidth=1.1, markersize=30)
        names.append(Line2D([], [], color=colour, marker=marker, linestyle="", label=curve.label))
    kinds = [
        Line2D([], [], color="0.3", linestyle="", marker="o", label="simulated, 95% interval"),
        Line2D([], [], color="0.3", linestyle="-", label="predicted MSE"),
        Line2D([], [], color="0.3", linestyle="--", label="exact bound"),
        Line2D([], [], color="0.3", linestyle=":", label="compact formula"),
    ]
    axes.set(yscale="log", xlabel="SNR (dB)", ylabel=y_label)
    axes.grid(color="0.9")
    axes.add_artist(axes.legend(handles=kinds, loc="lower left", fontsize=8))
    legend = axes.legend(handles=names, loc="upper right", fontsize=8, ncols=1 + len(names) // 13)
    for text in (axes.set_title(title, fontsize=11), *legend.get_texts()):
        text.set_parse_math(False)
    _save(figure, path)


def plot_waveform(offsets: Doubles, unit: str, surfaces: Sequence[Surface], path: Path) -> None:
    """The hops, as [pulse, tone] in ``unit`` from the carrier, above ambiguity surfaces."""
    from matplotlib.figure import Figure

    figure = Figure((10, 6.5), layout="constrained")
    grid = figure.add_gridspec(2, len(surfaces), height_ratios=(2, 3))
    hops, pulses = figure.add_subplot(grid[0, :]), offsets.shape[0]
    size = min(max(400 / pulses, 1), 12)
    hops.plot(np.repeat(np.arange(pulses), offsets.shape[1]), offsets.ravel(), "s", markersize=size)
    hops.set(title="Hop pattern of CPI 0", xlabel="pulse", ylabel=f"from the carrier ({unit})")
    hops.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    for column, surface in enumerate(surfaces):
        axes = figure.add_subplot(grid[1, column])
        levels = 10 * np.log10(np.maximum(surface.power.T, 10 ** (_FLOOR_DB / 10)))
        image = axes.imshow(
            levels, origin="lower", aspect="auto", extent=surface.extent, vmin=_FLOOR_DB, vmax=0,
            interpolation="nearest",
        )  # fmt: skip
        axes.set(title=surface.title, xlabel=surface.x_label, ylabel=surface.y_label)
    figure.colorbar(image, ax=axes, label="power (dB)")
    _save(figure, path)


def _save(figure: "Figure", path: Path) -> None:
    if path.suffix.lower() != ".png":
        figure.savefig(path, format=path.suffix[1:].lower())
        return
    from PIL import Image

    # A palette makes the file a third of the size.
    whole = io.BytesIO()
    figure.savefig(whole, format="png", dpi=100)
    with Image.open(whole) as image:
        image.convert("RGB").quantize(
            128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
        ).save(path, "PNG")
