"""Pacing and pausing a source whose samples can wait."""

import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace

from rsfsdr.stream.chunks import Chunk, Source

#: Paced samples go out in pieces of this many seconds, however the source cut them.
PIECE = 0.02
#: After falling this far behind the clock, playback carries on instead of racing to catch up.
MOST_LAG = 0.25
#: The latest chunks are kept until they hold so many samples, or are so many.
RECENT_SAMPLES, RECENT_CHUNKS = 65536, 256


class Pacer:
    """Wraps a source. A live one passes through untouched, since its samples will not wait."""

    def __init__(self, source: Source, paced: bool) -> None:
        self.pausable = not source.live
        self._paced = paced and self.pausable
        self.source = replace(source, chunks=self._chunks)
        #: The last chunks that went by, for a look at the samples before anything is done to them.
        self.recent = deque[Chunk]()
        self._held = 0
        self._inner = source
        self._playing = threading.Event()
        self._playing.set()

    @property
    def paused(self) -> bool:
        return not self._playing.is_set()

    def pause(self) -> None:
        if self.pausable:
            self._playing.clear()

    def resume(self) -> None:
        self._playing.set()

    def _chunks(self, stop: threading.Event) -> Generator[Chunk, None, None]:
        with closing(self._inner.chunks(stop)) as chunks:
            for chunk in self._on_time(chunks, stop) if self._paced else chunks:
                while self.paused and not self._playing.wait(0.05):
                    if stop.is_set():
                        return
                self._keep(chunk)
                yield chunk

    def _keep(self, chunk: Chunk) -> None:
        recent = self.recent
        recent.append(chunk)
        self._held += chunk.samples.shape[-1]
        while (rest := self._held - recent[0].samples.shape[-1]) >= RECENT_SAMPLES or (
            len(recent) > RECENT_CHUNKS
        ):
            self._held = rest
            recent.popleft()

    def _on_time(self, chunks: Iterator[Chunk], stop: threading.Event) -> Iterator[Chunk]:
        """Each piece once its samples would have arrived. Lost samples take no time."""
        config = self._inner.config
        rate = config.radio.sample_rate
        due = time.monotonic()
        for chunk in chunks:
            for piece in _pieces(chunk, max(round(PIECE * rate), 1)):
                length = piece.end - piece.start if piece.pulse_time is None else config.pri_samples
                now = time.monotonic()
                due = (due if now - due < MOST_LAG else now) + length / rate
                if stop.wait(max(due - now, 0.0)):
                    return
                yield piece


def _pieces(chunk: Chunk, size: int) -> Iterator[Chunk]:
    length = chunk.end - chunk.start
    if length <= size or chunk.pulse_time is not None:
        yield chunk
        return
    for first in range(0, length, size):
        yield replace(
            chunk,
            samples=chunk.samples[..., first : first + size],
            start=chunk.start + first,
            slipped=chunk.slipped and first == 0,
        )
