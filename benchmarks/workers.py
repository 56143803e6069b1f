"""Two workers against one."""

import tempfile
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.replays import Recording
from benchmarks.timing import median_seconds


def main(quick: bool = False) -> list[Figure]:
    cpis, repeats = (64, 1) if quick else (2048, 7)
    with tempfile.TemporaryDirectory() as folder:
        return _two_workers(Recording(Path(folder, "long"), "sdr", cpis), repeats)


def _two_workers(sdr: Recording, repeats: int) -> list[Figure]:
    """Whole commands, less the time of one that stops after a CPI.

    Cores that share caches and memory slow each other, so two separate replays are the limit.
    """
    jobs = {
        "start": lambda: sdr.commands(["--cpis", "1"]),
        "apart": lambda: sdr.commands([], []),
        "one": lambda: sdr.commands([]),
        "two": lambda: sdr.commands(["--workers", "2"]),
    }
    seconds = median_seconds(jobs, repeats)
    one, two, apart = (seconds[name] - seconds["start"] for name in ("one", "two", "apart"))
    rate, accuracy = sdr.samples / two / 1e6, str(sdr.accuracy())
    return [
        Figure("sdr, two workers", rate, "MS/s", note=f"{sdr.cpis} CPIs", accuracy=accuracy),
        Figure("Two workers / one", one / two, "×", 1.7),
        Figure("Two separate replays / one", 2 * one / apart, "×"),
    ]
