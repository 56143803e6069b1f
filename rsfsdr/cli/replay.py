"""The replay command."""

import os
from glob import glob
from pathlib import Path
from typing import Annotated, Any

import typer

from rsfsdr.cli import options
from rsfsdr.errors import InputError
from rsfsdr.interrupts import INTERRUPTED, interrupt_on_signals

commands = typer.Typer()


@commands.command()
def replay(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE", help="Recordings, sweeps, or - for standard input."),
    ],
    config: Annotated[
        str | None,
        typer.Option(
            "--config", metavar="CONFIG", help="A TOML file or a preset; by default the file's own."
        ),
    ] = None,
    format_: options.FormatOption = None,
    swap_iq: options.SwapIqOption = False,
    channel: options.ChannelOption = None,
    background: Annotated[
        str | None, typer.Option(metavar="FILE", help="Subtract this sweep of the empty scene.")
    ] = None,
    parameter: Annotated[
        str | None, typer.Option(metavar="SIJ", help="The S-parameter of a sweep; S21 by default.")
    ] = None,
    start_cpi: Annotated[int, typer.Option(min=0, metavar="N", help="Skip to this CPI.")] = 0,
    cpis: options.CpisOption = None,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Write results: .jsonl, .csv, or - for standard output. For several recordings, "
            "a folder or a pattern such as results/{name}.csv.",
        ),
    ] = None,
    force: options.ForceOption = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on after the last whole report in --out.")
    ] = False,
    publish: options.PublishOption = None,
    publish_format: options.PublishFormatOption = None,
    track: options.TrackOption = False,
    watch: options.WatchOption = None,
    maps: options.MapsOption = None,
    web: options.WebOption = False,
    web_address: options.WebAddressOption = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Play at the speed of the recording.")
    ] = False,
    calibration: options.CalibrationOption = None,
    settings: options.SetOption = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=options.MOST_WORKERS,
            metavar="N",
            help="Workers: 1 by default, or one per core for several recordings.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the work over a Dask cluster.")
    ] = None,
) -> None:
    """Estimate from recordings or sweeps."""
    from rsfsdr.cli.batches import destinations, recordings_in, replay_batch, unfinished
    from rsfsdr.cli.receiving import Outputs, overrides_of, receive, receive_sweeps
    from rsfsdr.output.destinations import make_folder
    from rsfsdr.stream.chunks import Source
    from rsfsdr.sweeps.files import holds_sweeps
    from rsfsdr.sweeps.opening import open_file

    files = [match for name in files for match in _matches(name)]
    _refuse_other_files(files)
    web = web or web_address is not None
    opening: dict[str, Any] = {
        "config": config,
        "overrides": overrides_of(settings, calibration, track, watch),
        "format": format_,
        "swap_iq": swap_iq,
        "channel": channel,
        "start_cpi": start_cpi,
        "background": background,
        "parameter": parameter,
    }
    inputs = [name for name in (*files, config, calibration, background) if name is not None]
    follows = web or realtime or maps is not None or "-" in files
    if resume:
        _check_resuming(out, force, follows)
    splits = scheduler is not None and len(recordings_in(files)) == 1
    if splits and follows:
        raise InputError(
            "--web, --realtime, --maps and standard input follow one recording CPI by CPI, and a "
            "cluster takes it in stretches; leave out --scheduler, and use --workers."
        )
    if splits and workers is not None:
        raise InputError("--workers counts local processes; leave it out with --scheduler.")
    splits = splits and not holds_sweeps(files[0])
    if not splits and (len(files) > 1 or scheduler is not None or _takes_many(out)):
        if web or realtime or {publish, publish_format, maps} != {None} or "-" in files:
            raise InputError(
                "--web, --realtime, --publish, --maps and standard input follow one recording; "
                "give one file of samples, with no folder for --out."
            )
        with interrupt_on_signals():
            replay_batch(files, opening, inputs, out, force, cpis, workers, scheduler, resume)
        return
    final = cluster = None
    if scheduler is not None:
        from rsfsdr.cli.cluster import Cluster

        cluster = Cluster(scheduler, files[0], opening)
        if out and _takes_many(out):
            (final,) = destinations(files[:1], out, force or resume, inputs)
            out = str(unfinished(final, resume))
        elif out and out != "-":
            make_folder(Path(out).parent)
    outputs = Outputs(
        out, force or resume, publish, publish_format, web, web_address, maps=maps, resume=resume
    )
    outputs.check(inputs)
    source = open_file(files[0], **opening)
    if isinstance(source, Source):
        if (cluster or resume) and source.cpis is None:
            raise InputError(f"{source.name} is a pipe; --scheduler and --resume need a file.")
        finished = receive(
            source, outputs, cpis=cpis, workers=workers or 1, paced=realtime, cluster=cluster
        )
    else:
        finished = receive_sweeps(source, outputs, cpis, realtime)
    # Ctrl-C is the ordinary way to end a stream or a page.
    if not finished and files != ["-"] and not web:
        raise typer.Exit(INTERRUPTED)
    if final and out:
        Path(out).replace(final)


def _check_resuming(out: str | None, force: bool, follows: bool) -> None:
    from rsfsdr.output.destinations import is_device

    if out in (None, "-") or (out and is_device(Path(out))):
        raise InputError("--resume goes on with a results file; name it with --out.")
    if force:
        raise InputError("--resume keeps the results so far and --force discards them; give one.")
    if follows:
        raise InputError(
            "--resume cannot go on with --maps, --web, --realtime or standard input; leave that "
            "out, or replay the rest into new files with --start-cpi."
        )


def _matches(name: str) -> list[str]:
    """Windows shells leave * and ? to the program. A name that matches nothing stays as it is."""
    if os.path.lexists(name) or not {"*", "?"} & set(name):
        return [name]
    return sorted(glob(name.replace("[", "[[]"))) or [name]


def _refuse_other_files(files: list[str]) -> None:
    """The other commands take a config or results as their argument, so people try that here."""
    from rsfsdr.config.loading import preset_names

    for name in files:
        is_preset = name in preset_names() and not (os.path.isfile(name) or glob(f"{name}.sigmf*"))
        if is_preset or name.lower().endswith(".toml"):
            raise InputError(f"{name} is a config; use rsfsdr replay FILE --config {name}.")
        if name.lower().endswith((".jsonl", ".ndjson")):
            raise InputError(f"{name} holds results, not samples; use rsfsdr report {name}.")


def _takes_many(out: str | None) -> bool:
    """A folder or a pattern. A shell's glob may match one file, which must then go there too."""
    return out is not None and (
        "{name}" in out or out.endswith(("/", os.sep)) or os.path.isdir(out)
    )
