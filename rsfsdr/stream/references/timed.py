"""A timed start: sample i·K·Tr·fs starts CPI i, until the count is lost or the leakage moves."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from rsfsdr.stream.backlog import Backlog, Excerpt
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.framing import Attempt, Reference
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.leakage import Span
from rsfsdr.sync.lock import Lock
from rsfsdr.sync.slips import SlipWatch

log = logging.getLogger(__name__)


class TimedStart(Reference):
    def __init__(self, layout: Layout) -> None:
        self._config = config = layout.config
        self.reach, self.acquirer = (min(layout.first, 0), layout.last), None
        self._first_cpi: int | None = None
        self._slipped_at: int | None = None
        self._time: float | None = None
        #: Where a reference gives each pulse its place, a slip does not move the ranges.
        self._watch = SlipWatch(config) if config.origin == "start" else None
        #: The slips that the frames have been moved for, the first sample after the last one, and
        #: how many there were.
        self._shift = self._steady_from = self._slips = 0

    def slip(self, sample: int) -> None:
        if self._slipped_at is None:
            self._slipped_at = sample

    def watches(self, start: int, end: int) -> bool:
        if self._watch is None or self._first_cpi is None:
            return self._watch is not None
        length = self._config.cpi_samples
        cpis = range((start - self.reach[1]) // length + 1, (end - 1) // length + 1)
        return any(self._watch.wants(cpi - self._first_cpi) for cpi in cpis)

    def verdicts(self) -> tuple[Any, ...]:
        return (self._shift, self._steady_from, self._watch.offset) if self._watch else ()

    def adopt(self, verdicts: tuple[Any, ...]) -> None:
        if self._watch is not None:
            self._shift, self._steady_from, self._watch.offset = verdicts

    def measure(self, backlog: Backlog, attempt: Attempt) -> tuple[Frame, Lock]:
        cpi, lock, _, (start, end) = attempt
        following, shift = lock.later(1, self._config), self._shift
        if self._first_cpi is None:
            self._first_cpi = cpi
        if self._slipped_at is not None and self._slipped_at < end:
            frame = Frame(cpi, start, "gap" if self._slipped_at >= start else "unsynced")
        else:
            wanted = max(start + self.reach[0], self._steady_from), start + self.reach[1]
            excerpt = backlog.around((start, end), wanted)
            frame = Frame(cpi, start, "ok" if excerpt else "gap", excerpt, lock.code)
            if self._watch is not None:
                frame = self._watched(frame, excerpt, self._watch, cpi - self._first_cpi)
        if moved := self._shift - shift:
            # The next CPI is the one of the code period that now starts nearest.
            following = following.moved(moved).later(-round(moved / (end - start)), self._config)
            self._steady_from = following.start
        if self._config.dwell is not None:
            self._time = backlog.pulse_time(start, self._time)
            frame = replace(frame, time=self._time)
        return frame, following

    def _watched(
        self, frame: Frame, excerpt: Excerpt | None, watch: SlipWatch, count: int
    ) -> Frame:
        if excerpt is None:
            watch.interrupt()
            return frame
        slip, end = None, frame.start + self._config.cpi_samples
        if watch.wants(count):
            pieces = [(c.start, np.atleast_2d(c.samples)[0]) for c in excerpt.chunks]
            slip = watch.inspect(Span(pieces, frame.start, end))
        if slip is None:
            return (
                frame if watch.offset == self._shift else Frame(frame.cpi, frame.start, "unsynced")
            )
        self._steady_from = end
        if slip.samples is None:
            self._tell(f"The leakage's delay steps within CPI {frame.cpi}, so the stream slipped.")
            return Frame(frame.cpi, frame.start, "gap")
        # A retuning radio's LOs keep their own schedule, so only a return to it will do.
        if watch.offset.is_integer() and (self._config.dwell is None or not watch.offset):
            self._shift = int(watch.offset)
            outcome = "later CPIs are aligned on it again"
        else:
            outcome = 'CPIs are unsynced until it is back; restart, or use radio.sync = "direct"'
        self._tell(
            f"The stream has slipped without a report: in CPI {frame.cpi} the leakage comes "
            f"{abs(slip.samples):.2f} samples {'late' if slip.samples > 0 else 'early'}; {outcome}."
        )
        return Frame(frame.cpi, frame.start, "unsynced", slip=slip.samples)

    def _tell(self, text: str) -> None:
        """All of the first few, and then ever fewer."""
        self._slips += 1
        if self._slips <= 8 or self._slips.bit_count() == 1:
            log.warning(text)
