"""Two workers against one, on live streams and on a file."""

import statistics
import tempfile
import threading
import time
from collections.abc import Generator
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.replays import Accuracy, Recording
from benchmarks.timing import median_seconds
from rsfsdr import Report, load_config
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.chunks import Chunk, Source
from rsfsdr.stream.pipeline import process

#: The stream runs so many CPIs ahead of the reports: enough for every worker, too few to be shed.
AHEAD = 16


def main(quick: bool = False) -> list[Figure]:
    cpis, rounds = (24, 1) if quick else (256, 5)
    figures = _live("street", cpis, rounds, 1.6) + _live("sdr", cpis, rounds, 1.0)
    with tempfile.TemporaryDirectory() as folder:
        return figures + _file(Recording(Path(folder, "long"), "sdr", 4 * cpis), rounds)


def _live(preset: str, cpis: int, rounds: int, at_least: float) -> list[Figure]:
    """The highest rate at which a live source loses nothing. Its samples are simulated ahead."""
    simulated = open_loopback(load_config(preset), cpis)
    chunks = list(simulated.chunks(threading.Event()))
    ones, twos = [], []
    for _ in range(rounds):
        (one, alone), (two, shared) = (_speed(simulated, chunks, workers) for workers in (1, 2))
        if shared != alone or any(report.status != "ok" for report in shared):
            raise RuntimeError(f"Two workers do not give the reports of one on {preset}.")
        ones.append(one)
        twos.append(two)
    accuracy = str(Accuracy.of(shared, len(simulated.config.scene.targets)))
    gains = [two / one for one, two in zip(ones, twos, strict=True)]
    return [
        Figure(f"Live {preset}, {name}", statistics.median(values), unit, least, None, note, fit)
        for name, values, unit, least, fit in (
            ("one worker", ones, "× real time", None, accuracy),
            ("two workers", twos, "× real time", None, accuracy),
            ("two / one", gains, "×", at_least, ""),
        )
        for note in [f"{min(values):.3g} to {max(values):.3g}"]
    ]


def _speed(simulated: Source, chunks: list[Chunk], workers: int) -> tuple[float, list[Report]]:
    """In times real time, after the first quarter, in which every code gets its plan."""
    config, credit = simulated.config, threading.Semaphore(AHEAD)

    def arriving(stop: threading.Event) -> Generator[Chunk, None, None]:
        for chunk in chunks:
            while not credit.acquire(timeout=0.1):
                if stop.is_set():
                    return
            yield chunk

    reports, times = [], []
    source = Source(config, arriving, "a radio", live=True, truth=simulated.truth)
    for report in process(source, workers=workers):
        credit.release()
        reports.append(report)
        times.append(time.perf_counter())
    timed = times[len(times) // 4 :]
    return (len(timed) - 1) * config.cpi_seconds / (timed[-1] - timed[0]), reports


def _file(sdr: Recording, repeats: int) -> list[Figure]:
    """Whole commands, less the time of one that stops after a CPI.

    Cores that share caches and memory slow each other, so two separate replays are the limit.
    """
    jobs = {
        "start": lambda: sdr.commands(["--cpis", "1"]),
        "apart": lambda: sdr.commands([], []),
        "one": lambda: sdr.commands([]),
        "two": lambda: sdr.commands(["--workers", "2"]),
    }
    seconds = median_seconds(jobs, min(repeats, 3))
    one, two, apart = (seconds[name] - seconds["start"] for name in ("one", "two", "apart"))
    rate, accuracy = sdr.samples / two / 1e6, str(sdr.accuracy())
    return [
        Figure(
            "Replayed sdr, two workers", rate, "MS/s", note=f"{sdr.cpis} CPIs", accuracy=accuracy
        ),
        Figure("Replayed sdr, two / one", one / two, "×", 1.7),
        Figure("Two separate replays / one", 2 * one / apart, "×"),
    ]
