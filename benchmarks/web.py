"""The receiver's throughput with a browser on the live page, and a report of a million CPIs."""

import itertools
import os
import statistics
import tempfile
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from playwright.sync_api import Browser

from benchmarks.browser import ALL_DRAWN, chromium
from benchmarks.figures import Figure
from benchmarks.timing import pinned
from rsfsdr.config import load_config
from rsfsdr.output.web.html_report import write_report
from rsfsdr.output.web.live import LivePage
from rsfsdr.output.writers import json_line
from rsfsdr.simulator import simulate
from rsfsdr.stream.chunks import Chunk, Source
from rsfsdr.stream.pipeline import process

#: An ordinary search, one whose CPIs are so short that Python sets the pace, and a slow one.
CASES = {
    "sdr": ("sdr", []),
    "paper": ("paper", []),
    "sdr, 10 × velocity window": ("sdr", ["search.velocity=[-1000, 1000]"]),
}
_POLLS = "() => performance.getEntriesByType('resource').filter(e => /state/.test(e.name)).length"


def main(quick: bool = False) -> list[Figure]:
    seconds, rounds = (1.0, 1) if quick else (3.0, 7)
    figures = []
    with _browser_on_the_last_core() as browser:
        for name, (preset, settings) in CASES.items():
            source = _looped(preset, settings)
            _throughput(source, None, 0.5)
            # They take turns, so that a slow spell of the machine falls on both.
            pairs = [
                (_throughput(source, None, seconds), _throughput(source, browser, seconds))
                for _ in range(rounds)
            ]
            ratios = [watched[0] / alone[0] for alone, watched in pairs]
            updates = statistics.median(watched[1] for _, watched in pairs)
            note = f"{updates:.1f} updates/s; rounds from {min(ratios):.2f} to {max(ratios):.2f}"
            title = f"{name}: throughput, watched ÷ no page"
            figures.append(Figure(title, statistics.median(ratios), "×", at_least=0.9, note=note))
        return figures + _long_report(browser, 2000 if quick else 1_000_000)


@contextmanager
def _browser_on_the_last_core() -> Iterator[Browser]:
    """The receiver gets the first, so the figure is the page's cost and not the browser's own."""
    with ExitStack() as stack:
        if hasattr(os, "sched_setaffinity"):
            allowed = os.sched_getaffinity(0)
            os.sched_setaffinity(0, [max(allowed)])
            try:
                browser = stack.enter_context(chromium())
            finally:
                os.sched_setaffinity(0, allowed)
        else:
            browser = stack.enter_context(chromium())
        yield browser


def _looped(preset: str, settings: list[str]) -> Source:
    """One code period, over and over from memory, so that the receiver alone sets the pace."""
    config = load_config(preset, [*settings, "scene.motion=repeat", "waveform.code_period=16"])
    length = config.code_period * config.cpi_samples
    samples = simulate(config, config.code_period)[:length]

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        for start in itertools.takewhile(lambda _: not stop.is_set(), itertools.count(0, length)):
            yield Chunk(samples, start)

    return Source(config, chunks, preset)


def _throughput(source: Source, browser: Browser | None, seconds: float) -> tuple[float, float]:
    """CPIs, and updates of the page, per second. Receiver and server share one core."""
    with pinned(1), ExitStack() as stack:
        page = tab = None
        if browser is not None:
            tab = stack.enter_context(closing(browser.new_page()))
            page = stack.enter_context(LivePage(source))
            source = page.source
            tab.goto(page.url)
            tab.wait_for_function(_POLLS)
        reports = stack.enter_context(closing(process(source, viewer=page)))
        write = (lambda _: None) if page is None else page.write
        # The first CPI of each code also makes that code's tables, and the first drawing is slow.
        for _ in range(source.config.code_period):
            write(next(reports))
        if tab is not None:
            tab.locator("#targets tbody tr").first.wait_for()
        polls = tab.evaluate(_POLLS) if tab else 0
        began, count = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - began) < seconds:
            json_line(report := next(reports))
            write(report)
            count += 1
        if tab is not None:
            polls = tab.evaluate(_POLLS) - polls
        return count / elapsed, polls / elapsed


def _long_report(browser: Browser, cpis: int) -> list[Figure]:
    source = _looped("sdr", [])
    real = list(process(source, cpis=source.config.code_period))
    with tempfile.TemporaryDirectory() as folder:
        results, out = Path(folder, "results.jsonl"), Path(folder, "report.html")
        with results.open("w") as file:
            for cpi, report in zip(range(cpis), itertools.cycle(real)):
                time_s = cpi * source.config.cpi_seconds
                file.write(json_line(replace(report, cpi=cpi, time_s=time_s)))
        began = time.perf_counter()
        write_report(results, out)
        written = time.perf_counter()
        with closing(browser.new_page()) as tab:
            tab.goto(out.as_uri())
            tab.wait_for_function(ALL_DRAWN)
            opened = time.perf_counter()
        name = f"report of {cpis:,} CPIs"
        return [
            Figure(f"{name}: writing", written - began, "s"),
            Figure(f"{name}: size", out.stat().st_size / 1e6, "MB"),
            Figure(f"{name}: opening", opened - written, "s"),
        ]
