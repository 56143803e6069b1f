"""The generate and simulate commands."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from rsfsdr.cli import options
from rsfsdr.errors import InputError, Stopped
from rsfsdr.interrupts import stop_on_signals

log = logging.getLogger(__name__)
commands = typer.Typer()

DEFAULT_CPIS = 16
_OUT_HELP = "SigMF, or by its extension .cf32, .cs16, .cs8, .wav and others."


@commands.command()
def generate(
    out: Annotated[Path, typer.Option(metavar="FILE", help=_OUT_HELP)],
    config: options.ConfigArgument = "sdr",
    force: options.ForceOption = False,
    settings: options.SetOption = None,
) -> None:
    """Write the transmit samples, for other tools to loop.

    The file is one whole code period long, so it repeats without a seam.
    """
    from rsfsdr.config import load_config
    from rsfsdr.config.units import with_prefix
    from rsfsdr.recordings.export import export, transmit_source

    loaded = load_config(config, settings or [])
    with stop_on_signals() as stop:
        written = export(transmit_source(loaded), out, 1, force, stop)
    if stop.is_set():
        raise Stopped(f"Stopped before {written} held a whole code period, so it will not loop.")
    if loaded.radio.hopping == "retune":
        tuning = "the hops are not in it, since the LO must make them"
    elif loaded.center == 0:
        tuning = "they are real"
    else:
        tuning = f"tune to {with_prefix(loaded.center, 'Hz', 12)}"
    rate = with_prefix(loaded.radio.sample_rate, "S/s", 12)
    samples = loaded.code_period * loaded.cpi_samples
    log.info("Wrote %s: %d samples to loop at %s; %s.", written, samples, rate, tuning)


@commands.command()
def simulate(
    config: options.ConfigArgument = "sdr",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=_OUT_HELP)] = None,
    zmq: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Serve over ZeroMQ, as in tcp://127.0.0.1:5555."),
    ] = None,
    zmq_socket: options.ZmqSocketOption = None,
    cpis: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help=f"{DEFAULT_CPIS} in a file; endless over ZeroMQ."),
    ] = None,
    force: options.ForceOption = False,
    settings: options.SetOption = None,
) -> None:
    """Simulate what a radio receives from the config's scene."""
    from rsfsdr.config.loading import load_config, parse_overrides
    from rsfsdr.output.tables import counted
    from rsfsdr.radios.loopback import open_loopback
    from rsfsdr.recordings import record
    from rsfsdr.recordings.export import export
    from rsfsdr.recordings.sigmf import META

    if zmq is None and out is None:
        raise InputError("Say where the samples go: --out FILE, or --zmq tcp://127.0.0.1:5555.")
    if zmq is None and zmq_socket is not None:
        raise InputError("--zmq-socket needs --zmq, such as tcp://127.0.0.1:5555.")
    overrides = parse_overrides(settings or [])
    if zmq_socket is not None:
        overrides["zmq.socket"] = zmq_socket.value
    loaded = load_config(config, overrides)
    source = open_loopback(loaded, cpis or (None if out is None else DEFAULT_CPIS))
    with stop_on_signals() as stop:
        if zmq is not None:
            from rsfsdr.radios.zeromq import serve

            serve(source if out is None else record(source, out, force=force), zmq, stop)
        elif out is not None:
            written = export(source, out, loaded.channels, force, stop)
            if stop.is_set():
                raise Stopped(f"Stopped early; {written} holds the samples up to there.")
            bare = "" if written.suffix == META else ", without the config or the truth"
            log.info("Wrote %s: %s%s.", written, counted(source.cpis or 0, "CPI"), bare)
