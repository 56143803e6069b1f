"""The radio's clock, as the host can know it without asking.

Asking is no use while streaming: on a USRP the question waits behind every timed command.
"""

import time
from collections.abc import Callable

#: The radio's crystal may be this much slower than the host's.
_DRIFT = 100e-6
#: How far ``now`` may be off, in seconds: about the latency of the bus.
UNCERTAINTY = 1e-3


class RadioClock:
    """Counts ticks, which are samples since the one with the timestamp ``first_ns``."""

    def __init__(self, first_ns: int, rate: float, ask: Callable[[], int]) -> None:
        self.rate = rate
        self._first_ns = first_ns
        self._heard = time.monotonic()
        self._offset = -self._heard
        for _ in range(5):
            self.witness(self.tick(ask()))

    def tick(self, time_ns: int) -> int:
        return round((time_ns - self._first_ns) * self.rate / 1e9)

    def time_ns(self, tick: int) -> int:
        return self._first_ns + round(tick * 1e9 / self.rate)

    def witness(self, tick: int) -> None:
        """The radio has reached this tick. The freshest such news sets the clock."""
        host = time.monotonic()
        self._offset = max(tick / self.rate - host, self._offset - _DRIFT * (host - self._heard))
        self._heard = host

    def now(self) -> int:
        return round((time.monotonic() + self._offset) * self.rate)

    def seconds_until(self, tick: int) -> float:
        return (tick - self.now()) / self.rate
