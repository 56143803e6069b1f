"""A ZeroMQ peer as a radio."""

import logging
import threading
from collections.abc import Generator
from contextlib import ExitStack, closing

import zmq

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.radios.hearing import Hearing
from rsfsdr.radios.zeromq.decoder import Decoder
from rsfsdr.radios.zeromq.inlet import MOST_READ_BYTES, Inlet
from rsfsdr.radios.zeromq.link import TICK_MS
from rsfsdr.radios.zeromq.transmitter import Transmitter
from rsfsdr.stream.chunks import Chunk, Source

log = logging.getLogger(__name__)

_REMEDY = "see the gains and antennas of the flowgraph"
_LIBRARY = f"ZeroMQ {zmq.zmq_version()}, pyzmq {zmq.pyzmq_version()}"


def open_zmq(config: Config, cpis: int | None = None) -> Source:
    """Receive from ``zmq.endpoint``, and transmit through ``zmq.tx_endpoint`` if there is one.

    The stream ends if the peer leaves once ``cpis`` CPIs have come. The last of them would
    otherwise wait for ever for the samples after it, in which its latest echoes could lie.
    """
    endpoint = config.zmq.endpoint
    if endpoint is None:
        raise InputError('zmq.endpoint is missing; give one, such as "tcp://127.0.0.1:5555".')
    decoder = Decoder(config)

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        with ExitStack() as stack:
            inlet, transmitter = Inlet(config.zmq, endpoint), None
            stack.enter_context(closing(inlet.link))
            if config.zmq.tx_endpoint is not None:
                transmitter = Transmitter(config, config.zmq.tx_endpoint)
                stack.enter_context(closing(transmitter.outlet.link))
            received = _exchange(inlet, transmitter, decoder, _Quota(config, cpis), stop)
            try:
                yield from Hearing(config, _REMEDY).along(received) if transmitter else received
            finally:
                if decoder.skipped:
                    log.warning("Messages skipped in all: %d.", decoder.skipped)

    return Source(config, chunks, endpoint, live=True, details=lambda: [_LIBRARY])


class _Quota:
    """Whether the chunks so far span so many CPIs, from the first whole one on."""

    def __init__(self, config: Config, cpis: int | None) -> None:
        self._length, self._cpis = config.cpi_samples, cpis
        self._first: int | None = None
        self.met = False

    def count(self, chunk: Chunk) -> Chunk:
        if self._first is None:
            self._first = -(-chunk.start // self._length)
        self.met = self._cpis is not None and chunk.end // self._length - self._first >= self._cpis
        return chunk


def _exchange(
    inlet: Inlet,
    transmitter: Transmitter | None,
    decoder: Decoder,
    quota: _Quota,
    stop: threading.Event,
) -> Generator[Chunk, None, None]:
    """One thread serves both directions, so it knows in which order they restarted."""
    poller = zmq.Poller()
    poller.register(inlet.link.socket, zmq.POLLIN)
    poller.register(inlet.link.monitor, zmq.POLLIN)
    while not stop.is_set():
        breaches, alone = inlet.link.breaches, not inlet.link.peers
        yield from map(quota.count, decoder.chunks(inlet.receive()))
        if quota.met and alone and inlet.drained and not inlet.link.peers:
            return
        if inlet.link.breaches > breaches:
            decoder.skip(f"it was over {MOST_READ_BYTES} bytes, or broke ZeroMQ's protocol")
        wait = TICK_MS
        if transmitter is not None:
            starts = transmitter.starts
            # The first echoes must find us listening, with nothing older still to be read.
            transmitter.feed(may_start=bool(inlet.link.peers) and inlet.drained)
            if transmitter.starts > starts:
                decoder.timeline.transmission_started()
            wait = transmitter.watch(poller)
        if inlet.drained:
            poller.poll(wait)
