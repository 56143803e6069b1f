"""The live table: the latest estimates and the progress, redrawn a few times a second."""

import time
from collections import deque
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.text import Text

from rsfsdr.output.summary import Summary
from rsfsdr.output.tables import Table, counted, folded, tally
from rsfsdr.results.reports import Report

MOST_ROWS = 12
BAR_WIDTH = 24


class LiveTable:
    """Draws on standard error from its own thread, so a report costs one append."""

    def __init__(self, table: Table, summary: Summary, total: int | None, before: int = 0) -> None:
        """``before`` counts the CPIs of a run that this one resumes."""
        self._before = before
        self._table, self._summary, self._total = table, summary, total
        self._recent: deque[Report] = deque(maxlen=MOST_ROWS)
        self._began: float | None = None
        self._finished = False
        self._console = Console(stderr=True)
        self._live = Live(
            console=self._console,
            get_renderable=self._draw,
            refresh_per_second=5,
            redirect_stdout=False,
        )

    def write(self, report: Report) -> None:
        self._began = self._began or time.monotonic()
        self._recent.append(report)

    def __enter__(self) -> "LiveTable":
        self._live.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._finished = True
        # After a hang-up there is no terminal left to draw on.
        with suppress(OSError):
            self._live.stop()

    def _draw(self) -> Text:
        text = Text(no_wrap=True, overflow="ellipsis")
        if reports := self._recent.copy():
            room = max(min(MOST_ROWS, self._console.height - 3), 1)
            # Whole CPIs, newest last; of one that is too long, the strongest detections.
            rows = self._rows(reports.pop())[:room]
            for report in reversed(reports):
                earlier = self._rows(report)
                if len(earlier) + len(rows) > room:
                    break
                rows = earlier + rows
            text.append(self._table.header, style="bold")
            text.append("".join(rows))
        if not self._finished:
            text.append(self._progress(), style="cyan")
        return text

    def _rows(self, report: Report) -> list[str]:
        """Notes that do not fit go on the next line, since a warning must not be cut off."""
        width = self._console.width
        rows = self._table.rows(report).splitlines()
        return [f"{part}\n" for row in rows for part in folded(row, width, width // 2)]

    def _progress(self) -> str:
        done, total = self._summary.cpis, self._total
        if self._began is None:
            return "Waiting for the first CPI; Ctrl-C stops."
        statuses = tally(self._summary.statuses.copy())
        if not total:
            return f"{counted(done, 'CPI')} ({statuses}); Ctrl-C stops."
        share = min((self._before + done) / total, 1.0)
        left = (
            (time.monotonic() - self._began)
            * max(total - self._before - done, 0)
            / max(done - 1, 1)
        )
        bar = ("━" * round(share * BAR_WIDTH)).ljust(BAR_WIDTH, "·")
        return f"{bar} {share:4.0%} of {counted(total, 'CPI')}, {left:.0f} s left ({statuses})"
