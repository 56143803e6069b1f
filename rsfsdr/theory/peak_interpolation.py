"""The top of a smooth peak, from its values at three points or on a 3×3 stencil."""

import numpy as np

from rsfsdr.theory.shapes import Doubles

STENCIL = np.array([-1.0, 0.0, 1.0])


def vertex(before: float, top: float, after: float) -> float:
    """How many steps the top of a parabola lies after the middle value; at most half of one."""
    bend = before - 2 * top + after
    return float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0


def interpolate_peaks(values: Doubles, most: float = 1.0) -> tuple[Doubles, Doubles]:
    """Newton's step for stencils ``[peak, x, y]``: (x, y) in stencil steps, and the height there.

    No step is longer than ``most``, which keeps one on a ridge or a saddle within reason.
    """
    centre = values[:, 1, 1]
    x, y = (values[:, 2, 1] - values[:, 0, 1]) / 2, (values[:, 1, 2] - values[:, 1, 0]) / 2
    xx = 2 * centre - values[:, 2, 1] - values[:, 0, 1]
    yy = 2 * centre - values[:, 1, 2] - values[:, 1, 0]
    xy = (values[:, 2, 0] + values[:, 0, 2] - values[:, 2, 2] - values[:, 0, 0]) / 4
    determinant = xx * yy - xy**2
    domed = (xx > 0) & (determinant > 0)
    steps = np.stack([yy * x - xy * y, xx * y - xy * x], axis=1)
    steps *= (domed / np.where(domed, determinant, 1.0))[:, None]
    steps *= most / np.maximum(np.abs(steps).max(axis=1, keepdims=True), most)
    along, across = steps.T
    fall = (xx * along**2 + yy * across**2) / 2 + xy * along * across
    return steps, centre + x * along + y * across - fall
