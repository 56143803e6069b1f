"""A real Dask scheduler and worker processes, on 127.0.0.1 only and without dashboards."""

import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

from rsfsdr.errors import RunError
from rsfsdr.studies import executors
from tests.stream.takes import TIMED, take

distributed = pytest.importorskip("distributed")

STUDY = "study paper --set waveform.code_period=2 --sweep waveform.step=2e6 --snr 14,30"
# Dask's small status server runs even without a dashboard.
PRIVATE = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=PRIVATE
    ) as started:
        assert started.scheduler_address.startswith("tcp://127.0.0.1:")
        assert started.scheduler.http_server.address == "127.0.0.1"
        yield started


def start_worker(stack, address, name, folder):
    flags = "--no-nanny --no-dashboard --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *flags.split()]
    command += ["--nthreads", "1", "--name", name, "--local-directory", folder]
    worker = stack.enter_context(subprocess.Popen(command, cwd=folder))
    stack.callback(worker.kill)
    return worker


def test_the_numbers_are_the_same_on_a_cluster_that_loses_a_worker(
    cluster, rsfsdr, tmp_path_factory
):
    address, journal = cluster.scheduler_address, Path("far/journal.jsonl")
    elsewhere = tmp_path_factory.mktemp("workers")
    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        doomed = start_worker(stack, address, "doomed", elsewhere)
        study = thread.submit(rsfsdr, f"{STUDY} --trials 200 --out far --scheduler {address}")
        while not (journal.exists() and journal.read_text().count("\n") > 2):
            assert not study.done(), study.result()
            assert doomed.poll() is None
            time.sleep(0.005)
        doomed.kill()
        doomed.wait()
        assert journal.read_text().count("\n") < 21, "the worker was to die midway"
        start_worker(stack, address, "heir", elsewhere)
        assert study.result(timeout=300).status == 0

        for seed, name in enumerate("ab"):
            assert (
                rsfsdr(f"simulate paper --cpis 3 --set scene.seed={seed} --out {name}").status == 0
            )
        assert rsfsdr(f"replay a b --out replayed/ --scheduler {address}").status == 0
        assert rsfsdr("simulate paper --cpis 120 --out c").status == 0
        for flag in ("--cpis 60", "--resume"):
            assert (
                rsfsdr(f"replay c --out replayed/c.jsonl --scheduler {address} {flag}").status == 0
            )

    assert rsfsdr(f"{STUDY} --trials 200 --out near --workers 1").status == 0
    assert Path("far/results.csv").read_text() == Path("near/results.csv").read_text()
    for name in "abc":
        assert Path(f"replayed/{name}.jsonl").read_text() == rsfsdr(f"replay {name} --out -").out


@pytest.mark.long
def test_one_recording_is_split_and_a_lost_worker_costs_only_its_stretch(
    cluster, rsfsdr, tmp_path, tmp_path_factory
):
    # Without leakage there is nothing to watch. This makes 8 stretches.
    keys = {key: value for key, value in TIMED.items() if key != "scene.leakage_db"}
    take(tmp_path, "sdr", keys | {"tracking.enabled": True}, 300)
    address, out = cluster.scheduler_address, Path("far/take.partial.jsonl")
    line, elsewhere = f"replay take --out far/ --scheduler {address}", tmp_path_factory.mktemp("w")
    with ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        doomed = start_worker(stack, address, "doomed", elsewhere)
        replay = thread.submit(rsfsdr, line)
        while not (out.exists() and out.stat().st_size):
            assert not replay.done(), replay.result()
            assert doomed.poll() is None
            time.sleep(0.002)
        doomed.kill()
        doomed.wait()
        assert out.read_text().count("\n") < 250, "the worker was to die midway"
        start_worker(stack, address, "heir", elsewhere)
        assert replay.result(timeout=300).status == 0
        # One may have been finished, and not yet have been fetched.
        done = [one for one in cluster.scheduler.transition_log if one.finish == "memory"]
        assert len({one.key for one in done}) == 8 <= len(done) <= 9
        whole, final = rsfsdr("replay take --out -").out, Path("far/take.jsonl")
        assert final.read_text() == whole

        final.unlink()
        out.write_text(whole[: len(whole) // 9])
        assert rsfsdr(f"{line} --resume --cpis 90").status == 0
        assert final.read_text().splitlines() == whole.splitlines()[:90]


@pytest.mark.parametrize("flag", ["--maps m.h5", "--web", "--realtime", "--workers 2"])
def test_what_cannot_be_split_is_refused(flag, rsfsdr):
    result = rsfsdr(f"replay take --scheduler tcp://127.0.0.1:1 {flag}")
    assert result.status == 2
    assert flag.split()[0] in result.err


def test_a_scheduler_that_goes_away_is_an_error(cluster):
    def wait_for_a_job():
        with executors.open_executor(None, cluster.scheduler_address) as executor:
            list(executors.completed(executor, abs, [1]))

    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(wait_for_a_job)
        while not (cluster.scheduler.tasks or waiting.done()):
            time.sleep(0.01)
        cluster.close()
        with pytest.raises(RunError, match="is gone"):
            waiting.result(timeout=120)


def test_no_scheduler_is_an_error(rsfsdr, monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = rsfsdr(f"{STUDY} --scheduler tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert result.status == 1
    assert "No Dask scheduler answered" in result.err
