"""Opening a device, and the settings of one of its two directions."""

import logging
import math
from dataclasses import dataclass
from typing import Any

from rsfsdr.config.soapy import Soapy, parse_arguments
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.radios.soapy.binding import load_binding
from rsfsdr.radios.soapy.drivers import Quirks, quirks_of

log = logging.getLogger(__name__)

TX, RX = 0, 1
_DEBIAN_MODULES = {"lime": "lms7"}


def open_device(args: str, key: str) -> Any:
    binding = load_binding()
    try:
        return binding.Device(args)
    except RuntimeError as error:
        driver = parse_arguments(args)["driver"]
        if "make() no match" not in str(error):
            problem = f"{str(error).strip().rstrip('.')}; see `SoapySDRUtil --find=driver={driver}`"
        elif driver == "virtual":
            problem = (
                "build it with `make -C hardware/virtual`, and set SOAPY_SDR_PLUGIN_PATH to "
                "hardware/virtual/build"
            )
        else:
            problem = (
                f"SoapySDR has no driver named {driver!r}; `SoapySDRUtil --info` lists those "
                f"installed, and Debian calls them soapysdr-module-"
                f"{_DEBIAN_MODULES.get(driver, driver)} and so on"
            )
        raise InputError(f"Cannot open the radio in {key} ({args}): {problem}.") from None


@dataclass(frozen=True, eq=False)
class Frontend:
    """The channels that one device uses in one direction."""

    device: Any
    direction: int
    channels: tuple[int, ...]
    settings: Soapy
    #: Transmit channels that the driver wants in the stream. They get zeros, at the least gain.
    idle: tuple[int, ...] = ()
    #: The name of the one component to tune, if the driver is not to choose.
    component: tuple[str, ...] = ()

    @property
    def streamed(self) -> list[int]:
        return sorted(self.channels + self.idle)

    @property
    def prefix(self) -> str:
        return "tx" if self.direction == TX else "rx"

    @property
    def name(self) -> str:
        return str(self.device.getHardwareKey())

    @property
    def quirks(self) -> Quirks:
        return quirks_of(self.device.getDriverKey(), self.name)

    @property
    def asks_for_metadata(self) -> bool:
        asked = parse_arguments(self.settings.stream_args).get("meta") == "meta"
        return asked and self.quirks.metadata_fpga is not None

    @property
    def has_clock(self) -> bool:
        stamped = len(self.channels) <= self.quirks.stamped_channels or self.asks_for_metadata
        return stamped and bool(self.device.hasHardwareTime())

    @property
    def rate(self) -> float:
        return float(self.device.getSampleRate(self.direction, self.channels[0]))

    @property
    def frequency(self) -> float:
        return float(self.device.getFrequency(self.direction, self.channels[0]))

    @property
    def description(self) -> str:
        """What the driver says of itself and the radio, without the serial number."""
        info = self.device.getHardwareInfo().asdict()
        facts = [f"{key} {value}" for key, value in info.items() if "serial" not in key.lower()]
        return ", ".join([f"{self.name} by the driver {self.device.getDriverKey()}", *facts])

    def check_channels(self) -> None:
        count = self.device.getNumChannels(self.direction)
        if count == 0 and self.direction == TX:
            raise InputError(
                f"The {self.name} cannot transmit; name a transmitter in soapy.tx_args, or set "
                'soapy.mode = "receive".'
            )
        if count == 0:
            raise InputError(f"The {self.name} cannot receive; name a receiver in soapy.args.")
        if self.channels[0] >= count:
            raise InputError(
                f"soapy.{self.prefix}_channel is {self.channels[0]}, but the {self.name} has "
                f"{count}; use 0 to {count - 1}."
            )

    def configure(self, rate: float) -> None:
        """All but the frequency and the gain. A transmitter is at its least until it starts."""
        if self.direction == TX:
            self.mute()
        source = self.settings.clock_source
        if source is not None:
            self._require("clock_source", source, self.device.listClockSources())
            self.device.setClockSource(source)
        antenna = self.settings.tx_antenna if self.direction == TX else self.settings.rx_antenna
        for channel in self.streamed:
            self.device.setSampleRate(self.direction, channel, rate)
            if antenna is not None:
                offered = self.device.listAntennas(self.direction, channel)
                self._require(f"{self.prefix}_antenna", antenna, offered)
                self.device.setAntenna(self.direction, channel, antenna)
            if self.settings.bandwidth is not None:
                self.device.setBandwidth(self.direction, channel, self.settings.bandwidth)
            # A gain that moves within a CPI would smear every echo.
            if self.direction == RX and self.device.hasGainMode(RX, channel):
                self.device.setGainMode(RX, channel, False)

    def check_bandwidth(self, needed: float) -> None:
        width = self.device.getBandwidth(self.direction, self.channels[0])
        if 0 < width < needed:
            log.warning(
                "The %s filter is %s wide and will distort the pulses; set soapy.bandwidth to "
                "at least %s.",
                self.prefix.upper(),
                with_prefix(width, "Hz"),
                with_prefix(needed, "Hz"),
            )

    def tune(self, frequency: float) -> None:
        for channel in self.channels:
            self.device.setFrequency(self.direction, channel, *self.component, float(frequency))

    def apply_gain(self) -> None:
        for stage, value in self._gains():
            for channel in self.channels:
                self.device.setGain(self.direction, channel, *stage, value)

    def mute(self) -> None:
        for channel in self.streamed:
            span = self.device.getGainRange(self.direction, channel)
            # A bladeRF rounds −23.75 dB down, out of its range, and then cannot be unmuted.
            least = min(math.ceil(span.minimum()), span.maximum())
            self.device.setGain(self.direction, channel, float(least))

    def _gains(self) -> list[tuple[tuple[str, ...], float]]:
        """Each gain, after the name of its stage if it has one."""
        gain = self.settings.tx_gain if self.direction == TX else self.settings.rx_gain
        if isinstance(gain, dict):
            return [((stage,), value) for stage, value in gain.items()]
        return [] if gain is None else [((), gain)]

    def check_gain(self) -> None:
        """Call it after tuning, since the range can depend on the frequency."""
        key, port = f"{self.prefix}_gain", (self.direction, self.channels[0])
        for stage, value in self._gains():
            if stage:
                self._require(key, stage[0], self.device.listGains(*port))
            span = self.device.getGainRange(*port, *stage)
            if not span.minimum() <= value <= span.maximum():
                raise InputError(
                    f"soapy.{'.'.join((key, *stage))} is {value:g} dB, but the {self.name} takes "
                    f"{span.minimum():g} to {span.maximum():g}."
                )

    def _require(self, key: str, value: str, offered: Any) -> None:
        if value not in offered:
            advice = f"it has {', '.join(offered)}" if len(offered) else "leave the key out"
            raise InputError(f"soapy.{key} names {value!r}, which the {self.name} lacks; {advice}.")
