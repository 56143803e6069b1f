"""Sound whose clutter is kept: the direct path alone, or else the whole room."""

from functools import cached_property
from typing import Any

import numpy as np

from rsfsdr.stream.backlog import Backlog
from rsfsdr.stream.frames import Frame, Locked
from rsfsdr.stream.framing import Attempt, Reference
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.references.direct import DirectPulses
from rsfsdr.stream.references.elements import Element
from rsfsdr.stream.references.room import Room
from rsfsdr.sync.lock import Lock
from rsfsdr.sync.observation import Observation

#: After so many CPIs in a row whose pulses are heard but give no lock, the room takes over.
_MOST_FAILURES = 2


class DirectOrRoom(Element):
    """The lock on the direct path is there at once, but reverberation can defeat it."""

    def __init__(self, layout: Layout, channel: int = 0) -> None:
        self._layout, self._failures, self.channel = layout, 0, channel
        self._pulses = DirectPulses(layout, channel)
        self._use(self._pulses)

    def measure(self, backlog: Backlog, attempt: Attempt) -> tuple[Frame, Lock | None]:
        return self._used.measure(backlog, attempt)

    def beside(
        self, backlog: Backlog, attempt: Attempt, lead: Locked | Observation, shift: float
    ) -> Locked | Observation | None:
        return self._pulses.beside(backlog, attempt, lead, shift)

    def passed(self, backlog: Backlog, frame: Frame) -> None:
        self._used.passed(backlog, frame)
        if self._failures < _MOST_FAILURES:
            failed = frame.status == "unsynced" and self._hears(backlog, frame.start)
            self._failures = self._failures + 1 if failed else 0
            if self._failures == _MOST_FAILURES:
                self._use(self._room)

    def verdicts(self) -> tuple[Any, ...]:
        return (self._failures,)

    def adopt(self, verdicts: tuple[Any, ...]) -> None:
        (self._failures,) = verdicts
        self._use(self._room if self._failures == _MOST_FAILURES else self._pulses)

    def _use(self, reference: Reference) -> None:
        self._used, self.reach, self.acquirer = reference, reference.reach, reference.acquirer

    @cached_property
    def _room(self) -> Room:
        return Room(self._layout, self.channel)

    def _hears(self, backlog: Backlog, start: int) -> bool:
        samples, sound = (
            np.empty(self._layout.config.cpi_samples, np.complex64),
            self._room.acquirer,
        )
        excerpt = backlog.around(own := (start, start + samples.size), own)
        reading = excerpt.read(samples, start, own, self.channel) if excerpt else None
        return bool(reading and sound and any(sound.guesses(samples / (reading.peak or 1.0), 0)))
