"""Delay τ and stretch γ against range R and velocity v, which is positive when receding.

γ = (c − v)/(c + v), and R = (c − v)·τ/2 is the range at the start of the CPI.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Values = TypeVar("Values", float, NDArray[np.float64])


def stretch_of(velocity: Values, speed: float) -> Values:
    return (speed - velocity) / (speed + velocity)


def velocity_of(stretch: Values, speed: float) -> Values:
    return speed * (1 - stretch) / (1 + stretch)


def delay_of(range_: Values, velocity: Values, speed: float) -> Values:
    return 2 * range_ / (speed - velocity)


def range_of(delay: Values, stretch: Values, speed: float) -> Values:
    return speed * delay * stretch / (1 + stretch)


def jacobian(delay: float, stretch: float, speed: float) -> NDArray[np.float64]:
    """∂(R, v)/∂(τ, γ), which carries a covariance from one pair to the other."""
    scale = speed / (1 + stretch) ** 2
    return np.array([[scale * stretch * (1 + stretch), scale * delay], [0.0, -2 * scale]])
