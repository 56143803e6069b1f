"""Keeping up with 61.44 MS/s over TCP, with the sender on the same machine.

A report's latency counts from when its CPI's last sample was due, so a late sender adds to it.
"""

import itertools
import threading
import time
from collections.abc import Generator

import numpy as np
import psutil

from benchmarks.figures import Figure
from benchmarks.live import LOOPED, code_period, free_endpoint, is_wrong, running
from rsfsdr.config import load_config
from rsfsdr.radios.zeromq import serve
from rsfsdr.stream.chunks import Chunk, Source

SECONDS = 60


def main(quick: bool = False) -> list[Figure]:
    endpoint = free_endpoint()
    settings = [*LOOPED, "radio.sample_rate=61.44e6", f"zmq.endpoint={endpoint}"]
    config = load_config("sdr", settings)
    cpis = round((2 if quick else SECONDS) / config.cpi_seconds)
    loop = code_period(config).reshape(config.code_period, -1)
    sent: list[float] = []

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        for cpi in itertools.count():
            if stop.is_set():
                return
            yield Chunk(loop[cpi % len(loop)], cpi * config.cpi_samples)
            sent.append(time.monotonic())
            if cpi in (0, cpis - len(loop)):
                used.append([sent[-1], *(sum(process.cpu_times()[:2]) for process in both)])

    used: list[list[float]] = []
    with running(settings, cpis) as run:
        both = psutil.Process(run.process.pid), psutil.Process()
        serve(Source(config, chunks, "a loop"), endpoint, run.ended)

    reports = run.reports()
    ends = config.cpi_seconds * np.arange(1, cpis + 1)
    # The sender is never early, so its most punctual CPI shows the schedule.
    due = ends + np.min(np.array(sent[:cpis]) - ends)
    latencies = (np.array(run.times) - due) / config.cpi_seconds
    missing = [report["cpi"] for report in reports if report["status"] != "ok"]
    where = f"CPIs {missing[0]} to {missing[-1]}, " if missing else ""
    seconds, receiver, sender = np.subtract(used[-1], used[0])
    # A sender that cannot keep the pace drops nothing, and would pass for a success.
    pace = (cpis - 1) * config.cpi_seconds / (sent[cpis - 1] - due[0])
    return [
        Figure("Pace of the 61.44 MS/s stream", pace, "× real time", at_least=0.999),
        Figure("CPIs dropped or lost", len(missing), at_most=0, note=f"{where}of {cpis}"),
        Figure(
            "Latency of 99% of reports",
            float(np.percentile(latencies, 99)),
            "CPIs",
            at_most=2,
            note=f"median {np.median(latencies):.2f}, worst {latencies.max():.2f}",
        ),
        Figure("Wrong estimates", sum(is_wrong(report, config) for report in reports), at_most=0),
        Figure(
            "Processor time", receiver / seconds, "cores", note=f"sender {sender / seconds:.2f}"
        ),
    ]
