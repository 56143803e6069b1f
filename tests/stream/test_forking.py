"""A file that several processes share gives what one worker gives."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import rsfsdr
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.recordings import open_recording, record
from rsfsdr.stream.forking import can_fork
from rsfsdr.stream.pipeline import process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
SDR = {"waveform.pulses": 32}


def recorded(folder, preset, overrides, cpis=43):
    path = folder / "scene.sigmf-meta"
    source = record(open_loopback(rsfsdr.load_config(preset, overrides), cpis), path, force=False)
    live = list(process(source))
    assert can_fork(open_recording(path))
    return path, live


def children():
    own = Path(f"/proc/self/task/{os.getpid()}/children")
    return {int(word) for word in own.read_text().split()}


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
        os.kill(min(workers), signal.SIGKILL)
        with pytest.raises(rsfsdr.RunError, match="A worker was killed"):
            list(reports)
    reports.close()
    assert not workers & children()
