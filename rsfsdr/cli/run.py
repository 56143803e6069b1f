"""The run command."""

import logging
from typing import Annotated

import typer

from rsfsdr.cli import options
from rsfsdr.errors import InputError
from rsfsdr.interrupts import stop_on_signals

log = logging.getLogger(__name__)
commands = typer.Typer()

#: The loopback stops at whichever of these comes first, which takes a few seconds.
DEMO_CPIS = 250
DEMO_SAMPLES = 64_000_000
#: A shorter simulation is over before workers have made up for their start, by a fork or anew.
FEWEST_FORKED, FEWEST_SPAWNED = 64, 1024
#: Objects among clutter take several CPI lengths each. Workers that are not needed stay idle.
USUAL_WORKERS = 4


@commands.command()
def run(
    config: options.ConfigArgument = "sdr",
    zmq: options.ZmqOption = None,
    zmq_socket: options.ZmqSocketOption = None,
    soapy: options.SoapyOption = None,
    audio: options.AudioOption = None,
    cpis: options.CpisOption = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write results: .jsonl, .csv, or - for standard output."),
    ] = None,
    record: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save the received samples as SigMF.")
    ] = None,
    force: options.ForceOption = False,
    publish: options.PublishOption = None,
    publish_format: options.PublishFormatOption = None,
    track: options.TrackOption = False,
    watch: options.WatchOption = None,
    maps: options.MapsOption = None,
    web: options.WebOption = False,
    web_address: options.WebAddressOption = None,
    calibration: options.CalibrationOption = None,
    settings: options.SetOption = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=options.MOST_WORKERS,
            metavar="N",
            help="Workers: 1 by default, or up to 4 with clutter removal.",
        ),
    ] = None,
) -> None:
    """Transmit, receive and estimate.

    A radio runs until Ctrl-C. Without one, the config's scene is simulated for a few seconds.
    """
    from rsfsdr.cli.radio import load_with_radio
    from rsfsdr.cli.receiving import Outputs, overrides_of, receive
    from rsfsdr.radios.choice import is_loopback, only_transmits, open_radio
    from rsfsdr.stream.workers import FORKS, started

    web = web or web_address is not None
    outputs = Outputs(out, force, publish, publish_format, web, web_address, record, maps)
    outputs.check([config, calibration])
    loaded = load_with_radio(
        config, overrides_of(settings, calibration, track, watch), zmq, zmq_socket, soapy, audio
    )
    if only_transmits(loaded):
        from rsfsdr.radios.soapy import transmit_only

        if web or {out, record, publish, maps} != {None}:
            raise InputError(
                "This config only transmits, so --out, --record, --maps, --publish and --web have "
                "nothing to show; give them to the receiver."
            )
        with stop_on_signals() as stop:
            transmit_only(loaded, stop, cpis)
        return
    if not is_loopback(loaded):
        # One core follows one microphone many times over.
        busy = loaded.search.clutter == "remove" and (loaded.center or loaded.array)
        with started(workers or (USUAL_WORKERS if busy else 1), loaded) as team:
            receive(open_radio(loaded, cpis), outputs, cpis=cpis, workers=team, paced=False)
        return
    if not (loaded.scene.targets or loaded.scene.clutter.count or loaded.scene.foliage.count):
        log.warning("No radio is named, so this is the simulator, and [scene] has no targets.")
    if cpis is None and not web:
        cpis = min(DEMO_CPIS, max(DEMO_SAMPLES // loaded.cpi_samples, 1))
    if workers is None:
        long = cpis is None or cpis >= (FEWEST_FORKED if FORKS else FEWEST_SPAWNED)
        workers = USUAL_WORKERS if long and loaded.search.clutter == "remove" else 1
    receive(open_radio(loaded, cpis), outputs, cpis=cpis, workers=workers, paced=web)
