import logging

import pytest
import zmq

from tests.radios.zeromq.peers import PATIENCE


@pytest.fixture(autouse=True)
def _all_notices(caplog):
    caplog.set_level(logging.INFO, "rsfsdr")


@pytest.fixture
def peer():
    """Opens plain ZeroMQ sockets. ``socket.context.destroy()`` ends one as its process would."""
    contexts = []

    def open_peer(kind, endpoint, bind=True):
        contexts.append(zmq.Context())
        socket = contexts[-1].socket(kind)
        contexts.append(socket)
        socket.rcvtimeo = socket.sndtimeo = PATIENCE * 1000
        socket.linger, socket.rcvhwm = 0, 2
        if kind == zmq.SUB:
            socket.subscribe(b"")
        (socket.bind if bind else socket.connect)(endpoint)
        return socket

    yield open_peer
    for context in contexts[::2]:
        context.destroy(0)
