"""Ten minutes of ``sdr`` live over ZeroMQ, with a fault about every two seconds.

``python -m benchmarks.soak SECONDS`` runs it for another length of time.
"""

import itertools
import random
import sys
import time
from collections import Counter
from typing import NamedTuple

import numpy as np
import psutil
import zmq

from benchmarks.figures import Figure, table
from benchmarks.live import LOOPED, Run, code_period, free_endpoint, is_wrong, running
from rsfsdr.config import Config, load_config
from rsfsdr.radios.zeromq.wire import Items, header
from rsfsdr.recordings.pmt import Unsigned
from rsfsdr.stream.chunks import Samples

SECONDS = 600.0
FAULTS = ("lost messages", "overflow", "stall", "malformed message", "restart")
#: A twentieth of a second's samples: less than any leak that grows with them would show.
MOST_GROWTH_MB = 8
_MESSAGE_ITEMS = 50_021


class Spell(NamedTuple):
    """A fault, and then unbroken samples, numbered as the receiver should number them."""

    fault: str
    pause: float
    start: int
    end: int


def main(quick: bool = False, seconds: float = SECONDS) -> list[Figure]:
    endpoint = free_endpoint()
    settings = [*LOOPED, f"zmq.endpoint={endpoint}", "zmq.socket=pull"]
    config = load_config("sdr", settings)
    spells = _plan(config, 6 if quick else seconds)
    cpis = spells[-1].end // config.cpi_samples - 1
    loop = code_period(config)
    with running(settings, cpis) as run:
        megabytes = _send(config, loop, spells, endpoint, run)

    reports = run.reports()
    whole = _whole_cpis(spells, config.cpi_samples)
    statuses = Counter(report["status"] for report in reports)
    numbers = [report["cpi"] for report in reports]
    misplaced = sum(a != b for a, b in itertools.zip_longest(numbers, range(cpis)))
    unmarked = sum(report["status"] == "ok" and report["cpi"] not in whole for report in reports)
    wasted = sum(
        report["status"] not in ("ok", "dropped") and report["cpi"] in whole for report in reports
    )
    # The first fifth is left for caches and the allocator to fill.
    early, late = (np.median(part) for part in np.array_split(megabytes, 5)[1::3])
    faults = Counter(spell.fault for spell in spells[1:])
    return [
        Figure("Faults injected", faults.total(), note=_tally(faults)),
        Figure("CPIs missing, repeated or out of order", misplaced, at_most=0, note=f"of {cpis}"),
        Figure("CPIs ok despite lost samples", unmarked, at_most=0, note=_tally(statuses)),
        Figure("Whole CPIs neither ok nor dropped", wasted, at_most=0),
        Figure("Wrong estimates marked ok", sum(is_wrong(r, config) for r in reports), at_most=0),
        Figure(
            "Memory growth, second fifth to last",
            late - early,
            "MB",
            at_most=MOST_GROWTH_MB,
            note=f"from {early:.0f} MB; peak {max(megabytes):.0f} MB",
        ),
    ]


def _plan(config: Config, seconds: float) -> list[Spell]:
    chance, rate = random.Random(1), config.radio.sample_rate
    period = config.code_period * config.cpi_samples
    spacing = min(2.0, seconds / (2 * len(FAULTS)))
    spells: list[Spell] = []
    start, elapsed = 0, 0.0
    for fault in itertools.chain(["start"], itertools.cycle(FAULTS)):
        pause = spacing * chance.uniform(0.05, 1.5) if fault in ("stall", "restart") else 0.0
        if fault == "restart":
            start = (start // period + 1) * period
        elif fault in ("lost messages", "overflow", "malformed message"):
            # From one sample, which moves the range by 60 σ, to several CPIs.
            start += round(10 ** chance.uniform(0, 6))
        count = round(spacing * chance.uniform(0.5, 1.5) * rate)
        spells.append(Spell(fault, pause, start, start + count))
        start += count
        elapsed += pause + count / rate
        if elapsed >= seconds:
            break
    return spells


def _send(
    config: Config, loop: Samples, spells: list[Spell], address: str, run: Run
) -> list[float]:
    """Returns the receiver's resident megabytes, ten times a second."""
    items, rate = Items(config, 1), config.radio.sample_rate
    receiver, megabytes = psutil.Process(run.process.pid), []
    socket = _bind(address)
    offset = origin = previous = 0
    try:
        for fault, pause, start, end in spells:
            if fault == "restart":
                socket.context.destroy(10_000)
                offset, origin = 0, start
            elif fault != "overflow":
                offset += start - previous
            time.sleep(pause)
            if fault == "restart":
                socket = _bind(address)
            elif fault == "malformed message":
                socket.send(header(offset, {}) + b"odd")
            tags = {}
            if fault in ("start", "restart", "overflow"):
                whole, part = divmod(start - origin, rate)
                tags = {"rx_time": (Unsigned(whole), part / rate), "rx_rate": rate}
            if not socket.poll(60_000, zmq.POLLOUT):
                raise RuntimeError("rsfsdr run does not take samples.")
            began, at = time.monotonic(), start
            while at < end and not run.ended.is_set():
                samples = loop[at % loop.size :][: min(_MESSAGE_ITEMS, end - at)]
                if at // (rate / 10) != (at + samples.size) // (rate / 10):
                    megabytes.append(receiver.memory_info().rss / 1e6)
                at += samples.size
                time.sleep(max(began + (at - start) / rate - time.monotonic(), 0))
                socket.send(items.encode(samples, header(offset, tags)), copy=False)
                offset, tags = offset + samples.size, {}
            previous = end
    except zmq.Again:
        # The receiver ends at its last CPI; if it ended sooner, its status or its reports say so.
        pass
    finally:
        socket.context.destroy(1000)
    return megabytes


def _bind(address: str) -> zmq.Socket[bytes]:
    socket = zmq.Context().socket(zmq.PUSH)
    socket.sndtimeo = 10_000
    socket.bind(address)
    return socket


def _whole_cpis(spells: list[Spell], size: int) -> set[int]:
    whole: set[int] = set()
    start = end = 0
    for spell in spells:
        start, end = start if spell.start == end else spell.start, spell.end
        whole.update(range(-(-start // size), end // size))
    return whole


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


if __name__ == "__main__":
    print(table(main(seconds=float(sys.argv[1]) if sys.argv[1:] else SECONDS)))
