"""Where jobs run: in this process, in local processes or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from rsfsdr.errors import InputError, RunError, missing_extra
from rsfsdr.interrupts import signals_held

log = logging.getLogger(__name__)

Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_SECONDS = 10.0
#: Jobs handed over at a time: enough for a large cluster, and a bound on the memory they take.
MOST_PENDING = 1024
#: The longest that Ctrl-C waits for the pool.
_HOLD_SECONDS = 0.2


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[futures.Executor | None]:
    """Dask if there is a scheduler, or else so many local workers, by default one per core.

    A single worker is this process, which saves starting Python again; it needs no executor.
    Leaving by an exception, Ctrl-C included, abandons the jobs that have not finished.
    """
    if scheduler is not None:
        if workers is not None:
            raise InputError("--workers counts local processes; leave it out with --scheduler.")
        with _cluster(scheduler) as executor:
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
            done = futures.wait(pending, _HOLD_SECONDS, futures.FIRST_COMPLETED).done
        # The pool has no more use for these, so their locks do not matter.
        for future in done:
            yield pending.pop(future), future.result()


class _Pending(dict[int, Any]):
    """Python 3.11 fails a broken pool's jobs without a lock, while ``submit`` may still add one."""

    def items(self) -> Any:
        return self.copy().items()


@contextmanager
def _processes(count: int) -> Iterator[futures.Executor]:
    # A forked child would inherit the locks of the progress bar's thread.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(count, context, _start_worker, (lifeline,))
    if sys.version_info < (3, 12):
        inside: Any = pool
        inside._pending_work_items = inside._call_queue.pending_work_items = _Pending()
    try:
        yield pool
        pool.shutdown()
    except futures.BrokenExecutor:
        raise RunError(
            "A worker process died, perhaps for want of memory; try fewer --workers."
        ) from None
    finally:
        held.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _start_worker(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it lets go of the pipe, even by being killed."""

    def end_with_parent() -> None:
        try:
            lifeline.recv()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    # The parent has already given the notices about the config.
    logging.getLogger("rsfsdr").addHandler(logging.NullHandler())


@contextmanager
def _cluster(address: str) -> Iterator[futures.Executor]:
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
    with client:
        if not client.nthreads():
            log.warning("The cluster at %s has no workers yet; waiting for some.", address)
        try:
            yield client.get_executor(pure=False)
        except KilledWorker:
            raise RunError("One job has ended several of the cluster's workers in turn.") from None
        except futures.CancelledError:
            raise RunError(f"The Dask scheduler at {address} is gone.") from None
        except ModuleNotFoundError as error:
            raise RunError(f"A worker lacks {error.name}; install rsfsdr on each one.") from None
