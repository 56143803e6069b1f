"""Where each message's samples belong in the stream, from header offsets and ``rx_time`` tags."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.radios.notices import Notices
from rsfsdr.radios.zeromq.wire import Items, Message, Tag

#: Every CPI in a gap gets a report, so a wild number must not open a longer one.
MOST_GAP_CPIS = 100_000
#: Synthesisers round a frequency by a few hertz, or by up to 15 Hz in 2.4 GHz on a Lime, and a
#: rate by a few parts in 10⁹.
_FREQUENCY_HERTZ, _FREQUENCY_TOLERANCE = 10.0, 5e-8
_RATE_TOLERANCE = 1e-6


class Piece(NamedTuple):
    payload: memoryview
    start: int
    end: int
    slipped: bool


class Timeline:
    """A sample's number is the peer's offset plus a shift, which restarts and overflows add to."""

    def __init__(self, config: Config, items: Items) -> None:
        self._config, self._items = config, items
        self._period = config.code_period * config.cpi_samples
        self._longest_gap = MOST_GAP_CPIS * config.cpi_samples
        self._rate = config.radio.sample_rate
        self._tunings = np.append(config.carriers if config.dwell else [], config.center)
        #: A free-running radio starts at a new place in the code each time.
        self._free = config.radio.sync == "direct"
        self._lost = Notices("Samples were lost")
        self._restarts = Notices("The peer has restarted")
        self._slips = Notices(
            "The stream has lost its place, and must lock again"
            if self._free
            else 'The stream has lost its place (restart both ends, or use radio.sync = "direct")'
        )
        self._previous: Message | None = None
        self._end = self._shift = 0
        self._slipped = False
        #: The last rx_time tag of this run of the peer, and its sample's number.
        self._anchor: tuple[tuple[float, float], int] | None = None
        #: No message of this run has been missed, so no tag has.
        self._whole = False
        #: Each start of our transmission must go with a start of the stream, in either order.
        self._paired = config.zmq.tx_endpoint is not None and not self._free
        self._needs_zero = False
        #: The first sample of a run that began before its transmission.
        self._early: int | None = None

    def slip(self, reason: str) -> None:
        """An unknown number of samples is missing before the next one."""
        if not self._slipped:
            self._slips.tell(reason)
        self._slipped = True

    def transmission_started(self) -> None:
        if self._free:
            self._slipped |= self._previous is not None
        # A delay block hands on its zeros before it has any input. Much more is a running radio.
        elif self._early is None or self._end - self._early > self._config.cpi_samples:
            self._needs_zero = True
        self._early = None

    def place(self, message: Message, reconnected: bool) -> Iterator[Piece]:
        for tag in message.tags:
            self._check(tag)
        first = self._previous is None
        if message.offset is None:
            self._follow_bare(reconnected)
        else:
            self._follow_offset(message.offset, reconnected)
        if message.offset == 0 or (first and message.offset is None):
            self._early = None if self._needs_zero else self._end
        self._previous = message._replace(payload=memoryview(b""))
        self._needs_zero = False
        done, size = 0, self._items.size
        for tag in message.tags:
            if tag.key == "rx_time":
                at = tag.offset - (message.offset or 0)
                yield from self._piece(message.payload[done * size : at * size])
                self._follow_time(tag.value, first and at == 0)
                done = at
        yield from self._piece(message.payload[done * size :])

    def _piece(self, payload: memoryview) -> Iterator[Piece]:
        if payload:
            start, slipped = self._end, self._slipped
            self._end, self._slipped = start + len(payload) // self._items.size, False
            yield Piece(payload, start, self._end, slipped)

    def _follow_bare(self, reconnected: bool) -> None:
        if self._previous is None:
            return
        if reconnected:
            self.slip("the peer connected again, and without Pass Tags does not say where it is")
        elif self._needs_zero:
            self.slip("the peer was already running when the transmission began")

    def _follow_offset(self, offset: int, reconnected: bool) -> None:
        previous = self._previous
        if offset and (self._needs_zero or (self._paired and previous is None)):
            self.slip(f"the peer was already at sample {offset} when the transmission began")
        if previous is None:
            self._end, self._whole = offset, offset == 0
            return
        if previous.offset is None:
            self._restart(offset)
            return
        missing = offset - previous.offset - previous.count
        if missing < 0:
            self._restart(offset)
        elif missing:
            self._whole = False
            if reconnected and (self._free or self._shift % self._period):
                self.slip("the peer may have restarted, or only have been cut off")
            self._lost.tell(f"{missing} did not arrive over ZeroMQ")
            # Whole code periods can be left out of the count without moving a CPI.
            self._end += missing if missing <= self._longest_gap else self._fold(missing)

    def _restart(self, offset: int) -> None:
        """The new run's sample 0 starts a code period, as the first run's did."""
        self._end = (self._end // self._period + 1) * self._period + offset % self._period
        self._shift, self._anchor, self._whole = 0, None, offset == 0
        self._restarts.tell(f"its samples count from CPI {self._end // self._config.cpi_samples}")
        self._slipped |= self._free

    def _fold(self, missing: int) -> int:
        return missing % self._period or self._period

    def _follow_time(self, time: tuple[float, float], first: bool) -> None:
        """A radio tags its first sample, and the first after each overflow."""
        if self._anchor is not None:
            (seconds, fraction), sample = self._anchor
            elapsed = time[0] - seconds + (time[1] - fraction)
            # A Lime makes its times with the rate that was asked for, and tags the one it made.
            rates = self._rate, self._config.radio.sample_rate
            losses = [elapsed * rate - (self._end - sample) for rate in rates]
            # Times are rounded to the nanosecond. Any more than that would show as range.
            slack = min(0.01 + 1e-9 * self._rate, 0.25)
            whole = {round(lost) for lost in losses if abs(lost - round(lost)) <= slack}
            if len(whole) != 1 or not 0 <= (lost := whole.pop()) <= self._longest_gap:
                self.slip(f"rx_time jumped by {losses[0]:.2f} samples")
            elif lost:
                self._lost.tell(f"rx_time shows that the radio dropped {lost}")
                self._end += lost
                self._shift += lost
        elif not (self._whole or first):
            self.slip("an rx_time tag marks an overflow, and the tag before it was not received")
        self._anchor = time, self._end

    def _check(self, tag: Tag) -> None:
        if tag.key == "rx_rate":
            rate = self._config.radio.sample_rate
            if not math.isclose(tag.value, rate, rel_tol=_RATE_TOLERANCE):
                raise _contradiction(tag, f"radio.sample_rate is {rate:.12g}")
            self._rate = tag.value
        elif tag.key == "rx_freq" and np.abs(self._tunings - tag.value).min() > max(
            _FREQUENCY_HERTZ, _FREQUENCY_TOLERANCE * self._config.center
        ):
            center = f"radio.center is {self._config.center:.12g}"
            raise _contradiction(tag, "no hop is there" if self._config.dwell else center)


def _contradiction(tag: Tag, setting: str) -> InputError:
    return InputError(
        f"The peer's {tag.key} tag at sample {tag.offset} says {tag.value:.12g}, but {setting}; "
        "change the flowgraph or the config."
    )
