"""Where drivers depart from SoapySDR's contract, in ways that no call reveals."""

from dataclasses import dataclass
from typing import Literal

#: SoapyUHD gives the device's type as its driver key.
_USRP_TYPES = ("b100", "b200", "e3xx", "n3xx", "usrp2", "x300", "x4xx")
#: X3x0 and N2x0. The others tune their LO at once, whatever the command time.
_USRPS_WITH_TIMED_TUNING = ("x300", "usrp2")


@dataclass(frozen=True)
class Quirks:
    """The defaults describe a driver that keeps the contract."""

    #: Timestamps count the radio's own samples only while it receives at most this many channels.
    stamped_channels: int = 256
    #: How retunes can be scheduled. No other driver may be sent a command time: some ignore it,
    #: Lime's throws, and RTL-SDR's takes it for the new value of its clock.
    scheduling: Literal["command", "quick"] | None = None
    #: Reception of several channels must start at a stated time, or they do not line up.
    timed_activation: bool = False
    #: Two channels can receive only while two transmit, or none.
    paired_channels: bool = False
    #: A write that failed returns this positive number.
    failed_write: int | None = None
    #: Stream arguments for a transmitter whose receiver runs without timestamps.
    unstamped_tx_args: str = ""


def quirks_of(driver_key: str, hardware_key: str) -> Quirks:
    """By what the device calls itself, which holds through SoapyRemote too."""
    driver = driver_key.lower()
    if driver in _USRP_TYPES:
        timed = driver in _USRPS_WITH_TIMED_TUNING
        return Quirks(
            scheduling="command" if timed else None,
            timed_activation=True,
            paired_channels=driver == "b200",
        )
    if driver == "bladerf":
        return Quirks(
            stamped_channels=1,
            scheduling="quick" if hardware_key.lower() == "bladerf2" else None,
            unstamped_tx_args="meta=normal",
        )
    if driver == "plutosdr":
        return Quirks(stamped_channels=0, failed_write=3)
    if driver in ("hackrf", "rtlsdr"):
        return Quirks(stamped_channels=0)
    return Quirks()
