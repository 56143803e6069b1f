"""Arguments and options that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class PublishFormat(StrEnum):
    JSON = "json"
    PMT = "pmt"


class ZmqSocket(StrEnum):
    SUB = "sub"
    PULL = "pull"
    REQ = "req"


ConfigArgument = Annotated[
    str,
    typer.Argument(
        metavar="CONFIG", help="A TOML file, or a preset: sdr, paper, sonar, field or retune."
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
WebOption = Annotated[bool, typer.Option("--web", help="Serve a live page on 127.0.0.1.")]
WebAddressOption = Annotated[
    str | None,
    typer.Option("--web-address", metavar="HOST:PORT", help="Serve the live page here."),
]
MOST_WORKERS = 256
