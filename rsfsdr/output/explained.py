"""The cause of an empty run, put into its results so that a later report can give it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from rsfsdr.results.reports import Report

if TYPE_CHECKING:
    from rsfsdr.stream.chunks import Source
    from rsfsdr.stream.watchdog import Watchdog


@contextmanager
def explained(
    write: Callable[[Report], object], watchdog: "Watchdog", source: "Source", cpis: int | None
) -> Iterator[Callable[[Report], None]]:
    """Gives ``write`` each report with the watchdog's sentence, where it has one.

    A short stream's cause is known only at its end. So while nothing has been found, a report that
    may be the last waits for the next. From a radio or a pipe, only that of ``cpis`` may wait.
    """
    first_held = 1 if source.cpis is not None and not source.live else cpis or math.inf
    count, held = 0, list[Report]()

    def release() -> None:
        if held:
            report, sentence = held.pop(), watchdog.sentence
            write(replace(report, diagnosis=sentence) if sentence else report)

    def take(report: Report) -> None:
        nonlocal count
        count += 1
        release()
        held.append(report)
        if count < first_held or not watchdog.has_nothing:
            release()

    try:
        yield take
        watchdog.finish()
    finally:
        release()
