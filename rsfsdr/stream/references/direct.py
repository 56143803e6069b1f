"""The direct path: its pulses give the receiver's start, clock and LO."""

import math
from dataclasses import replace

from rsfsdr.estimator.disturbance import clutter
from rsfsdr.results.reports import Status
from rsfsdr.stream.backlog import Backlog
from rsfsdr.stream.frames import Frame, Locked
from rsfsdr.stream.framing import Attempt, State
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.references.elements import Element
from rsfsdr.stream.references.heard import Heard, Reader
from rsfsdr.stream.sample_checks import rescale
from rsfsdr.sync.acquisition import Acquisition
from rsfsdr.sync.direct_path import direct_path_of
from rsfsdr.sync.image import remove_image
from rsfsdr.sync.lock import MOST_CLOCK, MOST_TAPS, Lock
from rsfsdr.sync.observation import Observation


class DirectPulses(Element):
    def __init__(self, layout: Layout, channel: int = 0) -> None:
        self._layout, config, train = layout, layout.config, layout.config.train()
        #: Carriers must come twice for the fit to tell ripple from drift.
        self._history, self._most_history = 0, clutter.HISTORY * clutter.needs_history(train)
        self._span = math.ceil(train.envelope.width * train.sample_rate)
        before = min(layout.first, -self._most_history * config.cpi_samples)
        slack = math.ceil(2 * MOST_CLOCK * (layout.last - before)) + MOST_TAPS
        self.reach = before - slack - self._span, layout.last + slack
        self.acquirer, self._reader = Acquisition(config), Reader(layout, self.reach, channel)

    def measure(self, backlog: Backlog, attempt: Attempt) -> tuple[Frame, Lock | None]:
        (cpi, lock, state, own), config = attempt, self._layout.config
        if not isinstance(heard := self._read(backlog, attempt), Locked):
            return Frame(cpi, lock.start, heard), None
        samples, origin, reading = heard.samples, heard.origin, heard.reading
        path = direct_path_of(config, lock.code, self._history)
        found = (path.catch if state is State.ACQUIRE else path.follow)(samples, origin, lock)
        if found is None:
            return Frame(cpi, lock.start, "unsynced"), None
        exact, refit = found
        if self._history < self._layout.history:
            # The lock does not reach back over the history, so neither may the samples.
            reading = replace(reading, first=max(reading.first, own[0] - config.cpi_samples // 2))
        locked = replace(heard, lock=exact, reading=reading, refit=refit)
        return Frame(cpi, exact.start, "ok", locked, exact.code), exact.later(1, config)

    def beside(
        self, backlog: Backlog, attempt: Attempt, lead: Locked | Observation, shift: float
    ) -> Locked | Observation | None:
        if isinstance(lead, Observation):
            return lead
        if not isinstance(heard := self._read(backlog, attempt), Locked):
            return None
        reading = replace(heard.reading, first=max(heard.reading.first, lead.reading.first))
        return replace(heard, lock=lead.lock, reading=reading, refit=lead.refit, shift=shift)

    def _read(self, backlog: Backlog, attempt: Attempt) -> Locked | Status:
        """With the lock that is attempted."""
        if not isinstance(heard := self._reader.read(backlog, attempt), Heard):
            return heard
        (samples, origin, reading, real), lock, scale = heard, attempt.lock, 1.0
        if rescale(samples, reading.peak):
            reading, scale = replace(reading, peak=1.0), reading.peak
        if not real:
            first = lock.start - origin - self._span // 4
            remove_image(samples, self._layout.outer_pulses(lock.code), first)
        return Locked(lock, samples, origin, reading, real, scale=scale)

    def passed(self, backlog: Backlog, frame: Frame) -> None:
        self._history = min(self._history + 1, self._most_history) * (frame.status == "ok")
