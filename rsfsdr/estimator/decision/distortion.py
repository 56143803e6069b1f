"""Echoes that may be no targets of their own, but the distortion of another.

A gain that varies over the band or over the CPI turns one echo into several points: the paired
echoes of Wheeler (1939). They fit so well that only noise is left, so no likelihood can tell them
from real targets. Only where they lie does: a gain over the band keeps an echo's velocity, and a
gain over time keeps its range. Distances are in radians; see ``space``.
"""

import math
from collections.abc import Sequence

from rsfsdr.estimator.decision.newton import CLOSEST
from rsfsdr.estimator.decision.scene import Echo
from rsfsdr.estimator.decision.space import CELL, DIRECT_PATH, Place, Space

#: Fading, or the loss of a part of the band, is up to 1.5 cycles of gain over the CPI or the band.
_FADING = 1.5 * CELL
#: Ripple has up to nine cycles over the band. Each pair of its echoes is at least 7 dB down,
#: which takes 50° or 7 dB of peak ripple.
_RIPPLE, _PAIRED_POWER = 9 * CELL, 0.2
#: Channels that differ by 10° or 1.5 dB leave this share of an echo at other azimuths.
_MISMATCH = 0.03
#: In metres. What lies nearer to a spread echo is a part of the same thing, as a forearm is.
LIMB_LENGTH = 0.4
#: Two echoes have one range, or one velocity, to about a quarter of a cell.
ALIKE = 0.5


def _radians(one: Place, other: Place, space: Space) -> tuple[float, float]:
    delay, dilation = space.apart(one, other)
    return abs(delay) / space.units[0], abs(dilation) / space.units[1]


def are_close(one: Place, other: Place, space: Space) -> bool:
    return math.hypot(*_radians(one, other, space)) < _FADING


def move_together(one: Place, other: Place, space: Space) -> bool:
    return _radians(one, other, space)[1] < ALIKE


def is_paired(echo: Echo, echoes: Sequence[Echo], space: Space) -> bool:
    """Whether this echo and another, or the direct path, may be one distorted echo."""
    place, task = echo.place, space.task
    if echo.spread and all(
        other.energy <= echo.energy or not _are_paired(echo, other, space) for other in echoes
    ):
        return task.direct_path and are_close(place, DIRECT_PATH, space)
    if echo.distinct < 2 * CLOSEST or (task.direct_path and are_close(place, DIRECT_PATH, space)):
        return True
    with_leakage = task.remove_leakage and move_together(place, DIRECT_PATH, space)
    if with_leakage and _is_on_lobe(place.delay, space):
        return True
    return any(other is not echo and _are_paired(echo, other, space) for other in echoes)


def _are_paired(echo: Echo, other: Echo, space: Space) -> bool:
    apart = space.apart(echo.place, other.place)[0]
    if abs(apart) > max(1.1 * space.width, _RIPPLE * space.units[0]):
        return False
    if other.spread and abs(apart) * space.task.speed / 2 < LIMB_LENGTH and space.width < math.inf:
        return False
    weaker, stronger = sorted((other.energy, echo.energy))
    # A gain that all channels share keeps the azimuth. Their own errors leave only weak echoes.
    if space.sideways(echo.place, other.place) > ALIKE and weaker > _MISMATCH * stronger:
        return False
    by_delay, by_dilation = _radians(echo.place, other.place, space)
    overlapping = abs(apart) < space.width < math.inf
    if math.hypot(by_delay, by_dilation) < _FADING and min(by_delay, by_dilation) < ALIKE:
        return True
    # On the ridge of a regular code, two like echoes may be one on the lobe between them.
    alike = other.energy > _PAIRED_POWER * echo.energy and space.lobes
    if alike and overlapping and space.likeness(echo.place, other.place) > 0.5:
        return True
    if by_dilation >= ALIKE or weaker > _PAIRED_POWER * stronger:
        return False
    # Clutter that pulls the phases of the leakage copies an echo to any distance within it.
    copied = space.task.remove_leakage and overlapping
    return by_delay < _RIPPLE or _is_on_lobe(apart, space) or copied


def _is_on_lobe(apart: float, space: Space) -> bool:
    """A pulse of the wrong shape leaves the difference on its grating lobes."""
    off_lobe = abs(math.remainder(apart, space.grating)) / space.units[0]
    return abs(apart) < 1.1 * space.width and off_lobe < CELL
