"""Sending the pulse train without a pause."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from rsfsdr.radios.playlist import BLOCK_SECONDS, Playlist
from rsfsdr.radios.soapy.clock import UNCERTAINTY, RadioClock
from rsfsdr.radios.soapy.frontend import Frontend
from rsfsdr.radios.soapy.streams import Stream, StreamFault
from rsfsdr.radios.soapy.worker import Worker

log = logging.getLogger(__name__)


@contextmanager
def on_air(stream: Stream) -> Iterator[None]:
    """The only place where the transmit gain is raised."""
    try:
        stream.frontend.apply_gain()
        yield
    finally:
        silence(stream.frontend)
        with suppress(RuntimeError):
            stream.end_burst()


def silence(frontend: Frontend) -> None:
    try:
        frontend.mute()
    except RuntimeError as error:
        log.warning("Could not turn the transmit gain down: %s", error)


class Transmitter(Worker):
    """One long burst of the samples in ``span``.

    With a ``timing`` of a clock and an origin, sample n is sent at tick origin + n, and an
    underflow ends the work. Without one, it shifts the transmission, and ``on_slip`` is told.
    """

    def __init__(
        self,
        stream: Stream,
        playlist: Playlist,
        stop: threading.Event,
        span: tuple[int, int | None] = (0, None),
        timing: tuple[RadioClock, int] | None = None,
        on_slip: Callable[[str], None] | None = None,
    ) -> None:
        super().__init__()
        #: The number of the next sample to hand over.
        self.position, self._end = span
        #: The host time up to which the stream's status has been dealt with.
        self.checked = -math.inf
        self._on_slip = on_slip
        self._stream, self._playlist, self._stop, self._timing = stream, playlist, stop, timing

    def work(self) -> None:
        first, began = self.position, time.monotonic()
        self._stream.trouble()  # old news
        with on_air(self._stream):
            while self.position != self._end and not (self.halt.is_set() or self._stop.is_set()):
                samples = self._playlist.block(self.position, self._end)
                if self._timing is None or self._is_due(*self._timing):
                    self._send(samples, self.position == first)
                self._check_status()
            if self.position == self._end:
                self._drain(began + (self.position - first) / self._playlist.rate)

    def _is_due(self, clock: RadioClock, origin: int) -> bool:
        """Stay no further ahead than the lead, so that little is queued when we have to stop."""
        ahead = clock.seconds_until(origin + self.position)
        if ahead < -UNCERTAINTY:
            raise StreamFault("the host fell behind the transmitter")
        early = ahead - self._stream.frontend.settings.lead
        if early > 0:
            self.halt.wait(min(early, 2 * BLOCK_SECONDS))
        return early <= 2 * BLOCK_SECONDS

    def _send(self, samples: NDArray[np.complex64], first: bool) -> None:
        time_ns = None
        if first and self._timing is not None:
            clock, origin = self._timing
            time_ns = clock.time_ns(origin + self.position)
        self._stream.write(samples, self.halt, time_ns)
        self.position += samples.size

    def _check_status(self) -> None:
        asked = time.monotonic()
        if trouble := self._stream.trouble():
            if self._on_slip is None:
                raise StreamFault(trouble)
            self._on_slip(trouble)
        self.checked = asked

    def _drain(self, due: float) -> None:
        """Push the last samples through the driver's buffer, and wait until they have left."""
        self._stream.write(np.zeros(self._stream.mtu, np.complex64), self.halt, last=True)
        lead = self._stream.frontend.settings.lead
        self._stop.wait(max(due - time.monotonic(), 0) + lead)
