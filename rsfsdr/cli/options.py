"""Arguments and options that several commands share."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class PublishFormat(StrEnum):
    JSON = "json"
    PMT = "pmt"


class ZmqSocket(StrEnum):
    SUB = "sub"
    PULL = "pull"
    REQ = "req"


# From the folder itself, since importing the config would slow down --help.
PRESETS = ", ".join(
    sorted(path.stem for path in Path(__file__).parents[1].glob("config/presets/*.toml"))
)
ConfigArgument = Annotated[
    str,
    typer.Argument(
        metavar="CONFIG",
        help=f"A TOML file, or a preset: {PRESETS}.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in waveform.pulses=64."),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
CpisOption = Annotated[
    int | None, typer.Option("--cpis", min=1, metavar="N", help="Stop after this many CPIs.")
]
PublishOption = Annotated[
    str | None,
    typer.Option(
        "--publish", metavar="ENDPOINT", help="Send each report from a ZeroMQ PUB socket."
    ),
]
PublishFormatOption = Annotated[
    PublishFormat | None,
    typer.Option("--publish-format", help="json (the default), or pmt for GNU Radio."),
]
CalibrationOption = Annotated[
    str | None,
    typer.Option("--calibration", metavar="FILE", help="Apply what rsfsdr calibrate measured."),
]
TrackOption = Annotated[bool, typer.Option("--track", help="Follow targets from CPI to CPI.")]
WebOption = Annotated[bool, typer.Option("--web", help="Serve a live page on 127.0.0.1.")]
WebAddressOption = Annotated[
    str | None,
    typer.Option("--web-address", metavar="HOST:PORT", help="Serve the live page here."),
]
MapsOption = Annotated[
    str | None,
    typer.Option("--maps", metavar="FILE", help="Save each CPI's map and its tracks' pulses: .h5."),
]
ZmqOption = Annotated[
    str | None,
    typer.Option(
        "--zmq", metavar="ENDPOINT", help="Receive over ZeroMQ, as in tcp://127.0.0.1:5555."
    ),
]
ZmqSocketOption = Annotated[
    ZmqSocket | None, typer.Option("--zmq-socket", help="The receiver's socket; sub by default.")
]
SoapyOption = Annotated[
    str | None,
    typer.Option("--soapy", metavar="ARGS", help="Use a SoapySDR radio, as in driver=uhd."),
]
AudioOption = Annotated[
    str | None,
    typer.Option(
        "--audio", metavar="DEVICE", help="Use a sound card: default, a name or a number."
    ),
]
FormatOption = Annotated[
    str | None,
    typer.Option("--format", metavar="TYPE", help="A headerless file's type, such as cu8."),
]
SwapIqOption = Annotated[bool, typer.Option("--swap-iq", help="Exchange I and Q.")]
ChannelOption = Annotated[
    int | None,
    typer.Option("--channel", min=0, metavar="N", help="The channel to read, counted from 0."),
]
MOST_WORKERS = 256


def quantity(kind: str) -> Callable[[str], float]:
    """Reads a flag's value as the config reads this type of ``config.units``, with its units."""

    def parse(text: str) -> float:
        from pydantic import TypeAdapter, ValidationError

        from rsfsdr.config import units

        try:
            return float(TypeAdapter(getattr(units, kind)).validate_python(text))
        except ValidationError as error:
            raise typer.BadParameter(f"{text!r} {error.errors()[0]['ctx']['error']}.") from None

    return parse


WatchOption = Annotated[
    list[float] | None,
    typer.Option(
        "--watch",
        metavar="RANGE",
        parser=quantity("Metres"),
        help="Measure the displacement at this range, such as 60cm. May be repeated.",
    ),
]
