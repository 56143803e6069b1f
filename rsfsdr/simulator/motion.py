"""Where each target is in each CPI."""

import math
from dataclasses import dataclass, replace

from rsfsdr.config import Config
from rsfsdr.config.scene import Target
from rsfsdr.errors import InputError
from rsfsdr.simulator.bodies import Body, body_of
from rsfsdr.simulator.course import Course
from rsfsdr.simulator.elements import Element
from rsfsdr.simulator.trajectory import Trajectory
from rsfsdr.waveform.kinematics import delay_of, range_of, stretch_of, velocity_of

#: No stream lasts so many seconds, and a range at a later time might overflow.
_NEVER = 1e30


@dataclass(frozen=True)
class Steady:
    """A constant velocity: an echo of delay ``delay + cpi·drift``."""

    delay: float
    stretch: float = 1.0
    drift: float = 0.0
    #: The first CPI without this echo.
    gone: float = math.inf
    #: A CPI that would start beyond one of these delays starts as far within the other.
    loop: tuple[float, float] | None = None
    fate = "has reached the radio"

    def place_in(self, cpi: float) -> tuple[float, float]:
        """The delay and the stretch that a receiver should report."""
        delay = self.delay + cpi * self.drift
        if self.loop and self.drift:
            near, far = self.loop
            delay -= (
                (self.delay + math.floor(cpi) * self.drift - near) // (far - near) * (far - near)
            )
        return delay, self.stretch

    def heard(self, begin: float, end: float, seconds: float) -> tuple[float, float]:
        """Limits of the CPIs, each so many ``seconds`` long, that are heard between two times."""
        near, far = self.loop or (self.delay, self.delay)
        period = seconds + (0.0 if self.loop else self.drift)
        return (begin - far - seconds / self.stretch) / period, (end - near) / period


@dataclass(frozen=True)
class Curved:
    """A velocity that changes, as it does for an element that is off the line of motion."""

    trajectory: Trajectory
    cpi_seconds: float
    #: The trajectory's time moves on by this much from CPI to CPI: their length, or 0.
    advance: float
    gone: float
    fate: str
    #: A CPI that would start after the second of these times starts as long after the first.
    lap: tuple[float, float] | None = None

    def start_of(self, cpi: float) -> float:
        """In the trajectory's time."""
        start = cpi * self.advance
        if self.lap and self.advance:
            first, length = self.lap[0], self.lap[1] - self.lap[0]
            start -= (math.floor(cpi) * self.advance - first) // length * length
        return start

    def place_in(self, cpi: float) -> tuple[float, float]:
        """Those of a steady target with the range at the CPI's start and the middle's velocity."""
        start, speed = self.start_of(cpi), self.trajectory.speed
        velocity = self.trajectory.velocity_at(start + self.cpi_seconds / 2)
        range_ = float(self.trajectory.range_at(start))
        return delay_of(range_, velocity, speed), stretch_of(velocity, speed)

    def heard(self, begin: float, end: float, seconds: float) -> tuple[float, float]:
        if self.lap:
            ends = [self.lap[0], self.lap[1] + seconds]
            near, far = 0.0, self.trajectory.round_trip(ends, leaving=True).max()
        elif self.advance:
            far, near = self.trajectory.round_trip([begin, end], leaving=False)
        else:
            near, far = self.trajectory.round_trip([0.0, seconds], leaving=True)
        return (begin - far - seconds) / seconds, (end - near) / seconds


Motion = Steady | Curved


def target_motions(config: Config, element: Element | None = None) -> list[Motion]:
    """As this element hears them, or else the origin."""
    return [
        _motion(config, target, f"scene.targets.{number}", element or Element(config.medium.speed))
        for number, target in enumerate(config.scene.targets)
    ]


def target_bodies(config: Config) -> list[Body | None]:
    speeds = (
        target.velocity or velocity_of(target.stretch or 1.0, config.medium.speed)
        for target in config.scene.targets
    )
    return [body_of(config, number, speed) for number, speed in enumerate(speeds)]


