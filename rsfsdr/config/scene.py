"""The ``[scene]`` table: what the simulator puts in front of the radio, and the radio's faults."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from rsfsdr.config.units import Count, Decibels, Hertz, Metres, Number, Seconds, Section, Speed

#: Above 150 dB the rounding of single-precision samples would rival the noise.
Level = Annotated[Decibels, Field(ge=-200, le=150)]
Distance = Annotated[Metres, Field(ge=0, le=1e12)]
Duration = Annotated[Seconds, Field(ge=0, le=1e6)]
_OFFSET: TypeAdapter[float] = TypeAdapter(Annotated[Number, Field(ge=0, le=2**52)])


def _start_offset(value: Any) -> Any:
    try:
        return value if value == "random" else _OFFSET.validate_python(value)
    except ValidationError:
        raise ValueError('should be "random" or a number of samples, such as 1234.5') from None


def _span(pair: tuple[float, float]) -> tuple[float, float]:
    return min(pair), max(pair)


class Target(Section):
    """A point that moves at constant velocity, given as it is at the start of CPI 0."""

    range: Distance | None = None
    delay: Duration | None = None
    velocity: Speed | None = None
    stretch: Annotated[Number, Field(ge=0.5, le=2)] | None = None
    snr_db: Level = 20.0

    @model_validator(mode="after")
    def _one_of_each_pair(self) -> Self:
        if (self.range is None) == (self.delay is None):
            raise ValueError("needs either a range or a delay, such as range = 1500")
        if self.velocity is not None and self.stretch is not None:
            raise ValueError("has both a velocity and a stretch; keep one of them")
        return self


class Clutter(Section):
    """Still points, spread evenly at random over ``range`` and ``snr_db``."""

    count: Annotated[Count, Field(ge=0, le=1000)] = 0
    range: Annotated[tuple[Distance, Distance], AfterValidator(_span)] | None = None
    snr_db: Annotated[tuple[Level, Level], AfterValidator(_span)] = (40.0, 60.0)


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
    leakage_db: Level | None = None
    reference_db: Level = 60.0

    start_offset: Annotated[Literal["random"] | float, BeforeValidator(_start_offset)] = 0.0
    lag: Duration = 0.0
    clock_offset_ppm: Annotated[Number, Field(ge=-10_000, le=10_000)] = 0.0
    carrier_offset: Hertz = 0.0
    losses: tuple[Loss, ...] = ()

    ripple_db: Annotated[Decibels, Field(ge=0, le=10)] = 0.0
    ripple_deg: Annotated[Number, Field(ge=0, le=90)] = 0.0
    phase_noise_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    lo_phase: Literal["coherent", "random"] | None = None
    dc_db: Level | None = None
    interferer_db: Level | None = None
    interferer_offset: Hertz | None = None
    adc_bits: Annotated[Count, Field(ge=2, le=24)] | None = None
    adc_gain_db: Annotated[Decibels, Field(ge=-100, le=100)] = 0.0
