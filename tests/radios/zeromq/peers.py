"""The other end of a socket, written from GNU Radio's wire format and not with our own code."""

import struct
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.live import free_endpoint
from rsfsdr.config import load_config
from rsfsdr.radios.zeromq import open_zmq
from tests.recordings.scenes import runs

ROOT = Path(__file__).parents[3]
LOOPBACK = ROOT / "flowgraphs" / "loopback.toml"
#: Long enough for a loaded machine to compile the kernels. Nothing waits so long when all is well.
PATIENCE = 240
#: With these, a CPI is 8000 samples and the code period is 32000.
SMALL = {"waveform.pulses": 8, "waveform.code_period": 4}
PERIOD = 32_000


def config_for(changes=None, **zmq):
    settings = {"endpoint": free_endpoint(), "socket": "pull"} | zmq
    return load_config(LOOPBACK, SMALL | {"zmq": settings} | (changes or {}))


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def ramp(start, count):
    """Sample k is k − j(k + ½), as in the captured messages."""
    k = np.arange(start, start + count)
    return (k - 1j * (k + 0.5)).astype(np.complex64)


def tag(offset, key, value):
    if isinstance(value, tuple):
        content = struct.pack(">BIBQBd", 0x0C, 2, 0x0B, value[0], 4, value[1])
    else:
        content = struct.pack(">Bd", 4, value)
    name = struct.pack(">BH", 2, len(key)) + key.encode()
    return struct.pack("=Q", offset) + name + content + b"\x01"


def tagged(offset, samples, *tags):
    if isinstance(samples, int):
        samples = ramp(offset % 2**20, samples)
    return struct.pack("=HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(tags) + samples.tobytes()


class Background:
    """Collects what ``make(stop)`` yields, in a thread of its own."""

    def __init__(self, make):
        self.items, self.error, self.stop = [], None, threading.Event()
        self._thread = threading.Thread(target=self._run, args=[make], daemon=True)

    def _run(self, make):
        try:
            for item in make(self.stop) or ():
                self.items.append(item)
        except Exception as error:
            self.error = error

    def until(self, condition):
        until(lambda: not self._thread.is_alive() or condition())
        if self.error is not None:
            raise self.error
        assert condition()

    def finish(self):
        self._thread.join(PATIENCE)
        if self.error is not None:
            raise self.error
        assert not self._thread.is_alive()
        return self.items

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *failure):
        self.stop.set()
        self._thread.join(PATIENCE)
        assert not self._thread.is_alive()


class Listener(Background):
    def __init__(self, config):
        super().__init__(open_zmq(config).chunks)

    def samples(self, count):
        self.until(lambda: sum(chunk.end - chunk.start for chunk in self.items) >= count)
        return np.concatenate([chunk.samples for chunk in self.items], axis=-1)

    def runs(self, count):
        """(start, end, slipped) of each unbroken run, however it was cut into chunks."""
        self.samples(count)
        return runs(self.items)
