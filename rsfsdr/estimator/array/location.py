"""From what the elements share to what is reported: range and azimuth from the point x = y = 0."""

import math
from dataclasses import replace

import numpy as np

from rsfsdr.estimator.decision.estimates import Estimate
from rsfsdr.estimator.decision.space import Space


def located(estimate: Estimate, space: Space) -> Estimate:
    """The errors of the sine, and of its rate, add to those of the delay and the stretch.

    That is so wherever the transmitter and the elements do not lie evenly about x = 0.
    """
    if space.aperture is None or estimate.azimuth is None:
        return estimate
    place, (sine, variance) = (
        estimate.echo.place._replace(sine=estimate.azimuth[0]),
        estimate.azimuth,
    )

    def seen(delay: float, dilation: float, sine: float, turn: float) -> list[float]:
        moved = place._replace(
            delay=place.delay + delay,
            dilation=place.dilation + dilation,
            sine=place.sine + sine,
            turn=place.turn + turn,
        )
        # The wave that leaves at the middle of the train meets the target half of the delay later.
        later = space.half_cpi - space.middle - moved.delay / 2
        there = space.from_origin(moved)
        start, middle = space.reported(there)
        return [start, 1 / (1 + middle), there.sine + there.turn * later]

    steps = np.array([*space.units[:2], *space.units[3:]]) * 1e-3
    here = np.array(seen(0.0, 0.0, 0.0, 0.0))
    slopes = (np.array([seen(*step) for step in np.diag(steps).tolist()]) - here).T / steps
    scales = np.array([slopes[0, 0], slopes[1, 1] / -(estimate.stretch**2)])
    covariance = estimate.covariance * np.outer(scales, scales)
    added = slopes[:, 2:] * [variance, estimate.turn_variance] @ slopes[:, 2:].T
    (delay, stretch, sine), variance = here.tolist(), added.item(2, 2)
    # The fit gives the sine's mean over the train. A straight course bends it by about this much.
    bend = abs(place.turn) * (
        abs(place.turn) + 2 * abs(place.dilation) / max(delay, space.units[0])
    )
    variance += (bend * space.curvatures.mean_square / 2) ** 2
    covariance = covariance + added[:2, :2]
    return replace(
        estimate, delay=delay, stretch=stretch, covariance=covariance, azimuth=(sine, variance)
    )


def degrees_of(sine: float, variance: float) -> tuple[float, float]:
    """The azimuth and its deviation, which is half of what the sine's ±σ span.

    Towards ±90° the arcsine bends, so that its plain value would be biased outwards by σ²·tan(θ)/2.
    """
    sine, std = min(max(sine, -1.0), 1.0), math.sqrt(variance)
    low, middle, high = (math.asin(min(max(sine + n * std, -1.0), 1.0)) for n in (-1, 0, 1))
    bias = max(math.copysign(1.0, sine) * ((low + high) / 2 - middle), 0.0)
    return math.degrees(middle - math.copysign(bias, sine)), math.degrees(high - low) / 2
