"""Setting up the radios, and settling the config on what they really took."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

from rsfsdr.config import Config, with_overrides
from rsfsdr.config.checks import PULSE_HALF_BAND
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.radios.soapy.channels import check_receivers
from rsfsdr.radios.soapy.frontend import RX, TX, Frontend, open_device

log = logging.getLogger(__name__)

#: A relative error that is lost in the error of a crystal, which sync = "direct" follows.
CRYSTAL = 1e-6
#: Beyond this relative error the radio has refused a value rather than rounded it.
ROUNDED_RATE, ROUNDED_FREQUENCY = 1e-2, 1e-4
#: A fractional synthesiser's last step. So small an error leaves the config as it is.
_NEGLIGIBLE = 5e-8


@dataclass(frozen=True)
class Rig:
    config: Config
    rx: Frontend | None
    tx: Frontend | None
    #: One device with a clock does both, so we know at which received sample a pulse was sent.
    timed: bool
    #: Hertz to add to the transmitted samples, because the two LOs were rounded differently.
    tx_shift: float
    #: The sample rate with which the driver turns counts into times.
    stamp_rate: float

    @property
    def name(self) -> str:
        one = self.rx and self.tx and self.rx.device is self.tx.device
        names = [side.name for side in (self.tx, None if one else self.rx) if side]
        return " to ".join(names)


def open_rig(config: Config) -> Rig:
    _check_request(config)
    rx, tx = _open_frontends(config)
    sides = [side for side in (tx, rx) if side]
    shared = rx is not None and tx is not None and rx.device is tx.device
    try:
        for side in sides:
            side.check_channels()
        if rx:
            check_receivers(config, rx)
        if shared and tx and not tx.device.getFullDuplex(TX, tx.channels[0]):
            raise InputError(
                f"The {tx.name} is half duplex; name it in soapy.tx_args and a second radio in "
                'soapy.args, or set soapy.mode = "receive" or "transmit".'
            )
        for side in sides:
            side.configure(config.radio.sample_rate)
        changes = _settle_rate(config, sides, shared)
        if config.radio.hopping == "retune":
            _check_hops(config, sides)
            shift, spread = 0.0, 0.0
        else:
            changes |= _settle_center(config, sides, shared)
            shift = sides[-1].frequency - sides[0].frequency if shared else 0.0
            spread = float(abs(config.carriers - config.center).max())
        for side in sides:
            side.check_gain()
            side.check_bandwidth(2 * (spread + PULSE_HALF_BAND / config.waveform.pulse_width))
        if rx:
            rx.apply_gain()
        timed = shared and rx is not None and rx.has_clock
        requested = sides[-1].quirks.stamps_at_requested_rate
        stamp_rate = config.radio.sample_rate if requested else sides[-1].rate
    except RuntimeError as error:
        raise InputError(f"The radio refused a setting of [soapy] or [radio]: {error}.") from None
    if rx and not timed:
        changes |= _without_clock(config)
    return Rig(_changed(config, changes), rx, tx, timed, shift, stamp_rate)


def _check_request(config: Config) -> None:
    soapy = config.soapy
    if soapy.args is None and not soapy.transmits_only:
        raise InputError('soapy.args is missing; name the receiver, as in "driver=rtlsdr".')
    if config.center == 0:
        raise InputError("radio.center = 0 means real samples; a SoapySDR radio needs an LO.")
    separate = soapy.tx_args not in (None, soapy.args)
    if config.radio.hopping == "retune" and (separate or soapy.mode != "duplex"):
        raise InputError(
            'radio.hopping = "retune" needs one radio that both transmits and receives; remove '
            'soapy.tx_args and soapy.mode, or set radio.hopping = "digital".'
        )


def _open_frontends(config: Config) -> tuple[Frontend | None, Frontend | None]:
    soapy = config.soapy
    rx = tx = None
    if soapy.args is not None and soapy.mode != "transmit":
        channels = tuple(range(soapy.rx_channel, soapy.rx_channel + config.channels))
        rx = Frontend(open_device(soapy.args, "soapy.args"), RX, channels, soapy)
        if len(channels) > 1 and rx.quirks.tunes_rf_alone:
            rx = replace(rx, component=("RF",))
    args = soapy.tx_args or soapy.args
    if args is not None and soapy.mode != "receive":
        key = "soapy.tx_args" if soapy.tx_args else "soapy.args"
        device = rx.device if rx and args == soapy.args else open_device(args, key)
        tx = Frontend(device, TX, (soapy.tx_channel,), soapy)
        if rx and device is rx.device:
            paired = len(rx.channels) == 2 and rx.quirks.paired_channels
            tx = replace(tx, idle=(1 - soapy.tx_channel,) * paired, component=rx.component)
    return rx, tx


def _settle_rate(config: Config, sides: list[Frontend], shared: bool) -> dict[str, Any]:
    """A radio that does both ends may round the rate. Any other has a partner to agree with."""
    wanted, taken = config.radio.sample_rate, sides[-1].rate
    for side in sides:
        if not math.isclose(side.rate, wanted, rel_tol=ROUNDED_RATE if shared else CRYSTAL):
            raise InputError(
                f"The {side.name} took {with_prefix(side.rate, 'S/s', 12)} for radio.sample_rate "
                f"= {with_prefix(wanted, 'S/s', 12)}; use a rate that it has, such as that one."
            )
    if shared and not math.isclose(sides[0].rate, taken, rel_tol=1e-12):
        raise InputError(
            f"The {sides[0].name} transmits at {with_prefix(sides[0].rate, 'S/s', 12)} but "
            f"receives at {with_prefix(taken, 'S/s', 12)}; choose another radio.sample_rate."
        )
    if math.isclose(taken, wanted, rel_tol=_NEGLIGIBLE):
        return {}
    log.warning("The radio took %s as its sample rate; using that.", with_prefix(taken, "S/s", 12))
    # The PRI keeps its number of samples, as it does at the other end of a one-way link.
    return {"radio.sample_rate": taken, "waveform.pri": config.pri_samples / taken}


def _settle_center(config: Config, sides: list[Frontend], shared: bool) -> dict[str, Any]:
    for side in sides:
        _tune(side, config.center, ROUNDED_FREQUENCY if shared else CRYSTAL, "radio.center")
    taken = sides[-1].frequency
    if not shared or math.isclose(taken, config.center, rel_tol=_NEGLIGIBLE):
        return {}
    log.info("The radio took %s as its centre; using that.", with_prefix(taken, "Hz", 13))
    return {"radio.center": taken}


def _check_hops(config: Config, sides: list[Frontend]) -> None:
    """The carriers cannot follow a coarse synthesiser, for the phase across them gives range."""
    carriers = config.carriers
    for side in sides:
        for carrier in dict.fromkeys([*carriers[:2], carriers[carriers.size // 2], carriers[-1]]):
            _tune(side, carrier, CRYSTAL / 10, "waveform.carrier and step")


def _tune(side: Frontend, frequency: float, tolerance: float, key: str) -> None:
    side.tune(frequency)
    if not math.isclose(side.frequency, frequency, rel_tol=tolerance):
        raise InputError(
            f"The {side.name} took {with_prefix(side.frequency, 'Hz', 12)} when asked for "
            f"{with_prefix(frequency, 'Hz', 12)}; set {key} to what it can tune to."
        )


def _without_clock(config: Config) -> dict[str, Any]:
    if config.origin != "start":
        return {}
    if config.radio.hopping == "retune":
        raise InputError(
            "This radio has no timestamps, so only a reference can show when each pulse was "
            'sent; set radio.phase_reference = "direct" or "channel".'
        )
    log.warning(
        "Reception cannot be timed to the transmission with this radio; using radio.sync = "
        '"direct", so that ranges count from the strongest path.'
    )
    return {"radio.sync": "direct"}


def _changed(config: Config, changes: dict[str, Any]) -> Config:
    try:
        return with_overrides(config, changes) if changes else config
    except InputError as error:
        values = ", ".join(f"{key} = {value!r}" for key, value in changes.items())
        raise InputError(f"This radio needs {values}, and then: {error}") from None