def place_of(motion: Motion, body: Body | None, cpi: float, config: Config) -> tuple[float, ...]:
    """As ``place_in``, for the centre of the target's power. With an array, its azimuth follows."""
    delay, stretch = motion.place_in(cpi)
    speed, seconds, azimuth = config.medium.speed, config.cpi_seconds, 0.0
    if isinstance(motion, Curved) and isinstance(motion.trajectory, Course):
        further, faster, azimuth = motion.trajectory.centre(body, motion.start_of(cpi), seconds)
    elif body:
        start = cpi * seconds * (config.scene.motion == "continuous")
        further, faster = body.centre(start, seconds)
    else:
        return delay, stretch
    range_, velocity = (
        range_of(delay, stretch, speed) + further,
        velocity_of(stretch, speed) + faster,
    )
    place = delay_of(range_, velocity, speed), stretch_of(velocity, speed)
    return (*place, azimuth) if config.array else place


def _motion(config: Config, target: Target, key: str, element: Element) -> Motion:
    speed = config.medium.speed
    if abs(target.velocity or 0.0) > speed / 3:
        raise InputError(
            f"{key}.velocity must stay within ±{speed / 3:.6g} m/s, a third of medium.speed."
        )
    stretch = target.stretch or stretch_of(target.velocity or 0.0, speed)
    velocity = velocity_of(stretch, speed) if target.velocity is None else target.velocity
    delay = target.delay or delay_of(target.range or 0.0, velocity, speed)
    range_ = target.range or range_of(delay, stretch, speed)
    swing, period = target.swing or 0.0, target.swing_period or math.inf
    line = range_, velocity, target.acceleration or 0.0, swing, period, speed
    if config.array or target.cross_swing or target.heading is not None:
        azimuth = math.radians(target.azimuth or 0.0)
        heading = azimuth if target.heading is None else math.radians(target.heading)
        course = Course(*line, azimuth, heading, target.cross_swing or 0.0, element, target.loop)
        if target.loop:
            _check_loop(config, target.loop, range_, velocity if heading == azimuth else 0.0, key)
        if course.lap and course.lap[0] == course.lap[1]:
            raise InputError(f"{key} only touches its loop; let that end beyond {range_:.6g} m.")
        return replace(_curved(config, course, key), lap=course.lap)
    if target.acceleration or target.swing:
        return _curved(config, Trajectory(*line), key)
    # An echo's walk rests on its stretch as rounded, and its delay must agree with that.
    velocity = velocity_of(stretch, speed)
    delay = target.delay or delay_of(range_, velocity, speed)
    walk = config.cpi_seconds * (1 - stretch) / stretch
    drift = walk if config.scene.motion == "continuous" else 0.0
    least = -1.01 * velocity * config.cpi_seconds
    if delay + walk < 0:
        raise InputError(
            f"{key} would pass through the radio within the first CPI; start it beyond "
            f"{least:.3g} m, or slow it down."
        )
    if target.loop is None:
        return Steady(delay, stretch, drift, math.floor(delay / -drift) if drift < 0 else math.inf)
    _check_loop(config, target.loop, range_, velocity, key)
    near, far = (delay_of(end, velocity, speed) for end in target.loop)
    return Steady(delay, stretch, drift, loop=(near, far))


def _check_loop(
    config: Config, loop: tuple[float, float], range_: float, velocity: float, key: str
) -> None:
    if not loop[0] <= range_ <= loop[1]:
        raise InputError(f"{key} starts at {range_:.6g} m, outside its loop; move one of them.")
    if loop[0] < (least := -velocity * config.cpi_seconds):
        raise InputError(
            f"{key}.loop would take it through the radio; begin it at {1.01 * least:.3g} m."
        )


def _curved(config: Config, trajectory: Trajectory, key: str) -> Curved:
    seconds, end = config.cpi_seconds, trajectory.end
    collides = trajectory.collision < trajectory.runaway
    gone = math.inf
    if end < _NEVER:
        # The last wave to meet it left this long before.
        sent = end - (0.0 if collides else float(trajectory.range_at(end)) / trajectory.speed)
        gone = math.floor(sent / seconds)
    if gone < 1 and collides:
        raise InputError(
            f"{key} would reach the radio within the first CPI; start it further away, or lower "
            "its velocity, acceleration or swing."
        )
    if gone < 1:
        raise InputError(
            f"{key} would pass {trajectory.speed / 3:.6g} m/s, a third of medium.speed, within the "
            "first CPI; lower its acceleration or swing."
        )
    fate = Steady.fate if collides else "has reached a third of medium.speed"
    if config.scene.motion == "repeat":
        return Curved(trajectory, seconds, 0.0, math.inf, fate)
    return Curved(trajectory, seconds, seconds, gone, fate)
