"""Keeps the samples of a few CPIs while a stream gives nothing, and then asks why."""

import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.diagnosis.evidence import Evidence, Finding, echo_in
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Chunk, Skippable, Source

log = logging.getLogger(__name__)

#: The evidence is 4 to 8 CPIs, with up to so many pulses and samples. A larger CPI gets none.
_PULSES, _SAMPLES, _LARGEST_CPI = 512, 1 << 21, 1 << 23
#: A stream without an end is looked at after so many seconds of it, and again at this interval.
FIRST_LOOK, NEXT_LOOK = 1.0, 10.0
#: The interval grows until looking takes no more than this share of a core.
_MOST_LOAD = 0.02
_ENOUGH_HITS = 3
_PLAIN = ("type", "clipping", "rate", "start", "code")
Estimate = Callable[[Source], Generator[Report, None, None]]


class Watchdog:
    """Give it a stream's chunks and its reports. ``sentence`` then says why they held nothing.

    It lets go of the samples once a few CPIs have had an echo, and does nothing from then on.
    """

    def __init__(self, config: Config, estimate: Estimate) -> None:
        self._config, self._estimate = config, estimate
        self._cpis = max(min(-(-_PULSES // config.waveform.pulses), 8), 4)
        self._cpis = max(min(self._cpis, _SAMPLES // config.cpi_samples), 1)
        self._size = self._cpis * config.cpi_samples + config.cpi_samples // 2
        self.done = config.cpi_samples > _LARGEST_CPI
        self.findings: tuple[Finding, ...] = ()
        #: Look while the stream runs, in a thread, and log each new cause.
        self.early = False
        self._said: tuple[str, ...] = ()
        self._reports = self._hits = self._masked = self._doubtful = 0
        self._learning = False
        self._run: list[Chunk] = []
        self._first: list[Chunk] | None = None
        self._latest: list[Chunk] | None = None
        self._from = 0
        self._due = FIRST_LOOK
        self._locked = self._locked_then = self._last_ok = False
        self._thread: threading.Thread | None = None
        self._file: Source | None = None
        self._doubt: str | None = None
        self._finished = False

    @property
    def sentence(self) -> str:
        stale = not self.has_nothing or self._locked != self._locked_then
        return "" if stale else " ".join(finding.text for finding in self.findings)

    @property
    def has_nothing(self) -> bool:
        """A false alarm is no find, and nor is a rare detection among pulses that nothing fits."""
        chance = min(20 * self._config.search.false_alarm, 0.05)
        by_chance = self._hits <= chance * self._reports + self._masked
        return self._reports > 0 and by_chance and not self.done

    @property
    def is_short(self) -> bool:
        """The stream has not lasted until the first look."""
        return self._reports * self._config.cpi_seconds < FIRST_LOOK

    def hurry(self) -> None:
        """Someone is watching, and a second of the stream may take long or be all that it has."""
        self._due = min(self._due, 2 * self._cpis * self._config.cpi_seconds)

    def watching(self, source: Source) -> Source:
        """A file is read again if need be. Any other source gets a tap."""
        self._doubt = source.doubt
        if isinstance(source.chunks, Skippable) and source.cpis is not None:
            self._file = source
            return source

        def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
            with closing(source.chunks(stop)) as inner:
                for chunk in inner:
                    self.keep(chunk)
                    yield chunk

        return replace(source, chunks=chunks)

    def keep(self, chunk: Chunk) -> None:
        if self.done:
            self._run, self._first, self._latest = [], None, None
            return
        if chunk.end <= self._from or chunk.end == chunk.start:
            return
        if self._run and (chunk.slipped or chunk.start != self._run[-1].end):
            self._close_run()
        self._run.append(chunk)
        if len(self._run) > 256:  # a stream of tiny chunks
            joined: Any = np.concatenate([one.samples for one in self._run], axis=-1)
            self._run = [replace(self._run[0], samples=joined)]
        if chunk.end - self._boundary(self._run) >= self._size:
            self._close_run()
            # A transmitter may start late, so later samples are kept too.
            pause = min(chunk.end, round(NEXT_LOOK / 4 * self._config.radio.sample_rate))
            self._from = chunk.end + pause

    def _boundary(self, run: list[Chunk]) -> int:
        return run[0].start + -run[0].start % self._config.cpi_samples

    def _close_run(self, last: bool = False) -> None:
        run, self._run = self._run, []
        if run and run[-1].end - self._boundary(run) >= self._config.cpi_samples:
            if self._first is None:
                self._first = run
            elif not last or self._latest is None:
                self._latest = run

    def see(self, report: Report) -> None:
        if self.done:
            return
        self._learning = "learning_clutter" in report.warnings
        if self._learning:
            self._due += self._config.cpi_seconds
        self._reports += 1
        self._doubtful += bool(report.detections)
        if report.status in ("ok", "unsynced"):
            ok = report.status == "ok"
            self._locked, self._last_ok = ok and self._last_ok, ok
        if echo_in(report):
            self._hits += 1
            self.done = self._hits >= _ENOUGH_HITS and not self.has_nothing
        else:
            self._masked += "masked" in report.warnings
        seconds = self._reports * self._config.cpi_seconds
        busy = self._thread is not None and self._thread.is_alive()
        if self.early and seconds >= self._due and self.has_nothing and not busy and self._first:
            # No daemon: one that is cut off inside SciPy's FFT aborts the program as it ends.
            self._thread = threading.Thread(
                target=self._look_and_say, name="diagnosis", daemon=False
            )
            self._thread.start()

    def finish(self) -> None:
        """The stream has ended."""
        if self._finished:
            return
        self._finished = True
        if self._thread is not None:
            self._thread.join()
        if self.has_nothing and not self.sentence:
            if self._file is not None:
                self._read_again(self._file)
            self._close_run(last=True)
            self._look([self._latest] if self._thread else [self._first, self._latest])
        if self._learning and {one.cause for one in self.findings} & {"no_echo", "clutter"}:
            text = "The stream ended while its clutter was still being learned; give it more CPIs."
            self.findings = (Finding("no_echo", text),)
        self._run, self._first, self._latest = [], None, None

    def say(self) -> None:
        """Log the sentence, unless its causes have been logged."""
        causes = tuple(finding.cause for finding in self.findings)
        if self.sentence and causes != self._said:
            self._said = causes
            log.warning("%s", self.sentence)

    def _read_again(self, source: Source) -> None:
        """The first CPIs, and some in the middle of those that were replayed."""
        assert isinstance(source.chunks, Skippable)
        length = self._config.cpi_samples

        def needed(start: int, end: int) -> bool:
            return end > self._from

        with quiet(), closing(source.chunks.skipping(threading.Event(), needed)) as chunks:
            end = None
            for chunk in chunks:
                end = end or chunk.start + self._reports * length + length // 2
                self.keep(chunk)
                if self._latest or chunk.end >= end:
                    break
                if self._first and not self._run:
                    self._from = end - max(self._reports // 2 * length, self._size + length)

    def _look_and_say(self) -> None:
        began, self._due = time.thread_time(), math.inf
        self._look([self._latest or self._first])
        pause = max(NEXT_LOOK, (time.thread_time() - began) / _MOST_LOAD)
        self._due = self._reports * self._config.cpi_seconds + pause
        self.say()

    def _look(self, runs: list[list[Chunk] | None]) -> None:
        from rsfsdr.diagnosis.causes import diagnose

        locked, findings = self._locked, tuple[Finding, ...]()
        for evidence in filter(None, map(self._evidence, filter(None, runs))):
            with quiet():
                news = diagnose(self._config, evidence, self._receive)
            blank = not findings or findings[0].cause in ("no_pulses", "silence", "under_step")
            if blank or not news or news[0].tried:
                findings = news
            if not news or news[0].tried:
                break
        # Numbers that are read at a wrong width can pass for samples at another rate.
        if self._doubt and findings and (not findings[0].tried or findings[0].cause == "rate"):
            findings = (Finding("type", self._doubt),)
        # Any detections may be true, and only a plain cause may speak against them.
        if (self._hits or 4 * self._doubtful > self._reports) and not any(
            f.tried for f in findings
        ):
            findings = tuple(f for f in findings if f.cause in _PLAIN)
        self.findings, self._locked_then = findings, locked

    def _evidence(self, run: list[Chunk]) -> Evidence | None:
        start = self._boundary(run)
        parts = [one.samples[..., max(start - one.start, 0) :][..., : self._size] for one in run]
        samples = np.concatenate(parts, axis=-1)[..., : self._size]
        if not np.isfinite(samples).all():
            return None
        scales = [one.full_scale for one in run if one.full_scale]
        return Evidence(samples, start, min(scales, default=None))

    def _receive(self, config: Config, samples: NDArray[Any], start: int) -> list[Report]:
        def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
            yield Chunk(samples, start)

        if self._thread is threading.current_thread() and not threading.main_thread().is_alive():
            raise SystemExit
        return list(self._estimate(Source(config, chunks, "a trial")))


_THREAD = threading.local()


@contextmanager
def quiet() -> Iterator[None]:
    """Drop this thread's notices, which are about a trial and not about the user's run."""
    handlers = [*logging.getLogger("rsfsdr").handlers, *logging.root.handlers]
    # The filter stays: taking it off would race with other threads that are logging.
    for handler in filter(None, [*handlers, logging.lastResort]):
        handler.addFilter(_is_heard)
    before, _THREAD.quiet = getattr(_THREAD, "quiet", False), True
    try:
        yield
    finally:
        _THREAD.quiet = before


def _is_heard(record: logging.LogRecord) -> bool:
    ours = record.name.startswith("rsfsdr") and record.levelno == logging.WARNING
    return not (ours and getattr(_THREAD, "quiet", False))
