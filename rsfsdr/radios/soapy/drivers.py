"""Where drivers depart from SoapySDR's contract, in ways that no call reveals."""

import math
from dataclasses import dataclass
from typing import Literal

#: SoapyUHD gives the device's type as its driver key.
_USRP_TYPES = ("b100", "b200", "e3xx", "n3xx", "usrp2", "x300", "x4xx")
#: X3x0 and N2x0. The others tune their LO at once, whatever the command time.
_USRPS_WITH_TIMED_TUNING = ("x300", "usrp2")
#: libiio's default. Buffers are made of whole pages of samples.
FIXED_BUFFERS, _PAGE = 4, 4096


@dataclass(frozen=True)
class Quirks:
    """The defaults describe a driver that keeps the contract."""

    #: Timestamps count the radio's own samples only while it receives at most this many channels.
    stamped_channels: int = 256
    #: More channels have them too with the stream argument meta=meta, from this FPGA version on.
    #: The user must ask, since that also takes a version of the library that no call tells.
    metadata_fpga: tuple[int, ...] | None = None
    #: How retunes can be scheduled. No other driver may be sent a command time: some ignore it,
    #: Lime's throws, and RTL-SDR's takes it for the new value of its clock.
    scheduling: Literal["command", "quick"] | None = None
    #: Reception of several channels must start at a stated time, or they do not line up.
    timed_activation: bool = False
    #: Two channels can receive only while two transmit, or none.
    paired_channels: bool = False
    #: The highest sample rate of several channels.
    most_array_rate: float = math.inf
    #: Stream arguments for a receiver of several channels, which line them up.
    array_args: str = ""
    #: Tuning two channels in turn would park their one LO between the old frequency and the new,
    #: and leave a digital shift on in the first. Tuning the component "RF" alone does not.
    tunes_rf_alone: bool = False
    #: A retune may change the difference of phase between the channels.
    retunes_apart: bool = False
    #: A write that failed returns this positive number.
    failed_write: int | None = None
    #: Stream arguments for a transmitter whose receiver runs without timestamps.
    unstamped_tx_args: str = ""
    #: Times are converted with the sample rate that was asked for, not the one that was made.
    stamps_at_requested_rate: bool = False
    #: A Lime sends samples without a time however late they come, and tells nobody. An X3x0's
    #: up-converter carries out a timed retune only on samples that have a time.
    stamps_every_write: bool = False
    #: Samples wait until a buffer is full. If it is late, they are sent then, and nobody is told.
    plays_late: bool = False
    #: The stream arguments for the length of a buffer and for their number, where the driver's
    #: own queue is short. Without the second, it has ``FIXED_BUFFERS``.
    queue_keys: tuple[str, str | None] | None = None

    def queue_args(self, samples: float) -> str:
        """Stream arguments for a queue that holds so many samples."""
        if self.queue_keys is None:
            return ""
        length_key, count_key = self.queue_keys
        if count_key is None:
            # One of the buffers is always being filled.
            pages = math.ceil(samples / (FIXED_BUFFERS - 1) / _PAGE)
            return f"{length_key}={min(pages, 256) * _PAGE}"
        length = min(max(round(samples / 16 / _PAGE), 1), 8) * _PAGE
        return f"{length_key}={length},{count_key}={max(math.ceil(samples / length) + 2, 32)}"


def quirks_of(driver_key: str, hardware_key: str) -> Quirks:
    """By what the device calls itself, which holds through SoapyRemote too."""
    driver = driver_key.lower()
    if driver in _USRP_TYPES:
        timed = driver in _USRPS_WITH_TIMED_TUNING
        return Quirks(
            scheduling="command" if timed else None,
            timed_activation=True,
            paired_channels=driver == "b200",
            most_array_rate=30.72e6 if driver == "b200" else math.inf,
            retunes_apart=timed,
            stamps_every_write=driver == "x300",
        )
    if driver == "bladerf":
        return Quirks(
            stamped_channels=1,
            metadata_fpga=(0, 15, 2),
            scheduling="quick" if hardware_key.lower() == "bladerf2" else None,
            unstamped_tx_args="meta=normal",
            plays_late=True,
            queue_keys=("buflen", "buffers"),
        )
    # LimeSuite gives the kind of link as its driver key.
    if hardware_key.lower().startswith("lime"):
        return Quirks(
            array_args="alignPhase=true",
            tunes_rf_alone=True,
            retunes_apart=True,
            stamps_at_requested_rate=True,
            stamps_every_write=True,
        )
    if driver == "plutosdr":
        return Quirks(stamped_channels=0, failed_write=3, queue_keys=("bufflen", None))
    if driver in ("hackrf", "rtlsdr"):
        return Quirks(stamped_channels=0)
    return Quirks()
