"""The simulator as a radio."""

import logging
import threading
from collections.abc import Generator

from rsfsdr.config import Config
from rsfsdr.simulator import Capture, truth_of
from rsfsdr.stream.chunks import Chunk, Source

log = logging.getLogger(__name__)


def open_loopback(config: Config, cpis: int | None = None) -> Source:
    """The config's scene for ``cpis`` CPIs and their spill, or for ever."""
    capture = Capture(config)
    if config.scene.motion == "repeat" and config.search.clutter == "remove":
        log.warning(
            'With scene.motion = "repeat" targets jump back at each CPI, which clutter removal '
            'can turn into ghosts; use "continuous".'
        )
    end = None if cpis is None else capture.length(cpis)

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        for piece in capture.pieces(end=end):
            if stop.is_set():
                return
            yield Chunk(piece.samples, piece.start, piece.slipped, capture.full_scale)

    return Source(config, chunks, "loopback", cpis=cpis, truth=truth_of(config))
