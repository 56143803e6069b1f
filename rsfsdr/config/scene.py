"""The ``[scene]`` table: what the simulator puts in front of the radio, and the radio's faults."""

import os
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from rsfsdr.config.units import (
    Acceleration,
    Area,
    Azimuth,
    Count,
    Decibels,
    Degrees,
    Hertz,
    Metres,
    Number,
    Seconds,
    Section,
    Speed,
)

#: Above 150 dB the rounding of single-precision samples would rival the noise.
LEAST_SNR_DB, MOST_SNR_DB = -200, 150
Level = Annotated[Decibels, Field(ge=LEAST_SNR_DB, le=MOST_SNR_DB)]
Distance = Annotated[Metres, Field(ge=0, le=1e12)]
Duration = Annotated[Seconds, Field(ge=0, le=1e6)]
Angle = Annotated[Degrees, Field(ge=-360, le=360)]
Kind = Literal["point", "car", "walker", "drone", "hand"]
_OFFSET: TypeAdapter[float] = TypeAdapter(Annotated[Number, Field(ge=0, le=2**52)])


def _start_offset(value: Any) -> Any:
    try:
        return value if value == "random" else _OFFSET.validate_python(value)
    except ValidationError:
        raise ValueError('should be "random" or a number of samples, such as 1234.5') from None


def _span(pair: tuple[float, float]) -> tuple[float, float]:
    return min(pair), max(pair)


