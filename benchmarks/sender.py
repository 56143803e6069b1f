"""A ZeroMQ sender that plays a loop of samples in real time, with a fault every two seconds."""

import itertools
import random
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import psutil
import scipy.fft
import zmq

from benchmarks.live import Run
from rsfsdr.config import Config
from rsfsdr.radios.zeromq.wire import Items, header
from rsfsdr.recordings.pmt import Unsigned
from rsfsdr.stream.chunks import Samples

#: The stream's headers or tags show these, and nothing but the samples shows the slips.
REPORTED = ("lost messages", "overflow", "stall", "malformed message", "restart")
SLIPS = ("slip of 3 samples", "slip of a PRI", "slip of 1/4 sample", "slip back to the grid")
_MESSAGE_ITEMS = 50_021


class Spell(NamedTuple):
    """A fault, and then unbroken samples, numbered as the receiver should number them."""

    fault: str
    pause: float
    start: int
    end: int
    #: By how many samples all slips so far have delayed the signal.
    late: float


def plan(config: Config, faults: Sequence[str], seconds: float) -> list[Spell]:
    chance, rate = random.Random(1), config.radio.sample_rate
    period = config.code_period * config.cpi_samples
    spacing = min(2.0, seconds / (2 * len(faults)))
    spells: list[Spell] = []
    start, elapsed, late = 0, 0.0, 0.0
    for fault in itertools.chain(["start"], itertools.cycle(faults)):
        pause = spacing * chance.uniform(0.05, 1.5) if fault in ("stall", "restart") else 0.0
        if fault == "restart":
            start = (start // period + 1) * period
        elif fault in ("lost messages", "overflow", "malformed message"):
            # From one sample, which moves the range by 60 σ, to several CPIs.
            start += round(10 ** chance.uniform(0, 6))
        elif fault in SLIPS:
            sign = chance.choice((-1, 1))
            late += (3 * sign, config.pri_samples * sign, 0.25, sign / 2 + 0.25)[SLIPS.index(fault)]
        count = round(spacing * chance.uniform(0.5, 1.5) * rate)
        spells.append(Spell(fault, pause, start, start + count, late))
        start += count
        elapsed += pause + count / rate
        if elapsed >= seconds:
            break
    return spells


def send(config: Config, loop: Samples, spells: list[Spell], address: str, run: Run) -> list[float]:
    """Returns the receiver's resident megabytes, ten times a second."""
    items, rate = Items(config, 1), config.radio.sample_rate
    receiver, megabytes = psutil.Process(run.process.pid), []
    loops = {part: _delayed(loop, part) for part in {spell.late % 1 for spell in spells}}
    socket = _bind(address)
    offset = origin = previous = 0
    try:
        for fault, pause, start, end, late in spells:
            if fault == "restart":
                socket.context.destroy(10_000)
                offset, origin = 0, start
            elif fault != "overflow":
                offset += start - previous
            time.sleep(pause)
            if fault == "restart":
                socket = _bind(address)
            elif fault == "malformed message":
                socket.send(header(offset, {}) + b"odd")
            tags = {}
            if fault in ("start", "restart", "overflow"):
                whole, part = divmod(start - origin, rate)
                tags = {"rx_time": (Unsigned(whole), part / rate), "rx_rate": rate}
            if not socket.poll(60_000, zmq.POLLOUT):
                raise RuntimeError("rsfsdr run does not take samples.")
            began, at = time.monotonic(), start
            while at < end and not run.ended.is_set():
                place = (at - int(late // 1)) % loop.size
                samples = loops[late % 1][place:][: min(_MESSAGE_ITEMS, end - at)]
                if at // (rate / 10) != (at + samples.size) // (rate / 10):
                    megabytes.append(receiver.memory_info().rss / 1e6)
                at += samples.size
                time.sleep(max(began + (at - start) / rate - time.monotonic(), 0))
                socket.send(items.encode(samples, header(offset, tags)), copy=False)
                offset, tags = offset + samples.size, {}
            previous = end
    except zmq.Again:
        # The receiver ends at its last CPI; if it ended sooner, its status or its reports say so.
        pass
    finally:
        socket.context.destroy(1000)
    return megabytes


def _delayed(loop: Samples, samples: float) -> Samples:
    if not samples:
        return loop
    turns = np.exp(-2j * np.pi * samples * scipy.fft.fftfreq(loop.size)).astype(np.complex64)
    return np.asarray(scipy.fft.ifft(scipy.fft.fft(loop) * turns), np.complex64)


def _bind(address: str) -> zmq.Socket[bytes]:
    socket = zmq.Context().socket(zmq.PUSH)
    socket.sndtimeo = 10_000
    socket.bind(address)
    return socket
