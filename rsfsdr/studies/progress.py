"""Progress on standard error: a bar in a terminal, and a line for each tenth elsewhere."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)


@contextmanager
def progress_bar(unit: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives the function that counts more work as done."""

    def tell(count: int) -> None:
        nonlocal done
        if 10 * (done + count) // total > 10 * done // total:
            log.info("%d of %d %s.", done + count, total, unit)
        done += count

    if not sys.stderr.isatty():
        yield tell
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        unit,
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(unit, total=total, completed=done)
        yield lambda count: bar.advance(task, count)
