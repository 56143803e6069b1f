"""The ``[soapy]`` table: a radio driven through SoapySDR."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from rsfsdr.config.units import Count, Decibels, Hertz, Seconds, Section

_OVERALL = TypeAdapter[float](Decibels)
_STAGES = TypeAdapter(dict[str, Decibels])


def parse_arguments(text: str) -> dict[str, str]:
    """SoapySDR's markup, as in ``driver=uhd, serial=31``."""
    pairs = (part.partition("=") for part in text.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def _naming_a_driver(text: str) -> str:
    # Without these, SoapySDR asks every installed module, searches the network, and opens
    # whichever radio answers first.
    arguments = parse_arguments(text)
    if not arguments.get("driver"):
        raise ValueError('should name a driver, as in "driver=uhd"')
    if arguments["driver"] == "remote" and not arguments.get("remote"):
        raise ValueError('should give the address too, as in "driver=remote,remote=HOST"')
    return text


def _gain(value: Any) -> Any:
    try:
        return (_STAGES if isinstance(value, dict) else _OVERALL).validate_python(value)
    except ValidationError:
        raise ValueError("should be decibels, such as 20, or stages, such as {LNA = 16}") from None


DeviceArguments = Annotated[str, AfterValidator(_naming_a_driver)]
Gain = Annotated[float | dict[str, float], BeforeValidator(_gain)]
Channel = Annotated[Count, Field(ge=0, le=255)]


class Soapy(Section):
    args: DeviceArguments | None = None
    #: A second device that transmits, while the first receives.
    tx_args: DeviceArguments | None = None
    mode: Literal["duplex", "receive", "transmit"] = "duplex"
    rx_gain: Gain | None = None
    #: By default, the least that the radio has.
    tx_gain: Gain | None = None
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    #: An array's other elements, and then a reference channel, are those after this.
    rx_channel: Channel = 0
    tx_channel: Channel = 0
    bandwidth: Annotated[Hertz, Field(gt=0, le=1e12)] | None = None
    clock_source: str | None = None
    stream_args: str = ""
    #: How far ahead of the radio's clock samples and retunes are handed over.
    lead: Annotated[Seconds, Field(ge=0.005, le=2)] = 0.1
    #: Retune from the host even where the radio could do it on a schedule.
    host_paced: bool = False

    @property
    def named(self) -> bool:
        return self.args is not None or self.tx_args is not None

    @property
    def transmits_only(self) -> bool:
        return self.named and self.mode == "transmit"
