"""Messages into chunks: which to take, whether they have headers, and which to skip."""

import logging
from collections.abc import Iterator, Sequence

from rsfsdr.config import Config
from rsfsdr.radios.notices import Notices
from rsfsdr.radios.zeromq.framing import Framing
from rsfsdr.radios.zeromq.inlet import Delivery
from rsfsdr.radios.zeromq.timestamps import Piece, Timeline
from rsfsdr.radios.zeromq.wire import MAGIC, Items, Malformed, Message, parse_tagged
from rsfsdr.stream.chunks import Chunk

log = logging.getLogger(__name__)

MOST_MESSAGE_BYTES = 64 << 20


class Decoder:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._items = Items(config, config.channels)
        self._framing = Framing(config)
        self.timeline = Timeline(config, self._items)
        self.skipped = 0
        self._skips = Notices("A message was skipped")
        #: The config's key, or else that of the first good message.
        self._key = config.zmq.key.encode() or None
        #: Whether the stream has headers; None until a good message has come.
        self._tagged: bool | None = None
        self._reconnected = self._skipped_early = False

    def chunks(self, deliveries: Sequence[Delivery]) -> Iterator[Chunk]:
        """Consecutive messages make one chunk, since each costs the receiver some Python."""
        run: list[Piece] = []
        for delivery in deliveries:
            if (message := self._accept(delivery)) is None:
                continue
            frames = self._framing.whole(message, self._reconnected)
            for piece in self.timeline.place(frames, self._reconnected):
                if run and (piece.slipped or piece.start != run[-1].end):
                    yield self._join(run)
                    run = []
                run.append(piece)
            self._reconnected = False
        if run:
            yield self._join(run)

    def skip(self, reason: str) -> None:
        self.skipped += 1
        self._skips.tell(reason)
        # With headers, the next offset tells whether it held samples, and how many.
        if self._tagged is None:
            self._skipped_early = True
        elif not self._tagged:
            self.timeline.slip("a message was skipped, and without Pass Tags its length is unknown")

    def _join(self, run: list[Piece]) -> Chunk:
        samples, full_scale = self._items.decode([piece.payload for piece in run])
        return Chunk(samples, run[0].start, run[0].slipped, full_scale)

    def _accept(self, delivery: Delivery) -> Message | None:
        *keys, body = delivery.parts
        key, chosen = keys[0].bytes if keys else b"", self._config.zmq.key
        if delivery.reconnected:
            self._reconnected = True
            self._key = chosen.encode() or None
        if len(keys) <= 1 and self._key not in (None, key):
            # A subscription also lets through every key that merely starts with ours.
            if not chosen:
                self.skipped += 1
                self._skips.tell("it has another key than the first; zmq.key chooses among them")
            return None
        try:
            if len(keys) > 1:
                raise Malformed(f"it has {len(keys) + 1} parts")
            if len(body) > MOST_MESSAGE_BYTES:
                raise Malformed(f"its {len(body)} bytes are over the limit of {MOST_MESSAGE_BYTES}")
            message = self._parse(body.buffer) if len(body) else None
        except Malformed as error:
            self.skip(str(error))
            return None
        if message is not None:
            self._key = key
            if self._tagged != (message.offset is not None):
                self._begin(message)
        return message

    def _parse(self, data: memoryview) -> Message:
        items = self._framing.items
        if self._tagged and not self._reconnected:
            return parse_tagged(data, items)
        if data[: len(MAGIC)] == MAGIC:
            try:
                return parse_tagged(data, items)
            except Malformed:
                # One bare message in 2²⁴ starts like a header.
                if self._tagged is not False:
                    raise
        return Message(data, items.count(data))

    def _begin(self, message: Message) -> None:
        """Say which losses this kind of stream can show."""
        self._tagged = message.offset is not None
        trusting = self._config.radio.sync == "start"
        if not self._tagged:
            log.warning(
                "The stream has no headers, so lost samples cannot be seen%s; turn on Pass Tags in "
                "the sink.",
                ", and the first to arrive is taken as the start of CPI 0" if trusting else "",
            )
            if self._skipped_early:
                self.timeline.slip("its first message was skipped")
        elif message.offset and trusting:
            log.warning(
                "Joined the stream at sample %d; any that its radio lost earlier cannot be seen.",
                message.offset // self._framing.per_frame,
            )
        elif not any(tag.key == "rx_time" for tag in message.tags):
            log.info(
                "The stream starts without rx_time: losses in ZeroMQ can be seen, but a radio's "
                "overflows may not be."
            )
        self._skipped_early = False
