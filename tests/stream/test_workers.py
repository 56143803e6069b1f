"""A stream that several processes share gives what one worker gives."""

import errno
import multiprocessing
import os
import subprocess
import sys
import threading
from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np
import psutil
import pytest

import rsfsdr
from rsfsdr.processes import usable_cores
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.recordings import open_recording, record
from rsfsdr.stream import pipeline
from rsfsdr.stream.chunks import Chunk, Source
from rsfsdr.stream.pipeline import process
from rsfsdr.stream.slots import Slot, take
from rsfsdr.stream.views import Detail
from rsfsdr.stream.workers import FORKS, Workers, started

pytestmark = pytest.mark.skipif(usable_cores() < 2, reason="workers need two cores")
SDR = {"waveform.pulses": 32}


@pytest.fixture(autouse=True)
def always_shared(monkeypatch):
    """From the second CPI on, however quick the machine is."""
    monkeypatch.setattr(pipeline, "_BEGIN_SHARING", 0.0)
    monkeypatch.setattr(pipeline, "_END_SHARING", 0.0)
    monkeypatch.setattr("rsfsdr.stream.workers.usable_cores", lambda: 3)


@pytest.fixture
def handed(monkeypatch):
    """A list with an entry for each job that goes to another process."""
    jobs, put = [], Slot.put

    def counted(slot, value):
        name = put(slot, value)
        jobs.append(name)
        return name

    monkeypatch.setattr(Slot, "put", counted)
    return jobs


def recorded(folder, preset, overrides, cpis=43):
    path = folder / "scene.sigmf-meta"
    source = record(open_loopback(rsfsdr.load_config(preset, overrides), cpis), path, force=False)
    live = list(process(source))
    return path, live


def children():
    return {child.pid for child in multiprocessing.active_children()}


def loss(cpi, cpis, reported):
    return {"at": round(cpi * 64_000), "count": round(cpis * 64_000), "reported": reported}


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("sonar", {}),
        ("paper", {"waveform.pri": 40e-6, "scene.targets.delay": 2e-6}),
        ("retune", {"waveform.pulses": 64, "waveform.slots": 32}),
        ("field", SDR | {"scene.losses": [loss(15.5, 0.3, "never")]}),
        ("sdr", SDR | {"search.clutter": "remove"}),
        ("sdr", SDR | {"scene.losses": [loss(7.9, 0.2, "size"), loss(14, 11, "size")]}),
        ("sdr", SDR | {"scene.losses": [loss(16, 0.1, "event")]}),
        ("sdr", SDR | {"scene.losses": [loss(11.5, 0.1, "event")]}),
        ("sdr", SDR | {"scene.losses": [loss(30, 12, "size")]}),
    ],
    ids=str,
)
def test_the_reports_are_the_same(tmp_path, preset, overrides):
    path, live = recorded(tmp_path, preset, overrides)
    assert len(live) > 40
    for workers in (2, 3):
        assert list(rsfsdr.replay(path, workers=workers)) == live
    assert list(process(open_recording(path), workers=2, cpis=16)) == live[:16]
    later = [list(rsfsdr.replay(path, start_cpi=5, workers=workers)) for workers in (1, 2)]
    assert later[0] == later[1]


def test_a_worker_s_notice_is_given_once(tmp_path, caplog):
    path, _ = recorded(tmp_path, "sdr", SDR | {"scene.targets": []})
    reports = list(rsfsdr.replay(path, None, {"radio.sync": "direct"}, workers=2))
    assert {report.status for report in reports} == {"unsynced"}
    assert caplog.text.count("No lock on the direct path") == 1


def test_a_worker_s_error_reaches_the_caller(tmp_path):
    path, _ = recorded(tmp_path, "sdr", SDR)
    reports = rsfsdr.replay(path, workers=2)
    path.with_suffix(".sigmf-data").unlink()
    with pytest.raises(rsfsdr.RunError, match="Cannot read on"):
        list(reports)


@pytest.mark.parametrize("killed", [False, True])
def test_no_worker_outlives_the_replay_and_a_dead_one_is_an_error(tmp_path, killed):
    config, path, before = rsfsdr.load_config("paper"), tmp_path / "long.cf32", children()
    # More reports than a pipe holds, so the workers cannot finish early.
    np.zeros(8000 * config.cpi_samples, np.complex64).tofile(path)
    reports = rsfsdr.replay(path, config, workers=2)
    next(reports)
    workers = children() - before
    assert len(workers) == 2
    if killed:
        psutil.Process(min(workers)).kill()
        with pytest.raises(rsfsdr.RunError, match="A worker was killed"):
            list(reports)
    reports.close()
    assert not workers & children()


class Views(list):
    show = list.append

    def wants_view(self):
        return Detail.STILL


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("sdr", SDR | {"scene.losses": [loss(3.5, 0.2, "size")]}),
        ("sonar", {}),
        ("retune", {"waveform.pulses": 64, "waveform.slots": 32}),
        (
            "retune",
            {"waveform.pulses": 64, "waveform.slots": 32, "radio.phase_reference": "channel"},
        ),
        ("street", {}),
        ("room", {}),
    ],
    ids=str,
)
def test_frames_that_are_handed_over_give_the_same_reports_and_views(handed, preset, overrides):
    source, views = open_loopback(rsfsdr.load_config(preset, overrides), 12), (Views(), Views())
    alone, shared = (list(process(source, workers=n + 1, viewer=views[n])) for n in (0, 1))
    assert len(handed) >= 10
    assert shared == alone
    assert any(report.detections for report in alone)
    for one, other in zip(*views, strict=True):
        assert one.report == other.report
        assert np.array_equal(one.picture.map.power_db, other.picture.map.power_db)
        assert np.array_equal(one.picture.still, other.picture.still)
        assert np.array_equal(one.echoes, other.echoes)


