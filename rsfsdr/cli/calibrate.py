"""The calibrate command."""

import logging
import platform
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rsfsdr.cli import options
from rsfsdr.errors import InputError
from rsfsdr.interrupts import stop_on_signals

if TYPE_CHECKING:
    from rsfsdr.calibration import Measurement
    from rsfsdr.config import Config
    from rsfsdr.config.calibration import Calibration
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
        typer.Option(
            "--range",
            metavar="M",
            parser=options.quantity("Metres"),
            help="The reflector's range; 0 for a cable loopback.",
        ),
    ] = 0.0,
    azimuth: Annotated[
        float | None,
        typer.Option(
            metavar="DEG",
            parser=options.quantity("Degrees"),
            help="The reflector's azimuth; with it, an array's channels are measured too.",
        ),
    ] = None,
    zmq: options.ZmqOption = None,
    zmq_socket: options.ZmqSocketOption = None,
    soapy: options.SoapyOption = None,
    audio: options.AudioOption = None,
    recording: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use a recording instead of a radio.")
    ] = None,
    format_: options.FormatOption = None,
    swap_iq: options.SwapIqOption = False,
    channel: options.ChannelOption = None,
    cpis: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="CPIs to average; 16 by default.")
    ] = None,
    force: options.ForceOption = False,
    settings: options.SetOption = None,
) -> None:
    """Measure a radio's fixed delay and ripple.

    It needs a cable loopback, or a still reflector at a known range. Give the file that it writes
    to run or replay with --calibration. It also prints the radio's driver, levels, phase noise,
    image and slips.
    """
    from rsfsdr.calibration import measure
    from rsfsdr.calibration.channels import measure_array
    from rsfsdr.calibration.checkup import Checkup
    from rsfsdr.cli.radio import load_with_radio
    from rsfsdr.config.loading import parse_overrides
    from rsfsdr.output.destinations import check_destination, write_whole
    from rsfsdr.recordings import open_recording

    check_destination(out, force, (".toml",), [config])
    # The one that the config names may be out of date, or be the very file that is to be made.
    overrides = parse_overrides(settings or []) | {"radio.calibration": ""}
    if recording is None:
        if format_ is not None or swap_iq or channel is not None:
            raise InputError("--format, --swap-iq and --channel need --recording FILE.")
        loaded = load_with_radio(config or "sdr", overrides, zmq, zmq_socket, soapy, audio)
        source = _open_radio(loaded)
    elif (zmq, zmq_socket, soapy, audio) != (None, None, None, None):
        raise InputError(
            "--recording takes the place of --zmq, --soapy and --audio; give one of them."
        )
    else:
        source = open_recording(
            recording, config, overrides, format=format_, swap_iq=swap_iq, channel=channel
        )
    measured: Measurement | None
    checkup, details = Checkup(source.config), _details(source)
    try:
        with stop_on_signals() as stop:
            if azimuth is None:
                own = measure(source, range_, cpis, stop, checkup)
                made, measured = own.calibration, own
            else:
                made, measured = measure_array(source, range_, azimuth, cpis, stop, checkup)
    finally:
        # A radio that is refused is the one about which the user needs to know.
        if (findings := checkup.lines()) or source.live:
            log.info("%s", "\n".join(details + findings))
    summary = (_summary(measured) if measured else []) + _channels(made, source.config)
    write_whole(out, _toml(made, details + findings + summary).encode(), force)
    log.info("%s\nWrote %s; use it with --calibration.", "\n".join(summary), out)


def _open_radio(config: "Config") -> "Source":
    from rsfsdr.radios.choice import is_loopback, only_transmits, open_radio

    if only_transmits(config):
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


def _details(source: "Source") -> list[str]:
    """A driver's text must not break out of the file's comments."""
    host = f"Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    lines = [f"rsfsdr {version('rsfsdr')}, {host}", *source.details()]
    return ["".join(c if c.isprintable() else " " for c in line) + "." for line in lines]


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


def _channels(made: "Calibration", config: "Config") -> list[str]:
    from rsfsdr.config.units import with_prefix

    if made.channels is None:
        return ["Only channel 0 was measured; --azimuth measures the others."] * bool(config.array)
    lines = [
        f"Channel {n}: {one.gain_db:+.2f} dB, {one.phase_deg:+.1f}° ± {one.phase_std_deg:.1f}° and "
        f"{with_prefix(round(one.delay, 12), 's', 4)} against channel 0."
        for n, one in enumerate(made.channels[1:], 1)
    ]
    if made.channels[0].direct_deg:
        return [*lines, "The direct path will carry this over a restart."]
    return [*lines, "There is no direct path, so this holds only while the radio keeps its phases."]


def _toml(made: "Calibration", summary: list[str]) -> str:
    import tomli_w

    keys = made.model_dump(mode="json", exclude_none=True)
    table = tomli_w.dumps({"calibration": keys})
    return "".join(f"# {line}\n" for line in summary) + f"\n{table}"