def _file_name(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class Target(Section):
    """A point at range + velocity·t + acceleration·t²/2 + swing·sin(2πt/swing_period)."""

    range: Distance | None = None
    delay: Duration | None = None
    velocity: Speed | None = None
    stretch: Annotated[Number, Field(ge=0.5, le=2)] | None = None
    #: None where the target has an ``rcs``.
    snr_db: Level | None = 20.0
    acceleration: Annotated[Acceleration, Field(ge=-1e9, le=1e9)] | None = None
    swing: Distance | None = None
    swing_period: Annotated[Seconds, Field(ge=1e-6, le=1e6)] | None = None
    #: When it leaves this span of ranges at one end, it comes back at the other.
    loop: Annotated[tuple[Distance, Distance], AfterValidator(_span)] | None = None
    #: Any other kind is made of many scatterers, with the point as the centre of their power.
    kind: Kind = "point"
    #: The radar cross-section, from which ``[link]`` gives the SNR at each range.
    rcs: Annotated[Area, Field(ge=1e-12, le=1e12)] | None = None
    #: In degrees, clockwise from straight ahead. By default 0.
    azimuth: Azimuth | None = None
    #: The direction of its velocity, acceleration and swing, likewise. By default its azimuth.
    heading: Angle | None = None
    #: It is also cross_swing·cos(2πt/swing_period) to the right of that, so it draws an ellipse.
    cross_swing: Distance | None = None

    @model_validator(mode="before")
    @classmethod
    def _rcs_in_place_of_snr(cls, keys: Any) -> Any:
        has_rcs = isinstance(keys, dict) and keys.get("rcs") is not None
        return {"snr_db": None} | keys if has_rcs else keys

    @model_validator(mode="after")
    def _one_of_each_pair(self) -> Self:
        if (self.range is None) == (self.delay is None):
            raise ValueError("needs either a range or a delay, such as range = 1500")
        if self.velocity is not None and self.stretch is not None:
            raise ValueError("has both a velocity and a stretch; keep one of them")
        if (self.snr_db is None) == (self.rcs is None):
            raise ValueError("takes either an snr_db or an rcs; keep one of them")
        if (self.swing or self.cross_swing) and self.swing_period is None:
            raise ValueError("has a swing, which needs a period, such as swing_period = 2")
        if self.loop and (self.acceleration or self.swing or self.cross_swing):
            raise ValueError(
                "has a loop, which needs a constant velocity: no acceleration or swing"
            )
        if self.loop and self.loop[1] - self.loop[0] < 1e-6:
            raise ValueError("needs two different ranges as its loop, such as [20, 200]")
        return self


class Clutter(Section):
    """Still points, spread evenly at random over ``range`` and ``snr_db``."""

    count: Annotated[Count, Field(ge=0, le=1000)] = 0
    range: Annotated[tuple[Distance, Distance], AfterValidator(_span)] | None = None
    snr_db: Annotated[tuple[Level, Level], AfterValidator(_span)] = (40.0, 60.0)


class Foliage(Clutter):
    """Points in the wind. Half of their power has the spectrum exp(−beta·|v|), with v in m/s."""

    beta: Annotated[Number, Field(ge=0.1, le=1e4)] = 8.0


class Bursts(Section):
    """White noise, ``power_db`` over the receiver's own, for the share ``duty`` of the time."""

    power_db: Level | None = None
    length: Annotated[Seconds, Field(gt=0, le=1e6)] = 300e-6
    duty: Annotated[Number, Field(ge=1e-9, le=0.9)] = 0.05


class Room(Section):
    """What a room adds to a sonar: reverberation, a loudspeaker's colour, and people."""

    reverberation_time: Annotated[Seconds, Field(ge=0, le=100)] = 0.0
    #: Its energy over the direct sound's; by default as measured, or else 0 dB.
    reverberation_db: Annotated[Decibels, Field(ge=-200, le=40)] | None = None
    #: The sound file of a measured impulse response, which takes the place of a drawn one.
    response: Annotated[str, BeforeValidator(_file_name)] | None = None
    speech_db: Level | None = None
    claps_db: Level | None = None

    @property
    def reverberates(self) -> bool:
        return bool(self.reverberation_time or self.response)


class Loss(Section):
    """``count`` samples go missing, from the converter's sample number ``at``."""

    at: Annotated[Count, Field(ge=0, le=2**60)]
    count: Annotated[Count, Field(ge=1, le=2**40)]
    #: What the driver tells: how many were lost, only that some were, or nothing.
    reported: Literal["size", "event", "never"] = "size"


class Scene(Section):
    motion: Literal["continuous", "repeat"] = "continuous"
    seed: Count = 1
    targets: Annotated[tuple[Target, ...], Field(max_length=1000)] = ()
    clutter: Clutter = Clutter()
    foliage: Foliage = Foliage()
    room: Room = Room()
    leakage_db: Level | None = None
    reference_db: Level = 60.0

    start_offset: Annotated[Literal["random"] | float, BeforeValidator(_start_offset)] = 0.0
    lag: Duration = 0.0
    clock_offset_ppm: Annotated[Number, Field(ge=-10_000, le=10_000)] = 0.0
    carrier_offset: Hertz = 0.0
    carrier_drift: Annotated[Number, Field(ge=-1e9, le=1e9)] = 0.0
    linewidth: Annotated[Hertz, Field(ge=0, le=1e9)] = 0.0
    losses: tuple[Loss, ...] = ()

    ripple_db: Annotated[Decibels, Field(ge=0, le=10)] = 0.0
    ripple_deg: Annotated[Number, Field(ge=0, le=90)] = 0.0
    phase_noise_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    phase_noise_corner: Annotated[Hertz, Field(ge=1e-6, le=1e12)] | None = None
    lo_phase: Literal["coherent", "random"] | None = None
    dc_db: Level | None = None
    interferer_db: Level | None = None
    interferer_offset: Hertz | None = None
    bursts: Bursts = Bursts()
    image_db: Annotated[Decibels, Field(ge=-200, le=0)] | None = None
    adc_bits: Annotated[Count, Field(ge=2, le=24)] | None = None
    adc_gain_db: Annotated[Decibels, Field(ge=-100, le=100)] = 0.0

    #: One value for each element of the array.
    channel_gain_db: tuple[Annotated[Decibels, Field(ge=-200, le=100)], ...] | None = None
    channel_phase_deg: tuple[Angle, ...] | None = None
    channel_delay: tuple[Duration, ...] | None = None

    @property
    def cluttered(self) -> bool:
        """Whether it asks for echoes that are not targets. ``[link]`` may add the leakage."""
        return bool(self.clutter.count or self.foliage.count) or self.leakage_db is not None
