"""Cut a recording into stretches that are done side by side, and join their reports.

Each stretch starts from a prediction of the framer's mark. At the seam, its mark must be that at
which the stretch before it has ended. If it is not, as after a slip, it is done again from the true
marks, and those after it from a new prediction. So a seam neither doubles a CPI nor loses one.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from itertools import chain, count, islice, pairwise
from typing import Any, Protocol

from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Skippable, Source
from rsfsdr.stream.framing import Mark, State
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.stretches import Entry, Piece, Stretch, aliases, early_mark, lead_in, predicted

#: A stretch has so many samples, which outweigh a job's overhead, in at most so many CPIs. But it
#: is as long as so many lead-ins.
_SAMPLES, _MOST_CPIS, _LEAD_INS = 1 << 25, 2048, 8
#: A short recording is cut into so many, if each is then longer than its lead-in.
_FEWEST = 16


class Pool(Protocol):
    def room(self) -> int:
        """How many stretches should be under way."""

    def start(self, stretch: Stretch) -> Any:
        """Returns a future."""

    def piece(self, future: Any) -> Piece | None:
        """Waits for it. None if the run is stopped."""

    def accept(self, future: Any) -> None:
        """Its piece is used."""


def stretch_cpis(layout: Layout, total: int) -> int:
    """It does not depend on the workers, so neither do the results."""
    lead = lead_in(layout)
    usual = max(min(_SAMPLES // layout.config.cpi_samples, _MOST_CPIS), _LEAD_INS * lead)
    return max(min(usual, total // _FEWEST), lead + 1)


def split(
    source: Source, pool: Pool, cpis: int | None, entry: Entry | None = None
) -> Generator[Report, None, None]:
    """As ``pipeline.untracked``. ``cpis`` says only how many of the reports may be wanted."""
    layout = Layout(source.config)
    layout.plan(0)
    known = (entry and entry.mark) or early_mark(source, layout)
    total = min(filter(None, (cpis, source.cpis)), default=0)
    handovers = _handovers(source, layout, entry.seam if entry else 0, total)
    plans = pairwise(chain([()], handovers, [()]))
    pending = deque[tuple[tuple[int, ...], tuple[int, ...], Any]]()
    marks: list[Mark] = []

    def start(own: tuple[int, ...], handover: tuple[int, ...]) -> None:
        guess = Entry(predicted(known, own[0], layout), own[1]) if own else entry
        pending.append((own, handover, pool.start(Stretch(guess, handover))))

    try:
        while True:
            for plan in islice(plans, max(pool.room() - len(pending), 0)):
                start(*plan)
            own, handover, future = pending[0]
            piece = pool.piece(future)
            if piece and marks and not _agree(piece.entered, known, layout):
                exact = Entry(marks[0], known.lock.start - layout.config.cpi_samples // 2, known)
                stale, future = list(pending), pool.start(Stretch(exact, handover))
                pending.clear()
                pending.append((own, handover, future))
                for *plan_again, old in stale[1:]:
                    old.cancel()
                    start(*plan_again)
                piece = pool.piece(future)
            if piece is None:
                return
            pool.accept(pending.popleft()[2])
            if marks and piece.entered and piece.entered.cpi != known.cpi:
                _renumber(piece, known.cpi - piece.entered.cpi)
            if marks and layout.learns == "room":
                _realign(piece, known, layout.config.radio.sample_rate)
            yield from piece.reports
            if piece.failure is not None:
                raise piece.failure
            if len(marks := piece.marks) < 2:
                return
            known = marks[1]
    finally:
        for *_, future in pending:
            future.cancel()


def _handovers(source: Source, layout: Layout, first: int, total: int) -> Iterator[tuple[int, ...]]:
    """Only samples that are there count, so a gap never takes the place of a lead-in."""
    assert isinstance(source.chunks, Skippable)
    size, lead, length = layout.config.cpi_samples, lead_in(layout), stretch_cpis(layout, total)
    # Half a CPI off, where the starts are least likely to lie on both sides of a seam.
    counts = ((n - back) * size - size // 2 for n in count(length, length) for back in (lead, 0))
    spans = (range(max(one.start, first), one.stop) for one in source.chunks.spans())
    samples = _numbers(spans, counts)
    return zip(samples, samples, strict=False)


def _numbers(spans: Iterable[range], counts: Iterator[int]) -> Iterator[int]:
    """The number of the sample that has so many before it, for each of these rising counts."""
    wanted, before = next(counts), 0
    for span in spans:
        while wanted < before + len(span):
            yield span[wanted - before]
            wanted = next(counts)
        before += len(span)


def _agree(one: Mark | None, other: Mark, layout: Layout) -> bool:
    if one is None or (one.state, one.verdicts) != (other.state, other.verdicts):
        return False
    off = abs(one.lock.start - other.lock.start)
    if one.state is State.ACQUIRE:
        return not off
    same = one.lock.code == other.lock.code and not aliases(one.lock, other.lock, layout)
    return same and off <= start_doubt(layout)


def start_doubt(layout: Layout) -> int:
    """By how many samples two locks on one CPI may differ. A room's keeps its first rough guess."""
    config = layout.config
    return 2 * (config.center == 0 and config.radio.sync == "direct")


def _realign(piece: Piece, known: Mark, rate: float) -> None:
    """A room is learned where the first guess put it, which is another for each stretch."""
    if piece.entered is None or known.state is State.ACQUIRE:
        return
    own = piece.entered.lock
    late = known.lock.start - own.start + known.lock.fraction - own.fraction
    for n, (one, fraction) in enumerate(zip(piece.reports, piece.fractions, strict=True)):
        # A room that is learned anew has the same guess as in one process.
        if "learning_clutter" in one.warnings:
            return
        start = one.start_sample + round(fraction + late)
        piece.reports[n] = replace(one, start_sample=start, time_s=start / rate)
    piece.marks = [one._replace(lock=one.lock.moved(late)) for one in piece.marks]


def _renumber(piece: Piece, by: int) -> None:
    """CPIs are numbered in a row, and a prediction over a drifting clock may miscount them."""
    piece.reports = [replace(one, cpi=one.cpi + by) for one in piece.reports]
    piece.marks = [one._replace(cpi=one.cpi + by) for one in piece.marks]
