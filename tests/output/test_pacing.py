import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rsfsdr.config import load_config
from rsfsdr.output.pacing import Pacer
from rsfsdr.stream.chunks import Chunk, Source

RAMP = np.arange(9600, dtype=np.float32)


def source(live=False):
    """A fifth of a second at 48 kHz, with an hour lost in the middle."""

    def chunks(_stop):
        yield Chunk(RAMP[:5000], 0)
        yield Chunk(RAMP[5000:], 5000 + 48_000 * 3600, slipped=True)

    return Source(load_config("sonar"), chunks, "ramp", live=live)


def test_paced_samples_are_unchanged_and_never_early():
    began, pieces = time.monotonic(), []
    for piece in Pacer(source(), paced=True).source.chunks(threading.Event()):
        pieces.append(piece)
        assert time.monotonic() - began > (piece.samples[-1] + 1) / 48_000 - 1e-3
    assert np.array_equal(np.concatenate([piece.samples for piece in pieces]), RAMP)
    assert [piece.samples[0] for piece in pieces if piece.slipped] == [5000]
    assert {piece.start - int(piece.samples[0]) for piece in pieces} == {0, 48_000 * 3600}


@pytest.mark.parametrize(("release", "count"), [("resume", 2), ("stop", 0)])
def test_a_pause_holds_the_samples_until_a_resume_or_a_stop(release, count):
    pacer, stop = Pacer(source(), paced=False), threading.Event()
    pacer.pause()
    with ThreadPoolExecutor(1) as pool:
        chunks = pool.submit(list, pacer.source.chunks(stop))
        with pytest.raises(TimeoutError):
            chunks.result(0.1)
        pacer.resume() if release == "resume" else stop.set()
        assert len(chunks.result(30)) == count


def test_a_radio_is_neither_paced_nor_paused():
    pacer = Pacer(source(live=True), paced=True)
    pacer.pause()
    assert [chunk.samples.size for chunk in pacer.source.chunks(threading.Event())] == [
        5000,
        4600,
    ]
