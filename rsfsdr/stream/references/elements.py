"""An array's lock: one channel finds it, and the others hear the direct path so much later."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from rsfsdr.stream.backlog import Backlog
from rsfsdr.stream.frames import Frame, Locked
from rsfsdr.stream.framing import Attempt, Reference
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.lock import Lock
from rsfsdr.sync.observation import Observation

#: After so many CPIs in a row without lock the next channel tries, since this one may be dead.
_TRIES = 2


class Element(Reference, Protocol):
    def beside(
        self, backlog: Backlog, attempt: Attempt, lead: Locked | Observation, shift: float
    ) -> Locked | Observation | None:
        """This channel's part of a frame. Its direct path comes ``shift`` samples later."""


class Elements(Reference):
    def __init__(self, layout: Layout, element: Callable[[Layout, int], Element]) -> None:
        assert layout.task.array is not None
        self._each = [element(layout, c) for c in range(layout.config.elements)]
        self._zeros = [one * layout.config.radio.sample_rate for one in layout.task.array.zeros]
        self._failures = 0
        self._lead(0)

    def measure(self, backlog: Backlog, attempt: Attempt) -> tuple[Frame, Lock | None]:
        frame, lock = self._each[lead := self.channel].measure(backlog, attempt)
        if not isinstance(own := frame.samples, Locked | Observation):
            return frame, lock
        parts = tuple(
            own if c == lead else one.beside(backlog, attempt, own, zero - self._zeros[lead])
            for c, (one, zero) in enumerate(zip(self._each, self._zeros, strict=True))
        )
        others = [c for c, part in enumerate(parts) if c != lead and _is_ready(part)]
        left = [c for c in range(len(parts)) if c != lead and c not in others and _is_ready(own)]
        faults = tuple(f"Channel {c} has no lock on the direct path" for c in left)
        return replace(frame, parts=parts, lead=lead, live=(lead, *others), faults=faults), lock

    def passed(self, backlog: Backlog, frame: Frame) -> None:
        self._each[self.channel].passed(backlog, frame)
        self._failures = self._failures + 1 if frame.status == "unsynced" else 0
        due = self._failures > 0 and self._failures % _TRIES == 0
        self._lead((self.channel + due) % len(self._each))

    def verdicts(self) -> tuple[Any, ...]:
        return self.channel, self._failures % _TRIES, *(one.verdicts() for one in self._each)

    def adopt(self, verdicts: tuple[Any, ...]) -> None:
        channel, self._failures, *each = verdicts
        for one, own in zip(self._each, each, strict=True):
            one.adopt(own)
        self._lead(channel)

    def _lead(self, channel: int) -> None:
        self.channel, lead = channel, self._each[channel]
        self.reach, self.acquirer = lead.reach, lead.acquirer


def _is_ready(part: Locked | Observation | None) -> bool:
    return isinstance(part, Locked) or (part is not None and part.has_history)
