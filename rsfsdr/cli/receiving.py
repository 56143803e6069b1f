"""What run and replay share: a source through the pipeline and into every output."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsfsdr.cli.options import PublishFormat
from rsfsdr.config.loading import parse_overrides
from rsfsdr.errors import InputError
from rsfsdr.interrupts import stop_on_signals
from rsfsdr.output.closing import summary_text
from rsfsdr.output.destinations import check_destination
from rsfsdr.output.explained import explained
from rsfsdr.output.summary import Summary
from rsfsdr.output.tables import Table, times_real_time
from rsfsdr.output.web.assets import bokeh_scripts
from rsfsdr.output.writers import LineWriter, check_results_file, results_writer
from rsfsdr.results.reports import Report
from rsfsdr.stream.chunks import Source

if TYPE_CHECKING:
    from rsfsdr.cli.cluster import Cluster
    from rsfsdr.cli.resuming import Resumed
    from rsfsdr.output.web.live import LivePage
    from rsfsdr.stream.watchdog import Watchdog
    from rsfsdr.stream.workers import Workers
    from rsfsdr.sweeps.source import SweepSource

log = logging.getLogger(__name__)

#: With fewer CPIs than this, the time after the first report says nothing about speed.
FEWEST_TIMED = 16
Sink = Callable[[Report], object]


@dataclass(frozen=True)
class Outputs:
    """Where the flags send the reports."""

    out: str | None
    force: bool
    publish: str | None
    publish_format: PublishFormat | None
    web: bool
    web_address: str | None
    record: str | None = None
    maps: str | None = None
    resume: bool = False

    def check(self, inputs: Sequence[str | None]) -> None:
        if self.publish_format is not None and self.publish is None:
            raise InputError("--publish-format needs --publish, such as tcp://127.0.0.1:5556.")
        if self.out is not None and self.out != "-":
            check_results_file(Path(self.out), self.force, inputs)
        if self.maps is not None:
            from rsfsdr.output.maps_file import SUFFIXES

            check_destination(Path(self.maps), self.force, SUFFIXES, inputs)
        if self.web:
            # Now, and not after the kernels have been compiled for the workers.
            bokeh_scripts()


def overrides_of(
    settings: list[str] | None,
    calibration: str | None,
    track: bool,
    watch: list[float] | None = None,
) -> dict[str, Any]:
    overrides = parse_overrides(settings or [])
    if calibration is not None:
        overrides["radio.calibration"] = calibration
    if track:
        overrides["tracking.enabled"] = True
    if watch:
        overrides["watch.ranges"] = watch
    return overrides


def receive(
    source: Source,
    outputs: Outputs,
    *,
    cpis: int | None,
    workers: "int | Workers",
    paced: bool,
    cluster: "Cluster | None" = None,
) -> bool:
    """Run to the end of the source, to ``cpis`` or to a signal. False after a signal."""
    from rsfsdr.stream.workers import started

    team = started(workers, source.config, source)
    with team as workers, stop_on_signals() as stop, ExitStack() as serving:
        page = None
        if outputs.web:
            from rsfsdr.output.web.live import LivePage

            address = outputs.web_address or "127.0.0.1:0"
            page = serving.enter_context(LivePage(source, address, paced))
            log.info("The live page is at %s", page.url)
            source = page.source
        elif paced:
            from rsfsdr.output.pacing import Pacer

            source = Pacer(source, paced=True).source
        _pump(source, outputs, page, stop, cpis, workers, paced, cluster)
        finished = not stop.is_set()
        if page is not None:
            page.linger(stop)
    return finished


def receive_sweeps(source: "SweepSource", outputs: Outputs, cpis: int | None, paced: bool) -> bool:
    """As ``receive``."""
    if outputs.web or paced or outputs.maps is not None:
        raise InputError(
            "--web, --maps and --realtime are for IQ; for sweeps, use --out and rsfsdr report."
        )
    summary, rest = Summary.of_sweeps(source), None
    if outputs.resume and outputs.out:
        from rsfsdr.cli.resuming import resumed_sweeps

        rest = resumed_sweeps(Path(outputs.out), source, cpis)
    with stop_on_signals() as stop, ExitStack() as stack:
        sinks = _open_sinks(stack, source, outputs, Table(source), summary, cpis, paced, rest)
        for report in rest.reports if rest else source.reports(cpis):
            for sink in sinks:
                sink(report)
            if stop.is_set():
                break
    if summary.cpis or not (rest and rest.done):
        log.info("%s", summary_text(summary, source.name))
    return not stop.is_set()


def _pump(
    source: Source,
    outputs: Outputs,
    page: "LivePage | None",
    stop: threading.Event,
    cpis: int | None,
    workers: "int | Workers",
    paced: bool,
    cluster: "Cluster | None",
) -> None:
    from rsfsdr.stream.pipeline import estimated, process
    from rsfsdr.stream.views import Viewers
    from rsfsdr.stream.watchdog import Watchdog

    table = Table(source.config)
    summary = Summary.of(source)
    watchdog = Watchdog(source.config, estimated)
    began = first = last = time.perf_counter()
    try:
        with ExitStack() as stack:
            rest = None
            if cluster or outputs.resume:
                rest = _rest(stack, source, outputs, stop, cpis, workers, cluster)
                watchdog.done |= rest.had_targets
            # A cluster's reports come in bursts, whose last lines must not wait for the next.
            pauses = paced or cluster is not None
            sinks = _open_sinks(
                stack, source, outputs, table, summary, cpis, pauses, rest, watchdog
            )
            viewers = Viewers()
            if outputs.maps is not None:
                from rsfsdr.output.maps_file import MapsWriter

                maps = MapsWriter(Path(outputs.maps), source.config, outputs.force)
                viewers.append(stack.enter_context(maps))
                sinks.append(maps.write)
            if page is not None:
                viewers.append(page)
                sinks.append(page.write)
                page.diagnosis = lambda: watchdog.sentence
                watchdog.hurry()
            if outputs.record is not None:
                from rsfsdr.recordings import record

                source = record(source, outputs.record, force=outputs.force)
            reports = process(
                source,
                workers=workers,
                cpis=cpis,
                stop=stop,
                viewer=viewers or None,
                watchdog=watchdog,
                reports=rest.reports if rest else None,
            )
            for report in stack.enter_context(closing(reports)):
                if not summary.cpis:
                    first = time.perf_counter()
                for sink in sinks:
                    sink(report)
                last = time.perf_counter()
    except BrokenPipeError:
        raise
    except Exception:
        # What was received before a failure is in the outputs, and deserves its summary.
        if summary.cpis:
            log.info("%s", summary_text(summary, source.name))
        raise
    if rest and rest.done and not summary.cpis:
        return
    if summary.cpis < FEWEST_TIMED or cluster:
        speed = f"{_speed(source, summary.cpis, last - began)}, start-up included."
    else:
        speed = _speed(source, summary.cpis - 1, last - first)
        speed += ", simulation included." if source.name == "loopback" and not paced else "."
    watchdog.finish()
    log.info("%s", summary_text(summary, source.name, speed, watchdog.sentence))


def _rest(
    stack: ExitStack,
    source: Source,
    outputs: Outputs,
    stop: threading.Event,
    cpis: int | None,
    workers: "int | Workers",
    cluster: "Cluster | None",
) -> "Resumed":
    """The reports that are still to be made, on a cluster or here."""
    from rsfsdr.cli.resuming import Resumed, first_of, resumed
    from rsfsdr.stream.pipeline import Untracked, tracked, untracked

    # Workers that were left in the middle of a stream serve no other.
    teams = chain([workers], repeat(1))
    make: Untracked = lambda entry: untracked(source, entry, workers=next(teams), stop=stop)  # noqa: E731
    if cluster is not None:
        make = stack.enter_context(cluster.sharing(source, cpis, stop))
    if outputs.resume and outputs.out:
        return resumed(Path(outputs.out), source, make, cpis, stop)
    return Resumed(first_of(tracked(make(None), source.config), cpis))


def _open_sinks(
    stack: ExitStack,
    source: "Source | SweepSource",
    outputs: Outputs,
    table: Table,
    summary: Summary,
    cpis: int | None,
    paced: bool,
    rest: "Resumed | None",
    watchdog: "Watchdog | None" = None,
) -> list[Sink]:
    sinks: list[Sink] = []
    kept, done = (rest.kept, rest.done) if rest else (0, 0)
    # Anything else may pause, and its reader is waiting for each line.
    batched = source.cpis is not None and not (source.live or paced or outputs.web)
    if outputs.out is not None:
        writer = results_writer(outputs.out, force=outputs.force, batched=batched, kept=kept)
        write: Sink = stack.enter_context(writer).write
        if watchdog is not None and isinstance(source, Source):
            write = stack.enter_context(explained(write, watchdog, source, cpis))
        sinks.append(write)
    sinks.append(summary.write)
    if outputs.publish is not None:
        from rsfsdr.radios.zeromq import Publisher

        pmt = outputs.publish_format is PublishFormat.PMT
        publisher = Publisher(outputs.publish, format="pmt" if pmt else "json")
        sinks.append(stack.enter_context(closing(publisher)).write)
    # Whatever reads standard output may print to the same terminal, and would tear a live table.
    piped = outputs.out == "-" or (outputs.out is None and not sys.stdout.isatty())
    if sys.stderr.isatty() and not piped:
        from rsfsdr.output.terminal import LiveTable

        total = min(filter(None, (cpis, source.cpis)), default=None)
        sinks.append(stack.enter_context(LiveTable(table, summary, total, done)).write)
    elif outputs.out is None:
        plain = LineWriter(None, table.rows, table.header, batched=batched)
        sinks.append(stack.enter_context(plain).write)
    return sinks


def _speed(source: Source, cpis: int, seconds: float) -> str:
    rate = cpis * source.config.cpi_samples / max(seconds, 1e-9)
    size, prefix = (1e6, "M") if rate >= 999e3 else (1e3, "k")
    ratio = times_real_time(rate / source.config.radio.sample_rate)
    return f"Speed: {ratio} ({rate / size:.3g} {prefix}S/s)"
