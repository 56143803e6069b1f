import itertools
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf

from rsfsdr.config import with_overrides
from rsfsdr.errors import InputError, RunError
from rsfsdr.recordings import open_recording, record
from rsfsdr.stream.chunks import Chunk, Source
from tests.recordings.scenes import CONFIG, CPI, REAL, RETUNE, chunks_of, noise, read, read_chunks

pytestmark = pytest.mark.filterwarnings("error")
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and devices")


def source_of(chunks, config=CONFIG):
    return Source(config, lambda stop: (chunk for chunk in chunks), "test", live=True)


def facts(chunks):
    """All that chunks say, sample by sample, so that their sizes do not matter."""
    return [
        (chunk.start + n, chunk.slipped and n == 0, chunk.full_scale, str(chunk.pulse_time))
        for chunk in chunks
        for n in range(chunk.samples.shape[-1])
    ]


def numbered(count=None, size=10):
    """Each sample's value is its number, and every other chunk follows a gap."""
    for n in itertools.islice(itertools.count(), count):
        start = n * size + n // 2 * 7
        yield Chunk(np.arange(start, start + size).astype(np.complex64), start)


def assert_numbered(stem):
    sigmf.fromfile(stem, skip_checksum=True).validate()
    chunks = read_chunks(stem, None)
    for chunk in chunks:
        np.testing.assert_array_equal(chunk.samples, np.arange(chunk.start, chunk.end))
    return sum(chunk.samples.size for chunk in chunks)


@pytest.mark.parametrize(
    ("config", "samples"),
    [(CONFIG, noise()), (REAL, noise().real), (RETUNE, noise(channels=2))],
    ids=["complex", "real", "two channels"],
)
def test_everything_in_a_chunk_is_kept(config, samples, tmp_path):
    samples[..., 5] = np.nan
    marks = [
        {"start": 2**53 + 1},
        {"start": 2**53 + 3201, "full_scale": 0.75},
        {"start": 2**53 + 6401, "full_scale": 0.75, "slipped": True},
        {"start": 2**53 + 20_000},
    ]
    parts = np.split(samples, 4, axis=-1)
    live = [Chunk(part, **mark) for part, mark in zip(parts, marks, strict=True)]
    tee = record(source_of(live, config), tmp_path / "x")
    assert (chunks_of(tee), tee.live) == (live, True)
    replay = open_recording(tmp_path / "x")
    assert (replay.config, replay.truth) == (config, None)
    assert facts(chunks_of(replay)) == facts(live)
    np.testing.assert_array_equal(read(tmp_path / "x", None), samples, strict=True)
    theirs = sigmf.fromfile(tmp_path / "x")
    theirs.validate()
    np.testing.assert_array_equal(theirs[:].T, samples)
    assert sorted(os.listdir(tmp_path)) == ["x.sigmf-data", "x.sigmf-meta"]


@pytest.mark.parametrize(
    "clock", [lambda k: 1e9 + k / 7, lambda k: math.nan], ids=["clock", "none"]
)
@pytest.mark.parametrize("size", [800, 200])
def test_host_paced_pulses_stay_one_chunk_each(clock, size, tmp_path):
    live = [Chunk(noise(size, 2, k), 800 * k, pulse_time=clock(k)) for k in range(16)]
    chunks_of(record(source_of(live, RETUNE), tmp_path / "x"))
    replay = open_recording(tmp_path / "x")
    assert (len(chunks_of(replay)), replay.cpis) == (16, 2)
    assert facts(chunks_of(replay)) == facts(live)
    assert "NaN" not in (tmp_path / "x.sigmf-meta").read_text()


def test_chunks_without_samples_keep_their_news(tmp_path):
    nothing = noise(0)
    live = [Chunk(noise(), 0), Chunk(nothing, 2 * CPI, True), Chunk(noise(5), 2 * CPI)]
    chunks_of(record(source_of([*live, Chunk(nothing, 5 * CPI)]), tmp_path / "x"))
    found = [(chunk.start, chunk.end, chunk.slipped) for chunk in read_chunks(tmp_path / "x", None)]
    assert found == [(0, 2 * CPI, False), (2 * CPI, 2 * CPI + 5, True), (5 * CPI, 5 * CPI, False)]


