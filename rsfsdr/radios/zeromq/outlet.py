"""The sending socket: PUSH, PUB or REP. Each holds the sender back rather than lose a message."""

import struct
import sys

import numpy as np
import zmq
from numpy.typing import NDArray

from rsfsdr.radios.zeromq.link import TICK_MS, Link, has_input

_QUEUE = 64
#: Requests and subscriptions are short.
_MOST_READ_BYTES = 4096
#: An XPUB is a PUB that sees its subscribers; a ROUTER is a REP that knows when a reply is lost.
_KINDS: dict[str, tuple[int, dict[int, int | bytes]]] = {
    "push": (zmq.PUSH, {zmq.IMMEDIATE: 1}),
    "pub": (zmq.XPUB, {zmq.XPUB_NODROP: 1}),
    "rep": (zmq.ROUTER, {zmq.ROUTER_MANDATORY: 1}),
}


class Outlet:
    def __init__(self, kind: str, endpoint: str, bind: bool, key: str = "") -> None:
        socket_type, options = _KINDS[kind]
        limits: dict[int, int | bytes] = {zmq.SNDHWM: _QUEUE, zmq.MAXMSGSIZE: _MOST_READ_BYTES}
        self.link = Link(socket_type, endpoint, bind, options | limits)
        self._kind, self._key = kind, key.encode()
        self._subscriptions: set[bytes] = set()
        #: The frames that go before the samples: a key, or the address of a request.
        self._envelope = [self._key] if key else []
        self._requested = 0

    def room(self) -> int:
        """How many items the peer would take in one message now."""
        socket = self.link.socket
        if self._kind == "push":
            room = sys.maxsize if int(socket.get(zmq.EVENTS)) & zmq.POLLOUT else 0
        elif self._kind == "pub":
            room = sys.maxsize if self._is_subscribed() else 0
        else:
            room = self._request()
        self.link.update()
        return room if self.link.peers else 0

    def send(self, message: NDArray[np.uint8]) -> bool:
        """False if the peer is full or has gone. The array must not be written to again."""
        self._requested = 0
        parts: list[bytes | memoryview] = [*self._envelope, message.data]
        try:
            self.link.socket.send_multipart(parts, zmq.NOBLOCK, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        return True

    def watch(self, poller: zmq.Poller, wanted: bool = True) -> int:
        """Have the poller wake when there may be room. Returns how long it may wait, in ms."""
        poller.register(self.link.monitor, zmq.POLLIN)
        wanted = wanted and bool(self.link.peers)
        event = zmq.POLLOUT if self._kind == "push" else zmq.POLLIN
        poller.register(self.link.socket, event if wanted else 0)
        # A PUB socket gives no sign when it has room again.
        return 2 if wanted and self._subscriptions else TICK_MS

    def _is_subscribed(self) -> bool:
        while has_input(self.link.socket):
            change = self.link.socket.recv()
            if change[:1] == b"\0":
                self._subscriptions.discard(change[1:])
            elif change[:1] == b"\1" and self._key.startswith(change[1:]):
                self._subscriptions.add(change[1:])
        return bool(self._subscriptions)

    def _request(self) -> int:
        """A request is the most items that the reply may hold; any other asks for what is ready."""
        if not self._requested and has_input(self.link.socket):
            *self._envelope, body = self.link.socket.recv_multipart()
            most = struct.unpack("=I", body)[0] if len(body) == 4 else 0
            self._requested = most or sys.maxsize
        return self._requested
