"""Whether a radio can receive an array's channels and a reference, all at once."""

import logging
import re

from rsfsdr.config import Config
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.radios.soapy.frontend import RX, Frontend

log = logging.getLogger(__name__)


def check_receivers(config: Config, rx: Frontend) -> None:
    """A driver would refuse these only as its streams start, or never."""
    if config.channels == 1:
        return
    _check_count(config, rx)
    _check_fpga(rx)
    if config.radio.sample_rate > (most := rx.quirks.most_array_rate):
        raise InputError(
            f"The {rx.name} receives {config.channels} channels at {with_prefix(most, 'S/s')} at "
            "most; set radio.sample_rate to that or less."
        )
    if config.array and config.radio.hopping == "retune" and rx.quirks.retunes_apart:
        log.warning(
            "A retune may change the phase between the channels of the %s, and so spoil the "
            'azimuth; radio.hopping = "digital" is safe.',
            rx.name,
        )


def _check_count(config: Config, rx: Frontend) -> None:
    count, first = rx.device.getNumChannels(RX), rx.channels[0]
    if rx.channels[-1] < count:
        return
    if config.channels <= count:
        remedy = f"set soapy.rx_channel to {count - config.channels} or less"
    elif config.elements <= count:
        remedy = 'set radio.phase_reference = "direct"'
    elif count > 1:
        remedy = f"list at most {count} places"
    else:
        remedy = "leave out [array], or use a B210, a LimeSDR-USB or a bladeRF 2"
    user = "array.positions" if first + config.elements > count else "the reference"
    raise InputError(
        f"The {rx.name} has no receive channel {count} for {user}: its driver gives {count}, and "
        f"the config needs channels {first} to {rx.channels[-1]}; {remedy}."
    )


def _check_fpga(rx: Frontend) -> None:
    needed = rx.quirks.metadata_fpga
    if needed is None or not rx.asks_for_metadata:
        return
    loaded = rx.device.getHardwareInfo().asdict().get("fpga_version", "")
    if () < tuple(map(int, re.findall(r"\d+", loaded)[:3])) < needed:
        raise InputError(
            f"With FPGA {loaded}, the {rx.name} gives false timestamps for two channels; load "
            f"{'.'.join(map(str, needed))} or later, or take meta=meta out of soapy.stream_args."
        )
