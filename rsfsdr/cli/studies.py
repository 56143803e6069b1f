"""The predict, study and design commands."""

import logging
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from rsfsdr.cli import options
from rsfsdr.errors import InputError, Stopped
from rsfsdr.interrupts import interrupt_on_signals

log = logging.getLogger(__name__)

commands = typer.Typer()

DEFAULT_PLOT = "predict.png"
SnrOption = Annotated[
    float | None,
    typer.Option(
        "--snr",
        metavar="DB",
        parser=options.quantity("Decibels"),
        help="Of the whole CPI; by default the first target's.",
    ),
]


class _Predict(TyperCommand):
    """Typer has no option whose value may be left out."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [
            f"--plot={DEFAULT_PLOT}" if word == "--plot" and after.startswith("-") else word
            for word, after in pairwise([*args, "-"])
        ]
        return super().parse_args(ctx, words)


@commands.command(cls=_Predict)
def predict(
    config: options.ConfigArgument = "sdr",
    snr: SnrOption = None,
    delay: Annotated[
        float | None,
        typer.Option(metavar="S", parser=options.quantity("Seconds"), help="The echo's delay."),
    ] = None,
    stretch: Annotated[
        float | None,
        typer.Option(metavar="G", parser=options.quantity("Number"), help="Its stretch."),
    ] = None,
    range_: Annotated[
        float | None,
        typer.Option(
            "--range", metavar="M", parser=options.quantity("Metres"), help="Or its range."
        ),
    ] = None,
    velocity: Annotated[
        float | None,
        typer.Option(
            metavar="V",
            parser=options.quantity("Speed"),
            help="Or its velocity; positive is receding.",
        ),
    ] = None,
    azimuth: Annotated[
        float | None,
        typer.Option(
            metavar="DEG", parser=options.quantity("Degrees"), help="Its azimuth, for an array."
        ),
    ] = None,
    json_: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="[FILE]", help=f"Draw the hops and the ambiguity surface ({DEFAULT_PLOT})."
        ),
    ] = None,
    force: options.ForceOption = False,
    settings: options.SetOption = None,
) -> None:
    """Show the bounds, resolution, ambiguities, threshold and link budget."""
    import json

    from rsfsdr.config import load_config
    from rsfsdr.output.destinations import check_destination
    from rsfsdr.output.plots import SUFFIXES
    from rsfsdr.studies import prediction
    from rsfsdr.studies.datasheet import datasheet
    from rsfsdr.studies.surfaces import draw_prediction

    loaded = load_config(config, settings or [])
    if plot is not None:
        check_destination(plot, force, SUFFIXES)
    echo = prediction.place_echo(loaded, delay, stretch, range_, velocity)
    made = prediction.predict(
        loaded, prediction.scene_snr_db(loaded, *echo) if snr is None else snr, *echo, azimuth
    )
    print(json.dumps(made.to_dict()) + "\n" if json_ else datasheet(made), end="")
    if plot is not None:
        draw_prediction(made, plot)
        log.info("Wrote %s.", plot)


@commands.command()
def study(
    config: options.ConfigArgument = "sdr",
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures and the numbers.")
    ] = Path("study"),
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="A curve for each, as in waveform.pulses=32,64."),
    ] = None,
    snr: Annotated[
        str | None, typer.Option(metavar="DB,...", help="A list or FIRST:LAST:STEP (5:40:5).")
    ] = None,
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="At each SNR.")] = 200,
    plain: Annotated[
        bool, typer.Option("--plain", help="With paper: its unnormalised ambiguity function.")
    ] = False,
    force: options.ForceOption = False,
    settings: options.SetOption = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, max=options.MOST_WORKERS, metavar="N", help="Processes (one per core)."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on a Dask cluster.")
    ] = None,
) -> None:
    """Measure MSE against SNR by Monte Carlo.

    `study paper` without --sweep reproduces the paper. Run a study again to resume it.
    """
    from rsfsdr.config import load_config
    from rsfsdr.studies.paper import run_paper
    from rsfsdr.studies.running import Run
    from rsfsdr.studies.sweep import parse_snrs, run_sweep, sweep_table

    if sweep and len(sweep) > 1:
        raise InputError("--sweep takes one key; fix the others with --set.")
    is_paper = config == "paper" and not sweep
    if plain and not is_paper:
        raise InputError("--plain goes with `study paper`, without --sweep.")
    loaded = load_config(config, settings or [])
    run = Run(out, trials, None if snr is None else parse_snrs(snr), workers, scheduler, force)
    try:
        with interrupt_on_signals():
            if is_paper:
                text = run_paper(loaded, run, plain)
            else:
                curves = run_sweep(loaded, Path(config).stem, sweep[0] if sweep else None, run)
                text = sweep_table(curves)
    except KeyboardInterrupt:
        raise Stopped("Interrupted. The same command resumes, without --force.") from None
    print(text, end="")
    log.info("The figures and the numbers are in %s.", out)


@commands.command()
def design(
    config: options.ConfigArgument = "sdr",
    snr: SnrOption = None,
    steps: Annotated[
        int, typer.Option(min=1, max=1_000_000, metavar="N", help="Changes of the code to try.")
    ] = 400,
    settings: options.SetOption = None,
) -> None:
    """Print a config with the best hop code for an SNR."""
    from rsfsdr.config import load_config
    from rsfsdr.studies.design import design_code
    from rsfsdr.studies.prediction import place_echo, scene_snr_db

    loaded = load_config(config, settings or [])
    if snr is None:
        snr = scene_snr_db(loaded, *place_echo(loaded))
    print(design_code(loaded, snr, steps).to_toml(), end="")
