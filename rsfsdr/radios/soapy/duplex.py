"""Opening and closing the two streams of a session."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from numpy.typing import NDArray

from rsfsdr.radios.soapy.frontend import Frontend
from rsfsdr.radios.soapy.reader import Reader
from rsfsdr.radios.soapy.rig import Rig
from rsfsdr.radios.soapy.streams import Stream
from rsfsdr.radios.soapy.transmitter import activate, silence
from rsfsdr.radios.soapy.worker import Worker
from rsfsdr.stream.chunks import Chunk

#: Just under the largest value of an 8-bit converter.
_FULL_SCALE = 0.99


@contextmanager
def open_streams(
    rig: Rig, rx: Frontend, block_seconds: float, queued: bool = True
) -> Iterator[tuple[Reader, Stream | None, list[Worker]]]:
    """The running receiver, the transmit stream, and a list for the threads that use them."""
    workers: list[Worker] = []
    streams = ExitStack()
    try:
        receiving, sending = Stream(rx, queued, rx.quirks.array_args * (len(rx.channels) > 1)), None
        streams.callback(receiving.close)
        # A bladeRF 2 takes no gain until its stream is set up.
        rx.apply_gain()
        if rig.tx is not None:
            sending = Stream(rig.tx, queued, "" if rig.timed else rig.tx.quirks.unstamped_tx_args)
            streams.callback(sending.close)
            # First, because Lime calibrates now, which would upset a running receiver.
            activate(sending)
        # Last, because a B210 sets its clock anew when a stream of two channels is set up.
        reader = Reader(receiving, rig.stamp_rate, block_seconds)
        reader.start()
        yield reader, sending, workers
    finally:
        for worker in workers:
            worker.halt.set()
        try:
            for worker in workers:
                worker.finish()
        except BaseException:
            # Closing a stream under a thread that hangs in it would crash the process.
            if rig.tx is not None:
                silence(rig.tx)
            raise
        streams.close()


def chunk_of(rows: NDArray[np.complex64], start: int, pulse_time: float | None = None) -> Chunk:
    samples = rows[0] if len(rows) == 1 else rows
    return Chunk(samples, start, full_scale=_FULL_SCALE, pulse_time=pulse_time)
