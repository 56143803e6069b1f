"""An array's moves, to another lobe or to two targets, and the doubt that the lobes leave.

Each lobe has the posterior mass of its height, times the share of it that lies in the window.
Grating lobes are often as high as each other, so they are compared without a new fit for each.
"""

import math
from dataclasses import replace
from typing import NamedTuple, cast

from rsfsdr.estimator.decision.likelihood import OUTSIDE_PRICE, log_odds, mismatch_price
from rsfsdr.estimator.decision.moves import Site
from rsfsdr.estimator.decision.scene import DEAF, Echo, Lobes, Scene, Steerable

#: An echo stays on its lobe unless another's log-odds are higher by this much.
_BETTER = 0.1
#: A spread echo is fitted again if its top lies so many radians and deviations from its place.
_OFF_CENTRE = 0.02, 1.0
#: Where magnitudes differ, phases may err by as much. The first share may be the near field's.
#: With the second, the echo is probably of two targets that the array cannot tell apart.
_NEAR_FIELD, _UNLIKE = 0.1, 0.25
#: Two targets in one beam are first tried so many radians to either side.
_SPLIT = 0.4


class Direction(NamedTuple):
    """The sine of an echo's azimuth, its variance, and the odds that it is on a wrong lobe."""

    sine: float
    variance: float
    odds: float
    #: The likeliest lobe's sine, and its log-odds over the echo's own.
    best: tuple[float, float]
    #: The channels' magnitudes are far from alike.
    misfit: bool


def direction_of(echo: Echo, scene: Scene, colour: float = 1.0) -> Direction | None:
    """None for one channel, and for the leakage. The noise is ``colour`` times the white one."""
    space, bearing = scene.space, echo.bearing
    if space.aperture is None or bearing is None or space.is_leakage(echo.place):
        return None
    sizes, unit = [s for s in map(abs, bearing.weights.tolist()) if s > DEAF], space.aperture.unit
    if len(sizes) < 2:
        return None
    residual = cast(Steerable, scene.residual)
    lobes = residual.lobes(echo)
    sines, place, count = lobes.sines.tolist(), echo.place, len(sizes)
    if not sines:
        return None
    own = min(range(len(sines)), key=lambda n: abs(sines[n] - place.sine))
    # Errors of the channels' phases move the top as noise of this power would.
    unlike = math.dist(sizes, [sum(sizes) / count] * count) / math.sqrt(count)
    unlike *= space.aperture.geometry.calibrated and not echo.spread
    near = min(space.aperture.geometry.nearness(place.delay), _NEAR_FIELD)
    phases = residual.phase_variance + max(unlike - near, 0.0) ** 2
    noise = max(lobes.noise, scene.model.noise * colour) + 2 * phases * echo.significance / count
    sine, variance = place.sine, bearing.variance * noise
    if echo.spread:
        # An object glints across the line of sight by about as many metres as along it.
        glint = min(echo.spread.glint[0], (echo.spread.rms[0] / 2) ** 2)
        glint /= max(space.from_origin(place).delay, space.units[0]) ** 2
        sine, variance = sines[own], unit**2 * noise / (2 * echo.significance) + glint
    lobes = lobes._replace(noise=noise)
    masses = [_log_mass(lobes, n, own, math.sqrt(variance), echo, scene) for n in range(len(sines))]
    best = max(range(len(sines)), key=masses.__getitem__)
    odds = sum(math.exp(min(m - masses[own], 50)) for n, m in enumerate(masses) if n != own)
    return Direction(
        sine, variance, odds, (sines[best], masses[best] - masses[own]), unlike > _UNLIKE
    )


def _log_mass(lobes: Lobes, n: int, own: int, std: float, echo: Echo, scene: Scene) -> float:
    aperture, gain = scene.space.aperture, float(lobes.powers[n] - lobes.powers[own]) / lobes.noise
    assert aperture is not None
    if lobes.degrees < math.inf:
        gain = math.copysign(lobes.degrees * math.log1p(abs(gain) / lobes.degrees), gain)
    sine, (low, high) = lobes.sines.item(n), aperture.edges

    def share(value: float, low: float, high: float) -> float:
        return (
            math.erf((high - value) / (std * math.sqrt(2)))
            - math.erf((low - value) / (std * math.sqrt(2)))
        ) / 2

    mass, outside = share(sine, -aperture.horizon, aperture.horizon), math.exp(-OUTSIDE_PRICE)
    if math.isfinite(low) or math.isfinite(high):
        mass *= share(aperture.geometry.from_origin(echo.place.delay, sine)[1], low, high) + outside
    return gain + math.log(mass + outside**2)


def steer(scene: Scene, echo: Echo) -> Scene | None:
    """With this echo on the likeliest lobe, and a spread one on its top."""
    if (found := direction_of(echo, scene)) is None:
        return None
    (sine, odds), place, site = found.best, echo.place, Site.around(scene, [echo.place], True)
    if echo.spread is None:
        return site.refitted([echo], [place._replace(sine=sine)]) if odds > _BETTER else None
    least = max(_OFF_CENTRE[0] * scene.space.units[3], _OFF_CENTRE[1] * math.sqrt(found.variance))
    if abs((sine := sine if odds > _BETTER else found.sine) - place.sine) < least:
        return None
    return site.refitted([echo], seeds=[replace(echo, place=place._replace(sine=sine))])


def split(scene: Scene, echo: Echo) -> Scene | None:
    """With two targets in place of one whose channels differ in magnitude."""
    space, place = scene.space, echo.place
    if echo.spread or mismatch_price(echo, space) < space.threshold:
        return None
    pair = [place._replace(sine=place.sine + side * space.units[3]) for side in (-_SPLIT, _SPLIT)]
    trial = Site.around(scene, [place], True).refitted([echo], pair)
    return trial if trial and log_odds(trial, scene, place) > 0 else None
