"""One stretch of a recording, framed and estimated without all that came before it.

    ... previous stretch ─────────────────┤
                       ├── lead-in ───────┼── own CPIs ──────────────────────┤
                     mark               seam              next mark      next seam

The lead-in is framed and not estimated. It gives the lock, the leakage's pattern and the learned
background. What it cannot give, such as an earlier slip, comes with the mark.
"""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from rsfsdr.background.choice import learning_cpis, memory_cpis
from rsfsdr.errors import RsfsdrError
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Skippable, Source
from rsfsdr.stream.estimation import Estimation
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.framing import Framer, Mark, State
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.references.choice import framer_for
from rsfsdr.stream.sources import frames_of
from rsfsdr.stream.watchdog import quiet
from rsfsdr.sync.lock import Lock

#: CPIs in which a lock is caught and gathers its history, and those that the watch for slips
#: averages over.
_LOCKING, _WATCHING = 6, 32
#: After n memories, a background differs from one that has heard everything by e⁻ⁿ of its error.
_MEMORIES = 3


class Entry(NamedTuple):
    """Where to go into a recording."""

    #: Where the lead-in begins. None is the start of the recording.
    mark: Mark | None
    #: It ends before the first CPI that is expected at this sample or later.
    seam: int
    #: The mark there, if it is known.
    exact: Mark | None = None


class Stretch(NamedTuple):
    #: None for the first.
    entry: Entry | None
    #: The samples at which the next one's lead-in begins and ends. The last has none.
    handover: tuple[int, ...]


@dataclass
class Piece:
    """What has come of a stretch."""

    reports: list[Report] = field(default_factory=list)
    #: For each, the part of a sample that its lock has beyond ``start_sample``.
    fractions: list[float] = field(default_factory=list)
    #: The marks at its own seam, and at those samples of the handover that it has reached.
    entered: Mark | None = None
    marks: list[Mark] = field(default_factory=list)
    #: It came after the reports.
    failure: RsfsdrError | None = None


def lead_in(layout: Layout) -> int:
    """In CPIs."""
    config = layout.config
    # Sound whose clutter is kept may have to lock on the room.
    room = config.center == 0 and config.radio.sync == "direct"
    learning = learning_cpis(config) + _MEMORIES * memory_cpis(config) * bool(layout.learns or room)
    return max(_LOCKING + _WATCHING * (config.origin == "start"), learning)


def first_mark(source: Source, layout: Layout) -> Mark:
    assert isinstance(source.chunks, Skippable)
    framer = framer_for(layout)
    framer.begin(next(span for span in source.chunks.spans() if span).start)
    return framer.mark


def early_mark(source: Source, layout: Layout) -> Mark:
    """One to predict from. A radio's has the LO's offset, if the first CPIs give a lock."""
    if layout.config.radio.sync == "start" or not layout.config.center:
        return first_mark(source, layout)
    framer = framer_for(layout)
    frames = frames_of(source, layout, threading.Event(), framer)
    # The first stretch will meet the same faults, and tell of them in their turn.
    with quiet(), suppress(RsfsdrError), closing(frames):
        deque(islice(frames, _LOCKING), maxlen=0)
    return framer.mark


def aliases(lock: Lock, other: Lock, layout: Layout) -> int:
    """By how many pulse rates two LO offsets differ. Phases from pulse to pulse cannot tell."""
    return round((lock.carrier - other.carrier) * layout.config.pri_samples)


def predicted(mark: Mark, sample: int, layout: Layout) -> Mark:
    """The mark at a later sample, if nothing happens meanwhile. A lock has to be caught anew."""
    config, lock = layout.config, mark.lock
    if mark.state is State.ACQUIRE:
        lock = lock._replace(clock=0.0)
    cpis = math.ceil((sample - lock.start) / (config.cpi_samples * (1 + lock.clock)))
    state = State.TRACK if config.radio.sync == "start" else State.ACQUIRE
    return Mark(mark.cpi + cpis, lock.later(cpis, config), state, mark.verdicts)


def frames_from(
    source: Source, layout: Layout, stop: threading.Event, entry: Entry | None
) -> Generator[Frame, None, None]:
    """As ``frames_of``."""
    if entry is None:
        return frames_of(source, layout, stop)
    return _entered(source, layout, stop, entry)[1]


def piece_of(source: Source, layout: Layout, stretch: Stretch) -> Piece:
    piece, estimation = Piece(), Estimation(layout, source.truth)
    try:
        framer, frames = _entered(source, layout, threading.Event(), stretch.entry)
        piece.entered = framer.mark
        with closing(frames):
            for frame in _until_handover(frames, framer, stretch.handover, piece.marks):
                piece.reports.append(estimation.report(frame))
                piece.fractions.append(framer.mark.lock.later(-1, layout.config).fraction)
    except RsfsdrError as failure:
        piece.failure = failure
    return piece


def _entered(
    source: Source, layout: Layout, stop: threading.Event, entry: Entry | None
) -> tuple[Framer, Generator[Frame, None, None]]:
    """The lead-in's notices are those of the stretch before."""
    assert isinstance(source.chunks, Skippable)
    with quiet():
        framer = framer_for(layout)
        if entry and entry.mark:
            source = replace(source, chunks=source.chunks.since(framer.take_over(entry.mark)))
        frames = frames_of(source, layout, stop, framer)
        # A lock that has never been measured has no energy.
        guide = entry.mark.lock if entry and entry.mark and entry.mark.lock.energy else None
        while entry and framer.mark.lock.start < entry.seam and next(frames, None):
            if guide and (mark := framer.mark).state is State.TRACK:
                turns = aliases(guide, mark.lock, layout) / layout.config.pri_samples
                lock, guide = mark.lock._replace(carrier=mark.lock.carrier + turns), None
                framer.take_over(mark._replace(lock=lock))
    if entry and entry.exact:
        framer.take_over(entry.exact)
    return framer, frames


def _until_handover(
    frames: Iterator[Frame], framer: Framer, samples: tuple[int, ...], marks: list[Mark]
) -> Iterator[Frame]:
    for sample in samples:
        while framer.mark.lock.start < sample:
            if (frame := next(frames, None)) is None:
                return
            yield frame
        marks.append(framer.mark)
    if not samples:
        yield from frames
