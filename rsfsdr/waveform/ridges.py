"""The delay that a hop code cannot tell from a Doppler shift, or from no delay at all."""

import math

import numpy as np
from numpy.typing import NDArray


def hops_of(frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distinct changes of frequency from one pulse to the next, in rising order."""
    hops = np.sort(np.diff(frequencies))
    return np.asarray(hops[np.diff(hops, prepend=-np.inf) > 1e-4 * np.abs(hops).max()])


def ridge_pitch(frequencies: NDArray[np.float64]) -> float:
    """The least delay that turns the pulses just as some carrier offset does.

    That delay turns all hops by the same angle. For a linear code it is one range cell.
    """
    hops = hops_of(frequencies)
    gaps = np.diff(hops) if hops.size > 1 else np.abs(hops) * frequencies.size
    least = float(gaps.min())
    whole = least > 0 and np.abs(gaps / least - np.rint(gaps / least)).max() < 0.01
    return 1 / least if whole else math.inf
