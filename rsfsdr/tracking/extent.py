"""What a track learns of its object's size, and which detections are parts of that object.

One CPI shows little of an extent, so the squares of the widths are averaged over the CPIs, weighted
by power. That is the diagonal of the random-matrix model (Koch 2008).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rsfsdr.estimator.decision.distortion import LIMB_LENGTH
from rsfsdr.results.reports import DOUBT, Detection, Spread

#: The averages forget in about so many detections.
_MEMORY = 50
#: A target is extended while this share of its detections is spread, and once two have been.
_LEAST_SHARE = 0.08
#: Glint lasts for several CPIs. Its variance counts so many times, since it is not averaged away.
GLINT_CPIS = 3.0
#: The share of the object's width by which its track may stay off the centre of its power.
LASTING_GLINT = 0.1
#: An object ends within so many of its RMS widths, and an error within so many deviations.
_BODY, _EDGE = 2.0, 3.0
#: Blades with a twentieth of the power reach so many times the RMS width of the whole.
_SKIRT = 10.0
#: A limb has at most this share of its body's power.
LIMB = 0.35
#: From this chance of a wrong peak on, a detection shows no extent, and begins no azimuth.
UNLIKELY = 0.3
#: An object's width across the line of sight is not measured. It ends within so many of its RMS
#: widths in range.
_SIDE = 3.0
#: A resolution cell over √CRLB·√SNR, for energy spread evenly in frequency, time or aperture.
_CELL = math.tau / math.sqrt(6)

#: An azimuth and its standard deviation, in radians.
Direction = tuple[float, float]


class Anchor(NamedTuple):
    """Where a target is in one CPI, with the standard deviations."""

    range_m: float
    velocity_mps: float
    range_std: float
    velocity_std: float

    @staticmethod
    def of(found: Detection) -> "Anchor":
        bound = found.crlb_std
        return Anchor(
            found.range_m, found.velocity_mps or 0.0, bound.range_m, bound.velocity_mps or 0.0
        )


def power_of(found: Detection) -> float:
    return math.pow(10, min(max(found.snr_db, -100.0), 300.0) / 10)


def cell_of(found: Detection, std: float) -> float:
    """The resolution that this bound of a detection and its SNR would mean in white noise."""
    snr_db = min(found.snr_db, 90.0) if found.snr_db > 10 else 10.0
    return _CELL * std * math.pow(10, snr_db / 20)


def is_flagged(found: Detection) -> bool:
    """Whether a warning says that it may scatter beyond its bound. An offset in azimuth won't."""
    return found.warnings not in ((), ("uncalibrated",))


def azimuth_of(found: Detection) -> Direction | None:
    azimuth, std = found.azimuth_deg, found.azimuth_std_deg
    if azimuth is None or std is None or not (abs(azimuth) <= 180 and 1e-9 < std < 90):
        return None
    return math.radians(azimuth), math.radians(std)


def sure_azimuth_of(found: Detection) -> Direction | None:
    return azimuth_of(found) if found.p_wrong_peak < DOUBT else None


def is_aside(
    found: Detection, own: Direction | None, range_: float, body: Direction | None, width: float = 0
) -> bool:
    """Whether it lies too far to one side to belong to a body of this RMS width at this range.

    A limb trails behind its body, so it is no farther to the side than it is in range.
    """
    if own is None or body is None:
        return False
    angle = abs(own[0] - body[0]) - _EDGE * math.hypot(own[1], body[1])
    return angle * abs(range_) > _SIDE * width + abs(found.range_m - range_)


