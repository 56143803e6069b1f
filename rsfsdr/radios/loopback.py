"""The simulator as a radio."""

import threading
from collections.abc import Generator

from rsfsdr.config import Config
from rsfsdr.simulator import Capture, truth_of
from rsfsdr.stream.chunks import Chunk, Source


def open_loopback(config: Config, cpis: int | None = None) -> Source:
    """The config's scene for ``cpis`` CPIs and their spill, or for ever."""
    capture = Capture(config)
    end = None if cpis is None else capture.length(cpis)

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        for piece in capture.pieces(end=end):
            if stop.is_set():
                return
            yield Chunk(piece.samples, piece.start, piece.slipped, capture.full_scale)

    return Source(config, chunks, "loopback", cpis=cpis, truth=truth_of(config))