def test_frames_are_handed_over_only_while_that_pays(handed, monkeypatch):
    source, reports = open_loopback(rsfsdr.load_config("sdr", SDR), 60), []
    monkeypatch.setattr(pipeline, "_BEGIN_SHARING", np.inf)
    for report in process(source, workers=2):
        reports.append(report)
        if report.cpi in (10, 20):
            assert bool(handed) == (report.cpi == 20)
            for name in ("_BEGIN_SHARING", "_END_SHARING"):
                monkeypatch.setattr(pipeline, name, 0.0 if report.cpi == 10 else np.inf)
    # Those in the eight slots are finished.
    assert 9 <= len(handed) <= 21
    assert reports == list(process(source))


def test_a_report_does_not_wait_for_the_next_frame():
    config, seen = rsfsdr.load_config("sdr", SDR), threading.Event()
    samples = rsfsdr.simulate(config, 5)[: 9 * config.cpi_samples // 2]

    def chunks(stop):
        yield Chunk(samples, 0)
        assert seen.wait(60)

    for report in process(Source(config, chunks, "a pipe"), workers=2):
        if report.cpi == 3:
            seen.set()


def test_workers_take_the_config_that_the_radio_settled_after_their_start(handed):
    source = replace(open_loopback(rsfsdr.load_config("sonar"), 6), truth=None)
    with started(2, rsfsdr.load_config("sdr")) as workers:
        assert isinstance(workers, Workers)
        assert list(process(source, workers=workers)) == list(process(source))
    assert handed


def test_a_radio_is_switched_off_when_a_worker_dies():
    config, off, before = rsfsdr.load_config("sdr", SDR), threading.Event(), children()
    samples = rsfsdr.simulate(config)[: config.cpi_samples]

    def chunks(stop):
        try:
            for cpi in count():
                if stop.wait(0.002):
                    return
                yield Chunk(samples, cpi * samples.size)
        finally:
            off.set()

    reports = process(Source(config, chunks, "a radio", live=True), workers=2)
    next(reports)
    psutil.Process(min(children() - before)).kill()
    with pytest.raises(rsfsdr.RunError, match="A worker was killed"):
        list(reports)
    assert off.is_set()
    assert children() == before


def test_workers_end_when_their_parent_is_killed():
    line = "-m rsfsdr run sonar --cpis 1000000 --workers 2 --out -"
    with subprocess.Popen([sys.executable, *line.split()], stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        offspring = psutil.Process(run.pid).children(recursive=True)
        assert sum("resource_tracker" not in str(one.cmdline()) for one in offspring) >= 2
        run.kill()
        # The workers hold the pipe too, so it closes only when they have ended.
        run.communicate(timeout=60)


@pytest.mark.parametrize("viewed", [False, pytest.param(True, marks=pytest.mark.long)])
def test_new_interpreters_give_what_forked_ones_do(tmp_path, monkeypatch, handed, viewed):
    """They take turns at the file, or with a viewer get its frames."""
    path, live = recorded(tmp_path, "sdr", SDR, 12)
    monkeypatch.setattr("rsfsdr.stream.workers.FORKS", False)
    viewer, before = Views() if viewed else None, children()
    assert list(process(open_recording(path), workers=2, viewer=viewer)) == live
    assert len(handed) >= 3
    assert children() == before


@pytest.mark.skipif(sys.platform != "linux", reason="only there can shared memory be too small")
@pytest.mark.parametrize("room", [0, 1])
def test_jobs_that_find_no_shared_memory_are_done_here(tmp_path, monkeypatch, handed, room):
    def reserve(*_):
        if next(calls) >= room:
            raise OSError(errno.ENOSPC, "No space left on device")

    path, live = recorded(tmp_path, "sdr", SDR, 12)
    monkeypatch.setattr(os, "posix_fallocate", reserve)
    for viewer in (None, Views()):
        calls = count()
        assert list(process(open_recording(path), workers=2, viewer=viewer)) == live
    assert len(set(handed)) == 2 * room
    assert not any(os.path.exists(f"/dev/shm/{name}") for name in handed)


def test_a_slot_grows_with_what_it_holds():
    with closing(Slot()) as slot:
        for size in (10, 10**5, 10**6, 10**5):
            values = np.arange(size), np.arange(size + 1.0)
            assert all(map(np.array_equal, take(slot.put(values)), values))


@pytest.mark.skipif(not FORKS, reason="it would take seconds")
def test_another_pool_s_worker_does_all_itself(tmp_path):
    path, live = recorded(tmp_path, "sonar", {}, 3)

    def replay():
        sys.exit(list(rsfsdr.replay(path, workers=2)) != live)

    daemon = multiprocessing.get_context("fork").Process(target=replay, daemon=True)
    daemon.start()
    daemon.join(60)
    assert daemon.exitcode == 0


def test_no_more_workers_start_than_there_are_cores(monkeypatch):
    config, before = rsfsdr.load_config("sonar"), children()
    for cores, forks in ((1, 0), (3, 3)):
        monkeypatch.setattr("rsfsdr.stream.workers.usable_cores", lambda cores=cores: cores)
        with started(8, config):
            assert len(children() - before) == forks