def test_the_calibration_travels_with_the_recording(tmp_path, caplog):
    table = {"sample_rate": 20e6, "center": 5.8e9, "hopping": "digital", "origin": "start"}
    gains = {"gain_db": [n / 70 for n in range(32)], "phase_deg": [n / 3 for n in range(32)]}
    table |= gains | {"delay": 1e-6 / 3, "carriers": CONFIG.carriers.tolist()}
    config = with_overrides(CONFIG, {"calibration": table})
    chunks_of(record(source_of([Chunk(noise(), 0)], config), tmp_path / "x"))
    assert open_recording(tmp_path / "x").config.calibration == config.calibration
    assert open_recording(tmp_path / "x", CONFIG).config.calibration is None
    assert "calibration" in caplog.text


def test_metadata_is_whole_after_every_chunk_and_seldom_rewritten(tmp_path):
    meta, sizes = tmp_path / "x.sigmf-meta", set()
    for n, chunk in enumerate(record(source_of(numbered(900)), meta).chunks(threading.Event())):
        last = json.loads(meta.read_text())["captures"][-1]
        assert last["core:global_index"] + 10 * n - last["core:sample_start"] == chunk.start
        sizes.add(meta.stat().st_size)
    assert 2 < len(sizes) < 6  # 40 kB of captures, with the room doubling from 5 kB
    assert assert_numbered(meta) == 9000


RECORDER = """
import resource, sys, threading
from rsfsdr.errors import RunError
from rsfsdr.recordings import record
from rsfsdr.config import load_config
from rsfsdr.stream.chunks import Chunk, Source
import numpy as np

def chunks(stop):
    for n in range(10**6):
        start = n * (size + 7)
        yield Chunk(np.arange(start, start + size).astype(np.complex64), start)

size, limit = int(sys.argv[2]), int(sys.argv[3])
source = Source(load_config("paper"), chunks, "test")
resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
try:
    for _ in record(source, sys.argv[1]).chunks(threading.Event()):
        pass
except RunError as error:
    sys.exit(str(error))
"""


def start_recorder(stem, size, limit):
    command = [sys.executable, "-B", "-c", RECORDER, stem, str(size), str(limit)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


@posix
def test_kill_9_leaves_a_true_recording(tmp_path):
    data = tmp_path / "x.sigmf-data"
    with start_recorder(tmp_path / "x", 1000, 2**27) as recorder:
        while recorder.poll() is None and not (data.exists() and data.stat().st_size > 10**6):
            time.sleep(0.002)
        recorder.kill()
    assert recorder.returncode == -signal.SIGKILL
    assert assert_numbered(tmp_path / "x") == data.stat().st_size / 8


@posix
@pytest.mark.parametrize("size", [1000, 4], ids=["samples fill it", "metadata fills it"])
def test_no_more_room_leaves_every_whole_write(size, tmp_path):
    with start_recorder(tmp_path / "x", size, 50_001) as recorder:
        message = recorder.communicate(timeout=120)[1]
    count = assert_numbered(tmp_path / "x")
    assert count == 6000 if size == 1000 else 1000 < count < 6000
    assert f"holds the first {count} samples" in message
    assert sorted(os.listdir(tmp_path)) == ["x.sigmf-data", "x.sigmf-meta"]


@posix
def test_a_full_disk_is_a_run_error_and_releases_the_source(tmp_path):
    closed = []

    def chunks(stop):
        try:
            yield from numbered()
        finally:
            closed.append(True)

    (tmp_path / "x.sigmf-data").symlink_to("/dev/full")
    with pytest.raises(RunError, match="No space left"):
        chunks_of(record(Source(CONFIG, chunks, "test"), tmp_path / "x", force=True))
    assert closed


@pytest.mark.parametrize("existing", ["x.sigmf-meta", "x.sigmf-data"])
def test_nothing_is_overwritten_without_force_or_without_samples(existing, tmp_path):
    source = source_of([Chunk(noise(), 0)])
    early = record(source, tmp_path / "x")
    (tmp_path / existing).write_text("precious")
    with pytest.raises(InputError, match="--force"):
        record(source, tmp_path / "x")
    with pytest.raises(RunError, match="exists"):
        chunks_of(early)
    chunks_of(record(source_of([]), tmp_path / "x", force=True))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    chunks_of(record(source, tmp_path / "x", force=True))
    np.testing.assert_array_equal(read(tmp_path / "x"), noise())


@pytest.mark.parametrize(
    ("name", "words"),
    [("-", "cannot name"), ("no/x", "no folder"), ("x.wav", "x.sigmf-meta"), ("old.sigmf", "hide")],
)
def test_names_that_cannot_be_recorded_to(name, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.sigmf").touch()
    with pytest.raises(InputError, match=words):
        record(source_of([]), name, force=True)
