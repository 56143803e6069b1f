"""Thresholds for a constant false-alarm rate, in units of the noise power.

Noise alone has a peak over u in the window with the probability

    P_fa = 1 − exp(−area·√det(H)·(2u − 1)/(2π)·exp(−u)),

where a peak's power falls as 1 − θᵀHθ. If the noise is a mean of N values, as in a cell-averaging
CFAR, the threshold with the same P_fa is N·(exp(u/N) − 1).
"""

import math


def noise_peaks(sides: tuple[float, ...], sharpness: float, level: float) -> float:
    """The expected number of noise peaks over ``level`` in the window, times exp(level).

    This is the expected Euler characteristic of a χ² random field, which counts the peaks of the
    continuous function that the refinement climbs, not the cells of a grid. ``sides`` are the
    window's lengths and ``sharpness`` is the square root of the determinant of a peak's curvature.
    """
    density = math.sqrt(level / math.pi) if len(sides) == 1 else (2 * level - 1) / math.tau
    return math.prod(sides) * sharpness * density


def with_estimated_noise(level: float, values: float) -> float:
    """The threshold with the false alarms of ``level``, if the noise is a mean of a few values."""
    return values * math.expm1(min(level / values, 50.0))


def surely_above(values: float, sigmas: float) -> float:
    """What a mean of ``values`` unit exponentials exceeds as rarely as a normal does ``sigmas``."""
    return (1 - 1 / (9 * values) + sigmas / (3 * math.sqrt(values))) ** 3
