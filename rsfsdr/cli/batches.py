"""Replaying several recordings, each as one job for a local process or a Dask worker."""

import logging
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rsfsdr.config.loading import preset_names
from rsfsdr.errors import InputError, RsfsdrError, RunError
from rsfsdr.output.closing import summary_text
from rsfsdr.output.destinations import make_folder
from rsfsdr.output.explained import explained
from rsfsdr.output.summary import Summary
from rsfsdr.output.tables import counted
from rsfsdr.output.writers import check_results_file, results_writer
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Source
from rsfsdr.studies.executors import completed, open_executor, usable_cores
from rsfsdr.studies.progress import progress_bar
from rsfsdr.sweeps.opening import open_file

log = logging.getLogger(__name__)

_HALF_OF_A_PAIR = re.compile(r"\.sigmf-(meta|data)$", re.IGNORECASE)
_MOST_NOTICES = 100


@dataclass(frozen=True)
class _Job:
    """Paths are absolute, because a cluster's workers have another working folder."""

    name: str
    path: str
    opening: dict[str, Any]
    out: Path | None
    cpis: int | None
    resume: bool = False


@dataclass(frozen=True)
class _Outcome:
    notices: list[str]
    summary_or_error: str | RsfsdrError


def replay_batch(
    files: list[str],
    opening: dict[str, Any],
    inputs: list[str],
    out: str | None,
    force: bool,
    cpis: int | None,
    workers: int | None,
    scheduler: str | None,
    resume: bool,
) -> None:
    """``opening`` holds the arguments of ``open_file``. A bad file does not stop the rest."""
    names = recordings_in(files)
    places = (
        [None] * len(names) if out is None else destinations(names, out, force or resume, inputs)
    )
    opening = from_anywhere(opening)
    jobs = [
        _Job(name, os.path.abspath(name), opening, place, cpis, resume)
        for name, place in zip(names, places, strict=True)
    ]
    if scheduler is None:
        workers = min(workers or usable_cores(), len(jobs))
    log.info("Replaying %s.", counted(len(jobs), "recording"))
    errors = []
    bar = progress_bar("recordings", len(jobs)) if sys.stderr.isatty() else nullcontext(int)
    with open_executor(workers, scheduler) as executor, bar as advance:
        for job, outcome in completed(executor, _replay, jobs):
            advance(1)
            for notice in outcome.notices:
                log.warning("%s", notice)
            if isinstance(outcome.summary_or_error, str):
                log.info("%s", outcome.summary_or_error)
            else:
                log.error("%s failed: %s", job.name, outcome.summary_or_error)
                errors.append(outcome.summary_or_error)
    if errors:
        kind = InputError if all(isinstance(error, InputError) for error in errors) else RunError
        raise kind(f"{len(errors)} of {counted(len(jobs), 'recording')} failed.")


def recordings_in(files: list[str]) -> list[str]:
    """A shell's pattern often matches both files of a SigMF pair."""
    return list({_HALF_OF_A_PAIR.sub("", os.path.abspath(name)): name for name in files}.values())


def unfinished(path: Path, resume: bool) -> Path:
    """Where results go until they are whole. A finished file is resumed where it is."""
    return path if resume and path.exists() and not _partial(path).exists() else _partial(path)


def destinations(names: list[str], out: str, force: bool, inputs: list[str]) -> list[Path]:
    if out.endswith(("/", os.sep)) or os.path.isdir(out):
        out = os.path.join(out, "{name}.jsonl")
    if out == "-" or ("{name}" not in out and len(names) > 1):
        raise InputError(
            "Each recording needs a results file of its own; give --out a folder, such as "
            "results/, or a pattern, such as results/{name}.csv."
        )
    paths = [Path(out.replace("{name}", _short_name(name))) for name in names]
    owners: dict[str, str] = {}
    for name, path in zip(names, paths, strict=True):
        for written in (path, _partial(path)):
            # Some file systems do not tell letter case apart.
            if (other := owners.setdefault(str(written).casefold(), name)) != name:
                raise InputError(f"{other} and {name} would both go to {written}; rename one.")
    for path in paths:
        make_folder(path.parent)
        if path.exists() and not path.is_file():
            raise InputError(f"--out {path} is not an ordinary file; name another.")
        for written in (path, _partial(path)):
            check_results_file(written, force, inputs)
    return [path.absolute() for path in paths]


