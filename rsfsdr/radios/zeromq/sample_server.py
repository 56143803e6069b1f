"""A source served as GNU Radio's sinks would serve a radio, with ``pass_tags`` on."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import zmq

from rsfsdr.config import Config
from rsfsdr.radios.zeromq.framing import items_per_frame
from rsfsdr.radios.zeromq.link import checked_endpoint
from rsfsdr.radios.zeromq.outlet import Outlet
from rsfsdr.radios.zeromq.wire import Items, header
from rsfsdr.recordings.pmt import Unsigned
from rsfsdr.stream.chunks import Chunk, Samples, Source

log = logging.getLogger(__name__)

_PEER_KINDS = {"sub": "pub", "pull": "push", "req": "rep"}
_MOST_ITEMS = 1 << 16
_MESSAGE_SECONDS = 0.02
#: After a hold-up the stream catches up by this much at most, as a radio's buffer would let it.
_CATCH_UP_SECONDS = 0.25
_LINGER_MS = 5000
#: Where the scene has no converter, the first chunk's peak is this much of the integers' range.
_HEADROOM = 0.125


def serve(source: Source, endpoint: str, stop: threading.Event) -> None:
    """Send no faster than real time, and only while there is a peer. [zmq] describes the peer."""
    config, settings = source.config, source.config.zmq
    endpoint, items = checked_endpoint(endpoint, "--zmq"), Items(config, config.channels)
    kind = _PEER_KINDS[settings.socket]
    outlet = Outlet(kind, endpoint, not settings.bind, settings.key)
    sender = _Sender(outlet, items, config, stop)
    log.info("Serving %s from a %s socket at %s.", items.format, kind.upper(), endpoint)
    finished = False
    try:
        with closing(source.chunks(stop)) as chunks:
            for chunk, tags in _tagged(
                source, chunks if items.encoding.unit == 1 else _fit(chunks)
            ):
                sender.send(chunk, tags)
        finished = not stop.is_set()
    finally:
        outlet.link.close(_LINGER_MS if finished else 0)


def _fit(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Scaled for integers, whose full scale is 1."""
    scale = 0.0
    for chunk in chunks:
        scale = scale or chunk.full_scale or float(np.abs(chunk.samples).max()) / _HEADROOM
        yield replace(chunk, samples=chunk.samples / np.float32(scale or 1))


def _tagged(source: Source, chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, dict[str, Any]]]:
    """The rate and the frequency are repeated, so that a late peer can check them too."""
    rate = source.config.radio.sample_rate
    tuning = {"rx_rate": rate} | ({} if source.config.dwell else {"rx_freq": source.config.center})
    slips = 0
    for number, chunk in enumerate(chunks):
        # GNU Radio has no tag for a loss of unknown size; a time between two samples is one.
        slips += chunk.slipped
        if number and not chunk.slipped:
            yield chunk, tuning
        else:
            seconds, samples = divmod(chunk.start + slips / 2, rate)
            yield chunk, {"rx_time": (Unsigned(seconds), samples / rate)} | tuning


class _Sender:
    def __init__(self, outlet: Outlet, items: Items, config: Config, stop: threading.Event) -> None:
        self._outlet, self._items, self._stop = outlet, items, stop
        self._rate, self._per_frame = config.radio.sample_rate, items_per_frame(config)
        self._most = int(np.clip(_MESSAGE_SECONDS * self._rate, 1, _MOST_ITEMS))
        self._poller = zmq.Poller()
        #: When sample 0 was due, on the monotonic clock; None while there is no peer.
        self._origin: float | None = None
        self._waiting = False

    def send(self, chunk: Chunk, tags: dict[str, Any]) -> None:
        at = chunk.start
        while at < chunk.end and not self._stop.is_set():
            room = self._outlet.room()
            count = min(room and max(room // self._per_frame, 1), self._most, chunk.end - at)
            samples = chunk.samples[..., at - chunk.start : at - chunk.start + count]
            if count and self._deliver(samples, at, tags):
                at, tags = at + count, {}
            else:
                self._wait()

    def _deliver(self, samples: Samples, start: int, tags: dict[str, Any]) -> bool:
        message = self._items.encode(samples, header(start * self._per_frame, tags))
        now, begins = time.perf_counter(), start / self._rate
        if self._origin is None:
            self._origin, self._waiting = now - begins, False
            log.info("A peer has connected; sending from sample %d.", start)
        self._origin = max(self._origin, now - begins - _CATCH_UP_SECONDS)
        early = self._origin + begins + samples.shape[-1] / self._rate - now
        if early > 0:
            self._stop.wait(early)
        return self._outlet.send(message)

    def _wait(self) -> None:
        if not (self._outlet.link.peers or self._waiting):
            self._origin, self._waiting = None, True
            log.info("Waiting for a peer.")
        self._poller.poll(self._outlet.watch(self._poller))
