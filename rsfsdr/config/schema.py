"""The tables of a config, and the values that follow from them."""

import math
from numbers import Real
from typing import Annotated, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
)

from rsfsdr.config.array import Array
from rsfsdr.config.audio import Audio
from rsfsdr.config.calibration import Calibration
from rsfsdr.config.link import Link
from rsfsdr.config.scene import Distance, Scene
from rsfsdr.config.soapy import Soapy
from rsfsdr.config.units import (
    Acceleration,
    Azimuth,
    Count,
    Hertz,
    Metres,
    Number,
    Seconds,
    Section,
    Speed,
)
from rsfsdr.config.zeromq import Zmq
from rsfsdr.waveform.codes import SEEDED_CODES, CodeName, hop_code
from rsfsdr.waveform.envelopes import Envelope, Shape
from rsfsdr.waveform.kinematics import delay_of, stretch_of, velocity_of
from rsfsdr.waveform.train import PulseTrain, regular_train
from rsfsdr.waveform.window import Window

MOST_PULSES = 65536
MOST_WATCHED = 16
_LISTED_CODE = TypeAdapter(tuple[Number, ...])


def _code(value: Any) -> Any:
    if isinstance(value, str) and value in get_args(CodeName):
        return value
    try:
        return _LISTED_CODE.validate_python(value)
    except ValidationError:
        names = ", ".join(f'"{name}"' for name in get_args(CodeName))
        raise ValueError(f"should be {names} or a list of numbers") from None


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"should give the lower limit first, as in [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _listed(value: Any) -> Any:
    """A single value stands for a list of one."""
    return [value] if isinstance(value, str | Real) else value


class Waveform(Section):
    carrier: Annotated[Hertz, Field(gt=0, le=1e13)]
    step: Annotated[Hertz, Field(ge=0, le=1e12)]
    slots: Annotated[Count, Field(ge=1, le=4096)] | None = None
    pulses: Annotated[Count, Field(ge=2, le=MOST_PULSES)]
    pri: Annotated[Seconds, Field(gt=0, le=1e6)]
    pulse_width: Annotated[Seconds, Field(gt=0, le=1e6)]
    envelope: Shape = "poly3"
    taper: Annotated[Number, Field(ge=0.02, le=1)] = 0.2
    code: Annotated[CodeName | tuple[float, ...], BeforeValidator(_code)] = "random"
    seed: Count = 1
    code_period: Annotated[Count, Field(ge=1, le=1_000_000)] = 16