def _short_name(name: str) -> str:
    """Without folder and extension. A SigMF stem or a FILE.mat:NAME has no extension to lose."""
    path = Path(name)
    return re.sub(r"\.sigmf$", "", path.stem) if path.is_file() else path.name.replace(":", "-")


def _partial(path: Path) -> Path:
    return path.with_suffix(f".partial{path.suffix}")


def from_anywhere(opening: dict[str, Any]) -> dict[str, Any]:
    config, overrides = opening["config"], dict(opening["overrides"])
    if config is not None and config not in preset_names() and os.path.exists(config):
        config = os.path.abspath(config)
    if (calibration := overrides.get("radio.calibration")) and isinstance(calibration, str):
        overrides["radio.calibration"] = os.path.abspath(os.path.expanduser(calibration))
    background = opening["background"] and os.path.abspath(opening["background"])
    return opening | {"config": config, "overrides": overrides, "background": background}


class _Notices(logging.Handler):
    """Keeps each thread's notices apart, since a Dask worker runs a job in each of its threads.

    One handler serves them all: a logger's list of handlers must not change while it logs.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._threads: dict[int, list[str]] = {}
        self._changing = threading.Lock()

    def emit(self, record: logging.LogRecord) -> None:
        own = self._threads.get(threading.get_ident())
        if own is not None and len(own) < _MOST_NOTICES:
            own.append(record.getMessage())

    @contextmanager
    def of_this_thread(self) -> Iterator[list[str]]:
        logger, thread = logging.getLogger("rsfsdr"), threading.get_ident()
        with self._changing:
            self._threads[thread] = []
            logger.addHandler(self)
        try:
            yield self._threads[thread]
        finally:
            with self._changing:
                del self._threads[thread]
                if not self._threads:
                    logger.removeHandler(self)


NOTICES = _Notices()


def _replay(job: _Job) -> _Outcome:
    with NOTICES.of_this_thread() as notices:
        try:
            return _Outcome(notices, _estimate(job))
        except RsfsdrError as error:
            return _Outcome(notices, error)
        except OSError as error:
            return _Outcome(notices, RunError(f"{error.filename or job.path}: {error.strerror}."))


def _estimate(job: _Job) -> str:
    """Results get their name once they are whole, so a job that is run again spoils none."""
    from rsfsdr.cli.resuming import Resumed, resumed, resumed_sweeps
    from rsfsdr.stream.pipeline import estimated, process, untracked
    from rsfsdr.stream.watchdog import Watchdog

    source, watchdog = open_file(job.path, **job.opening), None
    out = job.out and unfinished(job.out, job.resume)
    if isinstance(source, Source):
        summary, watchdog = Summary.of(source), Watchdog(source.config, estimated)
        rest = Resumed(estimated(source, cpis=job.cpis))
        if out and job.resume:
            rest = resumed(out, source, partial(untracked, source), job.cpis, threading.Event())
        watchdog.done |= rest.had_targets
        reports = process(source, cpis=job.cpis, watchdog=watchdog, reports=rest.reports)
    else:
        summary, rest = Summary.of_sweeps(source), Resumed(source.reports(job.cpis))
        if out and job.resume:
            rest = resumed_sweeps(out, source, job.cpis)
        reports = rest.reports
    with ExitStack() as stack:
        write: Callable[[Report], object] | None = None
        if out is not None:
            writer = results_writer(out, force=True, batched=True, kept=rest.kept)
            write = stack.enter_context(writer).write
            if watchdog is not None and isinstance(source, Source):
                write = stack.enter_context(explained(write, watchdog, source, job.cpis))
        for report in stack.enter_context(closing(reports)):
            summary.write(report)
            if write is not None:
                write(report)
    if out and job.out:
        out.replace(job.out)
    if rest.done and not summary.cpis:
        return f"{job.name}: nothing was left to do."
    if watchdog is None:
        return summary_text(summary, job.name)
    watchdog.finish()
    return summary_text(summary, job.name, diagnosis=watchdog.sentence)
