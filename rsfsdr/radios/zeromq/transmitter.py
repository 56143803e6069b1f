"""The transmit samples, sent to a GNU Radio source as fast as it takes them."""

import logging

import zmq

from rsfsdr.config import Config
from rsfsdr.radios.playlist import Playlist
from rsfsdr.radios.zeromq.outlet import Outlet
from rsfsdr.radios.zeromq.wire import Items

log = logging.getLogger(__name__)

#: By default a source queues 1000 messages, so long ones would fill its machine's memory.
_MOST_ITEMS = 16384
#: Sent in one go, before the reader has its turn again.
_MOST_MESSAGES = 16


class Transmitter:
    """Each peer gets the stream from the first sample of CPI 0."""

    def __init__(self, config: Config, endpoint: str) -> None:
        self._items, self._real = Items(config, 1), config.center == 0
        self._playlist = Playlist(config, 0.0)
        self.outlet = Outlet(config.zmq.tx_socket, endpoint, bind=True)
        #: How many times the stream has begun.
        self.starts = 0
        self._peer = self._position = 0
        self._sending = self._crowded = self._refused = False

    def feed(self, may_start: bool) -> None:
        """Send what there is room for, without waiting."""
        for _ in range(_MOST_MESSAGES):
            room = min(self.outlet.room(), _MOST_ITEMS)
            self._sending = self._follow_peer(may_start)
            if not (room and self._sending):
                return
            samples = self._playlist.block(self._position, self._position + room)
            if not self.outlet.send(self._items.encode(samples.real if self._real else samples)):
                return
            self._position += samples.size

    def watch(self, poller: zmq.Poller) -> int:
        return self.outlet.watch(poller, self._sending)

    def _follow_peer(self, may_start: bool) -> bool:
        link = self.outlet.link
        # Two peers would each get a part of the samples.
        crowded = len(link.peers) > 1
        if crowded and not self._crowded:
            log.warning(
                "Several peers are at %s; nothing is sent until one is left.", link.endpoint
            )
        self._crowded = crowded
        if link.refusals and not (link.arrivals or self._refused):
            self._refused = True
            log.warning(
                'A peer at %s does not suit zmq.tx_socket; use "push" for a PULL source, "pub" for '
                'SUB, or "rep" for REQ.',
                link.endpoint,
            )
        if len(link.peers) != 1:
            return False
        (peer,) = link.peers.values()
        if peer != self._peer and may_start:
            self._peer, self._position = peer, 0
            self.starts += 1
            log.info("Transmitting through %s.", link.endpoint)
        return peer == self._peer
