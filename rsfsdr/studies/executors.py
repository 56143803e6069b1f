"""Where jobs run: in this process, in local processes or on a Dask cluster."""

import logging
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from rsfsdr.errors import InputError, RunError, missing_extra
from rsfsdr.interrupts import LONGEST_WAIT, signals_held
from rsfsdr.processes import leave_signals_to_parent, starting_workers
from rsfsdr.processes import usable_cores as usable_cores

log = logging.getLogger(__name__)

Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_SECONDS = 10.0
#: Jobs handed over at a time: enough for a large cluster, and a bound on the memory they take.
MOST_PENDING = 1024
#: Windows waits for 63 things at most, and a pool has two of its own.
_MOST_ON_WINDOWS = 61


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[futures.Executor | None]:
    """Dask if there is a scheduler, or else so many local workers, by default one per core.

    A single worker is this process, which saves starting Python again; it needs no executor.
    Leaving by an exception, Ctrl-C included, abandons the jobs that have not finished.
    """
    if scheduler is not None:
        with open_cluster(scheduler, workers) as (executor, _):
            yield executor
    elif (count := workers or usable_cores()) == 1:
        yield None
    else:
        with _processes(count) as executor:
            yield executor


def completed(
    executor: futures.Executor | None, work: Callable[[Job], Result], jobs: Iterable[Job]
) -> Iterator[tuple[Job, Result]]:
    """Each job with its result, as they finish. A job's exception is raised here."""
    if executor is None:
        yield from ((job, work(job)) for job in jobs)
        return
    waiting, pending = iter(jobs), dict[futures.Future[Result], Job]()
    while True:
        # Interrupted futures can stay locked, and then hang their pool.
        with signals_held():
            for job in islice(waiting, MOST_PENDING - len(pending)):
                pending[executor.submit(work, job)] = job
            if not pending:
                return
            done = futures.wait(pending, LONGEST_WAIT, futures.FIRST_COMPLETED).done
        # The pool has no more use for these, so their locks do not matter.
        for future in done:
            yield pending.pop(future), future.result()


@contextmanager
def _processes(count: int) -> Iterator[futures.Executor]:
    """New interpreters, since a fork would inherit the locks of the progress bar's thread."""
    import loky

    lifeline, held = multiprocessing.Pipe(duplex=False)
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    pool = loky.ProcessPoolExecutor(count, initializer=_start_worker, initargs=(lifeline,))
    try:
        with signals_held(), starting_workers():
            # The first job starts them all.
            pool.submit(int)
        yield pool
    except futures.BrokenExecutor:
        raise RunError(
            "A worker process died, perhaps for want of memory; try fewer --workers."
        ) from None
    finally:
        with signals_held(), lifeline, held:
            pool.shutdown(kill_workers=True)


def _start_worker(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end with it, even if it is killed."""

    def end_with_parent() -> None:
        try:
            lifeline.recv()
        finally:
            os._exit(1)

    leave_signals_to_parent()
    threading.Thread(target=end_with_parent, daemon=True).start()
    # The parent has already given the notices about the config.
    logging.getLogger("rsfsdr").addHandler(logging.NullHandler())


@contextmanager
def open_cluster(
    address: str, workers: int | None = None
) -> Iterator[tuple[futures.Executor, Callable[[], int]]]:
    """Also gives a function that counts the cluster's threads, since workers come and go."""
    if workers is not None:
        raise InputError("--workers counts local processes; leave it out with --scheduler.")
    try:
        from distributed import Client, KilledWorker
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise missing_extra("--scheduler needs Dask", "cluster", '"dask[distributed]"') from None
    try:
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not (host and 0 < port < 65536):
        raise InputError(f"--scheduler should be like tcp://127.0.0.1:8786, not {address!r}.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError):
        raise RunError(
            f"No Dask scheduler answered at {address} within {CONNECT_SECONDS:g} s."
        ) from None

    def threads() -> int:
        try:
            return sum(client.nthreads().values())
        except (OSError, RuntimeError):
            raise futures.CancelledError from None

    with client:
        if not client.nthreads():
            log.warning("The cluster at %s has no workers yet; waiting for some.", address)
        try:
            yield client.get_executor(pure=False), threads
        except KilledWorker:
            raise RunError("One job has ended several of the cluster's workers in turn.") from None
        except futures.CancelledError:
            raise RunError(f"The Dask scheduler at {address} is gone.") from None
        except ModuleNotFoundError as error:
            raise RunError(f"A worker lacks {error.name}; install rsfsdr on each one.") from None
