"""One ``street`` recording on a Dask cluster: its speed, its memory, and what more machines give.

With s the seconds for each CPI in the client and the scheduler, and w those in a worker, the two
work side by side, so n workers take max(w/n, s) for each. Start-up comes on top.
"""

import pickle
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import dask
import psutil
from distributed import LocalCluster

from benchmarks.figures import Figure
from benchmarks.memory import MOST_GROWTH
from benchmarks.replays import Recording
from rsfsdr.recordings import open_recording
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.stretches import Stretch, piece_of

#: 64 s of the street, which is 10 GB.
CPIS = 5000
#: The calculation is for an hour, on machines with so many cores like this one's.
CORES = 2
_CLIENT = """
import sys, time
from rsfsdr.cli.main import main
try:
    main()
finally:
    print(time.process_time(), open("/proc/self/status").read())
"""


class Cost(NamedTuple):
    #: Seconds on the clock, and of processor time in the client with the scheduler, and in workers.
    wall: float
    serial: float
    shared: float
    #: The bytes that workers read from files, and the peak MB of the client and of a worker.
    read: float
    client: float
    worker: float


def main(quick: bool = False) -> list[Figure]:
    cpis = 200 if quick else CPIS
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        # As docs/clusters.md advises: the profiler keeps its samples of the last 1000 seconds.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=private,
            local_directory=folder,
        ) as cluster,
    ):
        short, long = (Recording(Path(folder, str(n)), "street", n) for n in (cpis // 10, cpis))
        # The first run on a worker loads its kernels.
        _, little, one = (_replay(cluster, take) for take in (short, short, long))
        cluster.scale(2)
        cluster.wait_for_workers(2)
        _, two = (_replay(cluster, take) for take in (short, long))
        accuracy, began = str(long.accuracy()), time.perf_counter()
        long.commands([])
        alone, returned = time.perf_counter() - began, _returned_bytes(short)
        size = long.data.stat().st_size
    seconds, more = long.config.cpi_seconds, long.cpis - short.cpis
    serial, work = (one.serial - little.serial) / more, one.shared / cpis
    start_up = max(one.wall - one.shared, 0.0)
    figures = [
        Figure(
            "Two workers over one",
            one.wall / two.wall,
            "×",
            at_least=1.7,
            note=f"{two.wall:.1f} s and {one.wall:.1f} s for {cpis} CPIs",
            accuracy=accuracy,
        ),
        Figure("Two workers over one process without Dask", alone / two.wall, "×"),
        *(
            Figure(
                f"Peak memory of the {name}, ten times the length",
                getattr(one, name) / getattr(little, name),
                "×",
                at_most=MOST_GROWTH,
                note=f"{getattr(little, name):.0f} MB, then {getattr(one, name):.0f} MB",
            )
            for name in ("client", "worker")
        ),
        Figure(
            "Serial share: client and scheduler",
            100 * serial / (serial + work),
            "%",
            note=f"{1e3 * serial:.2f} ms a CPI, and {1e3 * work:.1f} ms in a worker",
        ),
        Figure("Bytes read by workers, over the file's", one.read / size, "×"),
        Figure("Reports sent back", returned, "bytes a CPI", note=f"of {size // cpis} read"),
    ]
    for machines in (10, 100):
        each = max(work / (CORES * machines), serial)
        figures.append(
            Figure(
                f"Calculated: an hour on {machines} machines of {CORES} cores",
                start_up + 3600 / seconds * each,
                "s",
                note=f"{work / each:.0f}× one worker, if storage gives "
                f"{one.read / cpis / each / 1e9:.2g} GB/s",
            )
        )
    return figures


def _replay(cluster: LocalCluster, take: Recording) -> Cost:
    """The scheduler runs in this process, which does nothing else meanwhile."""
    workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]

    def counts() -> tuple[float, ...]:
        shared = sum(sum(one.cpu_times()[:2]) for one in workers)
        read = sum(one.io_counters().read_chars for one in workers)
        return time.perf_counter(), time.process_time(), shared, read

    words = ["replay", take.data, "--out", take.data.with_suffix(".jsonl"), "--force"]
    before = counts()
    client = subprocess.run(
        [sys.executable, "-c", _CLIENT, *words, "--scheduler", cluster.scheduler_address],
        capture_output=True,
        text=True,
    )
    wall, scheduler, shared, read = (now - then for now, then in zip(counts(), before, strict=True))
    if client.returncode:
        raise RuntimeError(f"rsfsdr replay ended with status {client.returncode}: {client.stderr}")
    worker = max(_peak(Path(f"/proc/{one.pid}/status").read_text()) for one in workers)
    serial = scheduler + float(client.stdout.split()[0])
    return Cost(wall, serial, shared, read, _peak(client.stdout), worker)


def _peak(status: str) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) / 1024


def _returned_bytes(take: Recording) -> float:
    source = open_recording(take.data)
    piece = piece_of(source, Layout(source.config), Stretch(None, ()))
    return len(pickle.dumps(piece)) / len(piece.reports)
