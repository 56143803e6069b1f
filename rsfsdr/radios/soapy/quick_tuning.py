"""bladeRF 2: the FPGA recalls a stored synthesiser profile at a given sample count.

The chip has eight slots, and profile n uses slot n mod 8. With each request the firmware loads the
waiting profiles, even over the one that is armed. So no two that share a slot may be queued.
"""

import math
from collections.abc import Sequence

from rsfsdr.radios.soapy.frontend import Frontend

MOST_PROFILES = 256
_SLOTS = 8


class QuickTuning:
    """A carrier is stored in several slots, if there is room, so that one of them is free.

    The driver finds a profile by its frequency, so the copies lie a hertz apart.
    """

    #: A bladeRF queues 16 retunes in each direction, and refuses any more.
    most_queued: int | None = 13

    def __init__(
        self, sides: tuple[Frontend, Frontend], rate: float, carriers: Sequence[float]
    ) -> None:
        self._sides, self._rate = sides, rate
        copies = 1 if len(carriers) <= _SLOTS else min(MOST_PROFILES // len(carriers), _SLOTS)
        self._profiles = {
            carrier: [((n * copies + copy) % _SLOTS, carrier + copy) for copy in range(copies)]
            for n, carrier in enumerate(carriers)
        }
        self.count = copies * len(carriers)
        self.forget()

    def store(self) -> None:
        for profiles in self._profiles.values():
            for _, frequency in profiles:
                self._ask(frequency, {"saveQuickTune": "1"})

    def forget(self) -> None:
        """The queue has run out."""
        #: For each slot, the time and the frequency of the last retune that used it.
        self._last = [(-math.inf, math.nan)] * _SLOTS

    def blocked_until(self, carrier: float) -> float:
        """The time in nanoseconds of the retune that has to be over before this one is queued."""
        return self._choice(carrier)[0]

    def schedule(self, frequency: float, time_ns: int) -> None:
        _, slot, stored = self._choice(frequency)
        self._last[slot] = time_ns, stored
        count = round(time_ns * self._rate / 1e9)
        self._ask(stored, {"reuseQuickTune": "1", "timestamp": str(count)})

    def _choice(self, carrier: float) -> tuple[float, int, float]:
        return min(
            (-math.inf if self._last[slot][1] == stored else self._last[slot][0], slot, stored)
            for slot, stored in self._profiles[carrier]
        )

    def _ask(self, frequency: float, args: dict[str, str]) -> None:
        for side in self._sides:
            side.device.setFrequency(side.direction, side.channels[0], "RF", frequency, args)
