"""The calibrate command."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rsfsdr.cli import options
from rsfsdr.cli.run import radio_overrides
from rsfsdr.cli.signals import stop_on_signals
from rsfsdr.errors import InputError, RunError

if TYPE_CHECKING:
    from rsfsdr.stream.calibration import Measurement
    from rsfsdr.stream.chunks import Source

log = logging.getLogger(__name__)
commands = typer.Typer()


@commands.command()
def calibrate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .toml file to write.")],
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="CONFIG",
            help="A TOML file or a preset; by default sdr, or the recording's own.",
        ),
    ] = None,
    range_: Annotated[
        float,
        typer.Option("--range", metavar="M", help="The reflector's range; 0 for a cable loopback."),
    ] = 0.0,
    zmq: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Receive over ZeroMQ, as in tcp://127.0.0.1:5555."),
    ] = None,
    zmq_socket: Annotated[
        options.ZmqSocket | None, typer.Option(help="Our end of it; sub by default.")
    ] = None,
    soapy: Annotated[
        str | None, typer.Option(metavar="ARGS", help="Use a SoapySDR radio, as in driver=uhd.")
    ] = None,
    recording: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use a recording instead of a radio.")
    ] = None,
    format_: Annotated[
        str | None,
        typer.Option("--format", metavar="TYPE", help="A headerless file's type, such as cu8."),
    ] = None,
    swap_iq: Annotated[bool, typer.Option("--swap-iq", help="Exchange I and Q.")] = False,
    channel: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The channel to read, counted from 0.")
    ] = None,
    cpis: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="CPIs to average; 16 by default.")
    ] = None,
    force: options.ForceOption = False,
    settings: options.SetOption = None,
) -> None:
    """Measure a radio's fixed delay and ripple.

    It needs a cable loopback, or a still reflector at a known range. Give the file that it writes
    to run or replay with --calibration.
    """
    from rsfsdr.config.loading import parse_overrides
    from rsfsdr.recordings import open_recording
    from rsfsdr.stream.calibration import measure

    _check_destination(out, force, config)
    # The one that the config names may be out of date, or be the very file that is to be made.
    overrides = parse_overrides(settings or []) | {"radio.calibration": ""}
    if recording is None:
        if format_ is not None or swap_iq or channel is not None:
            raise InputError("--format, --swap-iq and --channel need --recording FILE.")
        overrides |= radio_overrides(zmq, zmq_socket, soapy)
        source = _open_radio(config or "sdr", overrides, zmq_socket is not None)
    elif (zmq, zmq_socket, soapy) != (None, None, None):
        raise InputError("--recording takes the place of --zmq and --soapy; give one of them.")
    else:
        source = open_recording(
            recording, config, overrides, format=format_, swap_iq=swap_iq, channel=channel
        )
    with stop_on_signals() as stop:
        measured = measure(source, range_, cpis, stop)
    summary = _summary(measured)
    _save(measured, summary, out, force)
    log.info("%s\nWrote %s; use it with --calibration.", "\n".join(summary), out)


def _check_destination(out: Path, force: bool, config: str | None) -> None:
    from rsfsdr.recordings.recorder import check_writable

    if (
        config is not None
        and os.path.exists(config)
        and os.path.exists(out)
        and out.samefile(config)
    ):
        raise InputError(f"--out {out} is the config itself; name another file.")
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out {out} should end in .toml, as in cable.toml.")
    check_writable(out, force)


def _open_radio(name: str, overrides: dict[str, Any], needs_zmq: bool) -> "Source":
    from rsfsdr.config import load_config
    from rsfsdr.radios.choice import is_loopback, open_radio

    config = load_config(name, overrides)
    if config.zmq.endpoint is None and needs_zmq:
        raise InputError("--zmq-socket needs --zmq, such as tcp://127.0.0.1:5555.")
    if config.zmq.endpoint is None and config.soapy.transmits_only:
        raise InputError("This config only transmits; calibrate with the receiver's config.")
    if is_loopback(config):
        log.warning("No radio is named, so this calibrates the simulator on the config's [scene].")
    source = open_radio(config, None)
    settled = source.config
    for key, asked, taken in (
        ("sample_rate", config.radio.sample_rate, settled.radio.sample_rate),
        ("center", config.center, settled.center),
        ("sync", config.radio.sync, settled.radio.sync),
    ):
        if taken != asked:
            log.warning(
                "This calibration is for radio.%s = %r; put that in the config.", key, taken
            )
    return source


def _summary(measured: "Measurement") -> list[str]:
    from rsfsdr.config.units import with_prefix

    made = measured.calibration
    samples = made.delay * made.sample_rate
    return [
        f"Fixed delay: {with_prefix(round(made.delay, 12), 's')}, or {samples:z.3f} samples.",
        f"Ripple: ±{measured.ripple_db:.2f} dB and ±{measured.ripple_deg:.1f}° over "
        f"{len(made.carriers)} carriers.",
        f"SNR: {measured.snr_db:.1f} dB in {measured.cpis} CPIs; its noise matters for targets "
        f"above {measured.snr_db - 3:.0f} dB.",
    ]


def _save(measured: "Measurement", summary: list[str], out: Path, force: bool) -> None:
    """An older file stays whole unless the new one is."""
    import tomli_w

    table = tomli_w.dumps({"calibration": measured.calibration.model_dump(mode="json")})
    text = "".join(f"# {line}\n" for line in summary) + f"\n{table}"
    final = Path(os.path.realpath(out))
    draft = final.with_name(f".{os.getpid()}.calibration") if force and final.is_file() else final
    try:
        with draft.open("x", encoding="utf-8") as file:
            try:
                file.write(text)
                file.flush()
            except OSError:
                draft.unlink()
                raise
        draft.replace(final)
    except OSError as error:
        raise RunError(f"Cannot write {out}: {error.strerror}.") from None