@dataclass(frozen=True)
class Extent:
    """Sums over a track's detections, each a little less than the next."""

    detections: float = 0.0
    power: float = 0.0
    #: Over the spread ones: their number and their power; the squares of their widths in range and
    #: velocity, times their power; and the logarithms of their centres' deviations. Those have a
    #: geometric mean, so that one CPI with a poor fit does not blur the track for seconds.
    spread: float = 0.0
    spread_power: float = 0.0
    widths: tuple[float, float] = (0.0, 0.0)
    glints: tuple[float, float] = (0.0, 0.0)
    moving: bool = True
    #: The same sum of logarithms for their azimuths, in degrees.
    azimuth_glint: float = 0.0

    def after(self, found: Detection) -> "Extent":
        keep, power, is_spread = 1 - 1 / _MEMORY, power_of(found), found.spread is not None
        if not (is_spread or self.spread):
            return Extent(self.detections * keep + 1, self.power * keep + power)
        own, (_, _, by_range, by_velocity) = found.spread or Spread(0.0, 0.0), Anchor.of(found)
        direction = azimuth_of(found) or (0.0, math.atan2(by_range, abs(found.range_m)))
        return Extent(
            self.detections * keep + 1,
            self.power * keep + power,
            self.spread * keep + is_spread,
            self.spread_power * keep + power * is_spread,
            (
                self.widths[0] * keep + power * own.range_m * own.range_m,
                self.widths[1] * keep
                + power * (own.velocity_mps or 0.0) * (own.velocity_mps or 0.0),
            ),
            (
                self.glints[0] * keep + is_spread * _log(by_range),
                self.glints[1] * keep + is_spread * _log(by_velocity),
            ),
            found.velocity_mps is not None,
            self.azimuth_glint * keep + is_spread * _log(math.degrees(direction[1])),
        )

    @property
    def mean_power(self) -> float:
        return self.power / (self.detections or 1.0)

    @property
    def is_extended(self) -> bool:
        return self.spread > max(_LEAST_SHARE * self.detections, min(self.detections / 3, 1.2))

    @property
    def rms(self) -> Spread | None:
        if not self.is_extended:
            return None
        by_range, by_velocity = (math.sqrt(one / self.spread_power) for one in self.widths)
        return Spread(by_range, by_velocity if self.moving else None)

    def widened(self, found: Detection, length: float) -> Detection:
        """With error bars for the filter, since one CPI may take an object for a point.

        Glint spoils an acceleration, so that is left out. The range at the start of a CPI of this
        ``length`` T then loses the a·T²/12 by which the fit had moved it; see ``kalman``.
        """
        if (rms := self.rms) is None:
            return found
        widths = rms.range_m, rms.velocity_mps or 0.0
        stds = list(map(self._glinting, Anchor.of(found)[2:], self.glints, widths))
        if azimuth_std := found.azimuth_std_deg:
            angle = math.degrees(math.atan2(rms.range_m, abs(found.range_m)))
            azimuth_std = self._glinting(azimuth_std, self.azimuth_glint, angle)
        bound = replace(found.crlb_std, range_m=stds[0], velocity_mps=stds[1] or None)
        return replace(
            found,
            range_m=found.range_m - (found.acceleration_mps2 or 0.0) * length * length / 12,
            crlb_std=bound,
            crlb_correlation=0.0,
            acceleration_mps2=None,
            spread=rms,
            azimuth_std_deg=azimuth_std,
        )

    def _glinting(self, std: float, glint: float, width: float) -> float:
        std = max(std, math.exp(glint / self.spread))
        variance = std * std
        return math.sqrt(variance + (GLINT_CPIS - 1) * min(variance, width * width / 2))

    def holds(self, anchor: Anchor, found: Detection) -> bool:
        """Whether a detection lies on this object's body, or is a wheel or a limb of it."""
        if (rms := self.rms) is None:
            return False
        (apart, slack), share = _distances(anchor, found), power_of(found) / self.mean_power
        faster = abs((found.velocity_mps or 0.0) - anchor.velocity_mps) - slack
        widest = rms.velocity_mps or 0.0
        fastest = max(abs(anchor.velocity_mps), _SKIRT * widest) if share < LIMB else widest
        on_body = apart < _BODY * rms.range_m and faster < fastest
        return on_body or is_limb(found, share, anchor, widest)


def _log(std: float) -> float:
    return math.log(min(max(std, 1e-100), 1e100))


def _distances(anchor: Anchor, found: Detection) -> tuple[float, float]:
    """The least distance in range that the errors allow, and what they allow in velocity."""
    own = Anchor.of(found)
    return (
        abs(own.range_m - anchor.range_m) - _EDGE * math.hypot(own.range_std, anchor.range_std),
        _EDGE * math.hypot(own.velocity_std, anchor.velocity_std),
    )


def is_limb(found: Detection, share: float, body: Anchor, width: float = 0.0) -> bool:
    """Of a detection with this share of the power of a body that has this width in velocity.

    A limb follows its body, and moves less. It is weaker than the fall of R⁻⁴ would make it.
    """
    (apart, slack), speed = _distances(body, found), abs(body.velocity_mps)
    ahead = math.copysign(1.0, body.velocity_mps) * (found.velocity_mps or 0.0)
    fall = min(abs(body.range_m) / max(abs(found.range_m), 1e-9), 1.0) ** 4
    weak = share < LIMB * (max(fall, 0.5) if ahead < 0.8 * speed + slack else fall)
    return apart < LIMB_LENGTH and weak and -slack - width < ahead < speed + slack + width


def fused(parts: Sequence[Detection]) -> Detection:
    """One detection for an object's parts, the first of which is its body."""
    if len(parts) == 1:
        return parts[0]
    body, powers = parts[0], [power_of(part) for part in parts]
    anchors, shares = [Anchor.of(part) for part in parts], [power / sum(powers) for power in powers]
    widths = [
        (p.spread.range_m, p.spread.velocity_mps or 0.0) if p.spread else (0.0, 0.0) for p in parts
    ]
    means, spreads = [], []
    for axis in range(2):
        means.append(sum(share * one[axis] for share, one in zip(shares, anchors, strict=True)))
        sizes = (
            math.hypot(one[axis] - means[axis], own[axis])
            for one, own in zip(anchors, widths, strict=True)
        )
        spreads.append(
            math.sqrt(sum(share * size * size for share, size in zip(shares, sizes, strict=True)))
        )
    moving, azimuth = body.velocity_mps is not None, body.azimuth_deg
    if azimuth is not None and (centre := sure_azimuth_of(body)):
        # A part whose lobe is in doubt is taken to lie behind the body.
        sides = ((sure_azimuth_of(part) or centre)[0] - centre[0] for part in parts)
        azimuth += math.degrees(sum(s * side for s, side in zip(shares, sides, strict=True)))
    return replace(
        body,
        range_m=means[0],
        velocity_mps=means[1] if moving else None,
        spread=Spread(spreads[0], spreads[1] if moving else None),
        azimuth_deg=azimuth,
    )
