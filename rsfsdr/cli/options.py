"""Arguments and options that several commands share."""

from typing import Annotated

import typer

ConfigArgument = Annotated[
    str,
    typer.Argument(
        metavar="[CONFIG]", help="A TOML file, or a preset: sdr, paper, sonar, field or retune."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in waveform.pulses=64."),
]
ForceOption = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
