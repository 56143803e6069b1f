"""From the peer's items to frames, each of which is one sample of every channel.

GNU Radio's Streams to Vector makes a frame one item. Its Interleave gives the same bytes, but each
sample is an item, so offsets count those, and a message may end within a frame.
"""

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.radios.notices import Notices
from rsfsdr.radios.zeromq.wire import Items, Message

#: So many messages whose offsets all imply one other item size are not chance.
_MISFITS = 4


def items_per_frame(config: Config) -> int:
    return config.channels if config.zmq.interleaved else 1


class Framing:
    def __init__(self, config: Config) -> None:
        self.per_frame = items_per_frame(config)
        #: What the peer's offsets count.
        self.items = Items(config, config.channels // self.per_frame)
        self._several = config.channels > 1
        self._previous: Message | None = None
        #: The start of a frame that the last message cut.
        self._rest = b""
        #: The item sizes that offsets have implied, until one is ours.
        self._sizes: list[float] | None = []
        self._cuts = Notices("The channels change places if a message is lost")

    def whole(self, message: Message, reconnected: bool) -> Message:
        """The frames that this message completes, with offsets that count frames."""
        previous, self._previous = self._previous, message._replace(payload=memoryview(b""))
        follows = message.offset is None and not reconnected
        if previous is not None and previous.offset is not None and message.offset is not None:
            self._check_size(previous.count, message.offset - previous.offset)
            follows = message.offset == previous.offset + previous.count
        if self.per_frame == 1:
            return message
        return self._regrouped(message, self._rest if follows else b"")

    def _regrouped(self, message: Message, rest: bytes) -> Message:
        size, per_frame = self.items.size, self.per_frame
        payload = memoryview(rest + message.payload) if rest else message.payload
        first = None
        if message.offset is not None:
            # After a loss, the samples before the next one of channel 0 have no partners.
            start = message.offset - len(rest) // size
            first, payload = -(-start // per_frame), payload[-start % per_frame * size :]
        count = len(payload) // (per_frame * size)
        self._rest = bytes(payload[count * per_frame * size :])
        if self._rest and first is None:
            self._cuts.tell("one ended within a frame, so turn on Pass Tags in the sink")
        tags = [tag._replace(offset=tag.offset // per_frame) for tag in message.tags]
        tags = [tag for tag in tags if tag.offset >= (first or 0)]
        return Message(payload[: count * per_frame * size], count, first, tags)

    def _check_size(self, count: int, advance: int) -> None:
        if self._sizes is None or advance <= 0:
            return
        if advance == count:
            self._sizes = None
            return
        size, sample = count * self.items.size / advance, self.items.encoding.size
        self._sizes = [*self._sizes, size][-_MISFITS:]
        usual = size in (1, 2, 4, 8, 16, 32) or (size > 0 and size % sample == 0)
        if self._sizes == [size] * _MISFITS and usual:
            turns = ", and set zmq.interleaved only for an Interleave block" * self._several
            raise InputError(
                f"The peer's items are {size:.0f} bytes each, and the config needs {self.items}; "
                f"match zmq.format and the channels to the sink's type and vector length{turns}."
            )