class Radio(Section):
    sample_rate: Annotated[Hertz, Field(gt=0, le=1e12)]
    #: In a ``Config`` it is never None: where it is not stated, it is the carrier.
    center: Annotated[Hertz, Field(ge=0, le=1e13)] | None = None
    hopping: Literal["digital", "retune"] = "digital"
    settle: Annotated[Seconds, Field(ge=0, le=1e6)] = 0.0
    phase_reference: Literal["coherent", "channel", "direct"] = "coherent"
    sync: Literal["start", "direct"] = "start"

    @property
    def states_center(self) -> bool:
        return "center" in self.model_fields_set

    @model_serializer(mode="wrap")
    def _as_stated(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A default center is not stored, so that it follows a later change of the carrier."""
        keys: dict[str, Any] = serialize(self)
        if not self.states_center:
            keys.pop("center", None)
        return keys


class Medium(Section):
    speed: Annotated[Speed, Field(gt=0, le=1e9)] = 299_792_458.0


class Search(Section):
    range: Annotated[tuple[Metres, Metres], AfterValidator(_rising)] | None = None
    delay: Annotated[tuple[Seconds, Seconds], AfterValidator(_rising)] | None = None
    velocity: Annotated[tuple[Speed, Speed], AfterValidator(_rising)] | None = None
    stretch: Annotated[tuple[Number, Number], AfterValidator(_rising)] | None = None
    acceleration: Annotated[tuple[Acceleration, Acceleration], AfterValidator(_rising)] | None = (
        None
    )
    false_alarm: Annotated[Number, Field(ge=1e-30, le=1)] = 1e-4
    max_targets: Annotated[Count, Field(ge=1, le=64)] = 8
    clutter: Literal["keep", "remove"] = "keep"
    #: In degrees, clockwise from straight ahead. By default [−90, 90].
    azimuth: Annotated[tuple[Azimuth, Azimuth], AfterValidator(_rising)] | None = None

    def stretches(self, speed: float) -> tuple[float, float] | None:
        """The limits of the stretch, however they were given."""
        if self.velocity is None:
            return self.stretch
        return stretch_of(self.velocity[1], speed), stretch_of(self.velocity[0], speed)

    def delays(self, stretches: tuple[float, float], speed: float) -> tuple[float, float] | None:
        """The limits of the delay, however they were given."""
        if self.range is None:
            return self.delay
        delays = [delay_of(r, velocity_of(s, speed), speed) for r in self.range for s in stretches]
        return min(delays), max(delays)


class Tracking(Section):
    enabled: bool = False


class Watch(Section):
    #: Ranges whose displacement is wanted.
    ranges: Annotated[
        tuple[Distance, ...], Field(max_length=MOST_WATCHED), BeforeValidator(_listed)
    ] = ()


class Config(Section):
    """A checked, read-only config. Get one from ``load_config``."""

    waveform: Waveform
    radio: Radio
    medium: Medium = Medium()
    search: Search = Search()
    tracking: Tracking = Tracking()
    scene: Scene = Scene()
    soapy: Soapy = Soapy()
    zmq: Zmq = Zmq()
    calibration: Calibration | None = None
    audio: Audio = Audio()
    watch: Watch = Watch()
    link: Link | None = None
    array: Array | None = None

    @field_validator("radio")
    @classmethod
    def _center_on_the_carrier(cls, radio: Radio, info: ValidationInfo) -> Radio:
        if (radio.states_center and radio.center is not None) or "waveform" not in info.data:
            return radio
        keys = dict(radio) | {"center": info.data["waveform"].carrier}
        return Radio.model_construct(radio.model_fields_set - {"center"}, **keys)

    @property
    def center(self) -> float:
        """The LO of digital hopping, in hertz. At 0, simulated and generated samples are real."""
        return self.waveform.carrier if self.radio.center is None else self.radio.center

    @property
    def cluttered(self) -> bool:
        """Whether the simulator makes echoes that are not targets."""
        leaks = self.link is not None and self.link.isolation_db is not None
        return self.scene.cluttered or leaks or self.origin == "direct"

    @property
    def pri_samples(self) -> int:
        return round(self.waveform.pri * self.radio.sample_rate)

    @property
    def cpi_samples(self) -> int:
        return self.waveform.pulses * self.pri_samples

    @property
    def cpi_seconds(self) -> float:
        return self.cpi_samples / self.radio.sample_rate

    @property
    def code_period(self) -> int:
        """How many CPIs pass before the transmitted samples repeat."""
        return self.waveform.code_period if self.waveform.code in SEEDED_CODES else 1

    @property
    def dwell(self) -> int | None:
        """With retune hopping, the samples of each PRI that come before the LO moves."""
        if self.radio.hopping == "digital":
            return None
        return self.pri_samples - math.ceil(self.radio.settle * self.radio.sample_rate - 1e-6)

    @property
    def origin(self) -> Literal["start", "direct", "channel"]:
        """What delays count from."""
        if self.radio.hopping == "retune" and self.radio.phase_reference != "coherent":
            return self.radio.phase_reference
        return self.radio.sync

    @property
    def elements(self) -> int:
        """The receive channels that hold echoes."""
        return len(self.array.positions) if self.array else 1

    @property
    def channels(self) -> int:
        """Receive channels: the elements, and then the reference if there is one."""
        return self.elements + (self.origin == "channel")

    @property
    def names_radio(self) -> bool:
        """Whether its samples come from hardware, and not from the simulator."""
        return self.soapy.named or self.audio.named or self.zmq.endpoint is not None

    @property
    def carriers(self) -> NDArray[np.float64]:
        """Every carrier that any CPI can use, rising, in hertz."""
        wave = self.waveform
        if isinstance(wave.code, tuple):
            code = np.array(wave.code)
        else:
            code = hop_code(wave.code, wave.slots or 1, 2 * (wave.slots or 1), wave.seed, 0)
        return np.unique(wave.carrier + wave.step * code)

    @property
    def window(self) -> Window:
        """The search window. By default it covers one PRI and most of one Doppler ambiguity."""
        search, wave, speed = self.search, self.waveform, self.medium.speed
        reach = min(0.4 / (wave.carrier * wave.pri), 0.1)
        stretches = search.stretches(speed) or (1 - reach, 1 + reach)
        listening = wave.pri - (0 if self.dwell is None else self.radio.settle)
        longest = max(listening - 2 * wave.pulse_width, min(wave.pulse_width, listening / 2))
        return Window(search.delays(stretches, speed) or (0.0, longest), stretches)

    def train(self, cpi: int = 0) -> PulseTrain:
        """The pulse train that is transmitted in CPI number ``cpi``."""
        wave = self.waveform
        if isinstance(wave.code, tuple):
            code = np.array(wave.code)[:, np.newaxis]
        else:
            index = cpi % self.code_period
            code = hop_code(wave.code, wave.slots or 1, wave.pulses, wave.seed, index)
        return regular_train(
            wave.carrier + wave.step * code,
            Envelope(wave.envelope, wave.pulse_width, wave.taper),
            self.radio.sample_rate,
            self.pri_samples,
            self.center,
            self.dwell,
        )
