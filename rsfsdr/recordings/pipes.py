"""Standard input and named pipes: bare samples, or a WAV stream."""

import io
import logging
import os
import re
import select
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.containers import HEAD_BYTES, container_of, why_not_samples
from rsfsdr.recordings.raw import doubt, encoding_named, format_of
from rsfsdr.recordings.recording import Read, Reader, Recording, Segment, whole_frames
from rsfsdr.recordings.wav import MOST_CHUNK_BYTES, WavFormat, wav_recording

log = logging.getLogger(__name__)

#: A writer that cannot know the length declares about 2 or 4 GiB, as sox and arecord do, or 0.
_ENDLESS = 0x7F00_0000
_BLOCK = 1 << 20


def read_pipe(path: Path | None, format_: str | None) -> Recording:
    """With a format, nothing is read until the stream starts. Without, a WAV header is awaited."""
    name = "standard input" if path is None else str(path)
    format_ = format_ or (None if path is None else format_of(path))
    if path is None and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError(
            "Nothing is piped to standard input; pipe in WAV or samples of a --format, or name a "
            "file."
        )
    if format_ is None:
        return _read_wav_stream(name, path)
    encoding = encoding_named(format_)

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        with _frames(_Bytes(path), name, encoding.dtype, encoding.parts, format_)(stop) as read:
            yield read

    return Recording(name, encoding, 1, reader, lambda: [Segment(0, None)], headerless=True)


def _read_wav_stream(name: str, path: Path | None) -> Recording:
    stream = _WavBytes(path, name)
    try:
        stream.read_header()
        form = WavFormat.parse(name, stream.chunks.get(b"fmt ", b""), stream.order)
    except BaseException:
        stream.close()
        raise
    reader = _frames(stream, name, *form.stored, None)
    return wav_recording(name, form, reader, lambda: [Segment(0, None)], stream.chunks.get(b"auxi"))


class _Bytes:
    """Reads forwards only, and gives up waiting when asked to stop."""

    def __init__(self, path: Path | None) -> None:
        self.stop, self._own = threading.Event(), path is not None
        self._file: Any = sys.stdin.buffer if path is None else _open_at_once(path)
        #: Bytes that were looked at, and are still to be taken.
        self._ahead = b""
        try:
            select.select([self._file], [], [], 0)
            self._can_wait = True
            if path is None:
                self._file = io.FileIO(self._file.fileno(), closefd=False)
        except (OSError, ValueError):  # a pipe on Windows, or a stream in memory
            self._can_wait = False

    def close(self) -> None:
        if self._own:
            self._file.close()

    def take(self, size: int) -> NDArray[np.uint8]:
        """The next bytes of samples."""
        return self._next(size)

    def _next(self, size: int) -> NDArray[np.uint8]:
        data, filled = np.empty(size, np.uint8), min(size, len(self._ahead))
        data[:filled], self._ahead = list(self._ahead[:filled]), self._ahead[filled:]
        while filled < size and not self.stop.is_set():
            if self._can_wait and not select.select([self._file], [], [], 0.1)[0]:
                continue
            got = self._file.readinto(data[filled:].data)
            if got == 0:
                break
            filled += got or 0
        return data[:filled]

    def _peek(self, size: int) -> bytes:
        data = self._next(size).tobytes()
        self._ahead = data + self._ahead
        return data


def _open_at_once(path: Path) -> io.FileIO:
    """A plain open waits for the pipe's writer, where no request to stop can reach it."""
    return io.FileIO(os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)))


class _WavBytes(_Bytes):
    """The contents of the data chunks alone."""

    def __init__(self, path: Path | None, name: str) -> None:
        super().__init__(path)
        self._name, self.order = name, "<"
        self.chunks: dict[bytes, bytes] = {}
        #: What is left of this data chunk, or None if it lasts to the end.
        self._left: int | None = 0
        self._odd = False

    def read_header(self) -> None:
        if container_of(self._peek(12)) != "WAV":
            if reason := why_not_samples(self._peek(512)):
                advice = "; give the file by its name" * bool(container_of(self._peek(512)))
                raise InputError(f"What comes on {self._name} {reason}{advice}.")
            raise InputError(
                f"Give the type of the samples on {self._name}, as in --format cf32 or cu8."
            )
        while container_of(self._peek(12)) == "WAV":  # some writers send it twice
            self.order = ">" if self._next(12).tobytes().startswith(b"RIFX") else "<"
            if not self._find_data():
                raise InputError(f"The WAV header on {self._name} has no data chunk.")
        if b"kiwi" in self.chunks:
            log.warning("The times on %s are not checked for losses; name the file.", self._name)

    def _find_data(self) -> bool:
        while len(header := self._peek(8)) == 8 and re.fullmatch(rb"[\w ]{4}", header[:4]):
            name, size = struct.unpack(self.order + "4sI", self._next(8).tobytes())
            if name in (b"RIFF", b"RIFX", b"RF64"):
                raise InputError(f"A second WAV file follows on {self._name}; replay each alone.")
            if name == b"data":
                self._left, self._odd = size if 0 < size < _ENDLESS else None, size % 2 == 1
                return True
            body = self._next(min(size, MOST_CHUNK_BYTES)).tobytes()
            if name in (b"fmt ", b"auxi", b"kiwi"):
                self.chunks[name] = body
            rest = size - len(body)
            while rest and (skipped := self._next(min(rest, _BLOCK)).size):
                rest -= skipped
            self._skip_padding(size % 2 == 1)
        return False

    def _skip_padding(self, odd: bool) -> None:
        if odd and self._peek(1) == b"\0":
            self._next(1)

    def take(self, size: int) -> NDArray[np.uint8]:
        parts = [np.empty(0, np.uint8)]
        while size:
            if self._left == 0:
                self._skip_padding(self._odd)
                if not self._find_data():
                    self._left = None  # the size was out of date, or the stream is over
            parts.append(self._next(size if self._left is None else min(size, self._left)))
            if not parts[-1].size:
                break
            size -= parts[-1].size
            if self._left is not None:
                self._left -= parts[-1].size
        return np.concatenate(parts)


def _frames(
    stream: _Bytes, name: str, dtype: np.dtype[Any], width: int, format_: str | None
) -> Reader:
    """Frames of ``width`` numbers. Bare samples, which have a ``format_``, are checked first."""
    frame, position = dtype.itemsize * width, 0

    def take(size: int) -> NDArray[np.uint8]:
        nonlocal position
        data = stream.take(size)
        if position == 0:
            head = data[:HEAD_BYTES].tobytes()
            if reason := why_not_samples(head):
                advice = "; give the file by its name" if container_of(head) else ""
                if container_of(head) == "WAV":
                    advice = "; leave out --format"
                raise InputError(f"What comes on {name} {reason}{advice}.")
            if format_ is not None:
                doubt(name, encoding_named(format_), head)
        position += data.size
        return data

    def read(offset: int, first: int, count: int) -> NDArray[Any]:
        while (ahead := first * frame - position) > 0 and take(min(ahead, _BLOCK)).size:
            pass
        data = take(count * frame)
        count, notice = whole_frames(data.size, frame)
        if notice and not stream.stop.is_set():
            log.warning("%s %s.", name, notice)
        return data[: count * frame].view(dtype).reshape(count, width)

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        stream.stop = stop
        try:
            yield read
        finally:
            stream.close()

    return reader
