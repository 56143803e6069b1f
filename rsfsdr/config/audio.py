"""The ``[audio]`` table: a loudspeaker and a microphone."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from rsfsdr.config.units import Count, Number, Seconds, Section


def _device(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError('should be "default", or the number or name of a sound device')
    return str(value).strip()


Device = Annotated[str, BeforeValidator(_device)]
Channel = Annotated[Count, Field(ge=0, le=255)]


class Audio(Section):
    #: The microphone: "default", a number, or part of a name.
    device: Device | None = None
    #: The loudspeaker. Without it, one that ``device`` names too, or else the default one.
    output_device: Device | None = None
    #: An array's other microphones are those after this.
    input_channel: Channel = 0
    output_channel: Channel = 0
    #: The pulses' peak, as a share of full scale.
    volume: Annotated[Number, Field(ge=0, le=1)] = 0.1
    #: How much sound is buffered in each direction.
    latency: Annotated[Seconds, Field(ge=0.005, le=0.5)] = 0.1

    @property
    def named(self) -> bool:
        return self.device is not None or self.output_device is not None
