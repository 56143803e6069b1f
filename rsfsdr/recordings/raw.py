"""Headerless files and pipes."""

import io
import logging
import os
import select
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding, encoding_of
from rsfsdr.recordings.names import is_gqrx
from rsfsdr.recordings.recording import (
    Plane,
    Read,
    Recording,
    Segment,
    file_opener,
    plane_reader,
    whole_frames,
)
from rsfsdr.recordings.sniffing import HEAD_BYTES, container_of, likely_format

log = logging.getLogger(__name__)

FORMATS = {
    "cf32": encoding_of("<f4", True),
    "cf64": encoding_of("<f8", True),
    "cs32": encoding_of("<i4", True),
    "cs16": encoding_of("<i2", True),
    "cu16": encoding_of("<u2", True),
    "q11": Encoding(np.dtype("<i2"), True, 2048),
    "cs8": encoding_of("i1", True),
    "cu8": Encoding(np.dtype("u1"), True, 128, 127.5),
    "f32": encoding_of("<f4", False),
    "f64": encoding_of("<f8", False),
    "s16": encoding_of("<i2", False),
    "s8": encoding_of("i1", False),
    "u8": encoding_of("u1", False),
}
#: Other programs' names. Universal Radio Hacker counts the bits of I and Q together.
_ALIASES = {
    "cf32": ("fc32", "cfile", "complex", "complex64", "32fc"),
    "cf64": ("fc64", "complex128"),
    "cs32": ("sc32", "c32", "ci32"),
    "cs16": ("sc16", "c16", "ci16", "complex32s"),
    "cu16": ("complex32u",),
    "q11": ("sc16q11",),
    "cs8": ("sc8", "c8", "ci8", "complex16s"),
    "cu8": ("uc8", "complex16u"),
}
_NAMES = {name: name for name in FORMATS} | {
    alias: name for name, aliases in _ALIASES.items() for alias in aliases
}
#: Extensions that are used for samples of every type.
VAGUE_EXTENSIONS = (".raw", ".bin", ".dat", ".iq")


def format_named(text: str) -> str:
    name = _NAMES.get(text.lower().lstrip(".").removesuffix("_le"))
    if name is None:
        raise InputError(f"--format {text!r} is not known; use one of {', '.join(FORMATS)}.")
    return name


def format_of(path: Path) -> str | None:
    """The format that a file's name gives."""
    return _NAMES.get(path.suffix.lower()[1:], "cf32" if is_gqrx(path.name) else None)


def read_raw(path: Path, format_: str | None, head: bytes) -> Recording:
    format_ = format_ or format_of(path)
    if format_ is None:
        likely = likely_format(head)
        hint = f"it looks like --format {likely}" if likely else "give it with --format"
        raise InputError(
            f"The name of {path} does not say the type of its samples; {hint} "
            f"(the choices are {', '.join(FORMATS)})."
        )
    _doubt(str(path), format_, head)
    encoding = FORMATS[format_]
    count, notice = whole_frames(path.stat().st_size, encoding.size)
    reader = plane_reader([Plane(file_opener(path), encoding.dtype, encoding.parts)])
    return Recording(str(path), encoding, 1, reader, lambda: [Segment(0, count, notice=notice)])


def read_pipe(path: Path | None, format_: str | None) -> Recording:
    """Standard input, or a named pipe. Nothing is read until the stream starts."""
    name = "standard input" if path is None else str(path)
    format_ = format_ or (None if path is None else format_of(path))
    if format_ is None:
        raise InputError(f"Give the type of the samples on {name}, as in --format cf32 or cu8.")
    if path is None and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError("Nothing is piped to standard input; pipe samples in, or name a file.")

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        opened = nullcontext(sys.stdin.buffer) if path is None else _open_at_once(path)
        with opened as file:
            yield _Pipe(file, name, format_, stop).read

    return Recording(name, FORMATS[format_], 1, reader, lambda: [Segment(0, None)])


def _open_at_once(path: Path) -> io.FileIO:
    """A plain open waits for the pipe's writer, where no request to stop can reach it."""
    return io.FileIO(os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)))


def _doubt(name: str, format_: str, head: bytes) -> None:
    likely, stated = likely_format(head), FORMATS[format_]
    if likely is None:
        return
    fits = FORMATS[likely].dtype == stated.dtype
    if fits and format_ == "q11":
        numbers = np.frombuffer(head[: len(head) // 2 * 2], "<i2")
        fits = numbers.min() >= -2048 and numbers.max() <= 2048
    if not fits:
        log.warning(
            "The samples of %s do not look like %s; try --format %s.", name, format_, likely
        )


class _Pipe:
    """Reads forwards only, and gives up waiting when asked to stop."""

    def __init__(self, file: Any, name: str, format_: str, stop: threading.Event) -> None:
        self._file, self._name, self._format, self._stop = file, name, format_, stop
        self._position = 0
        try:
            select.select([file], [], [], 0)
            self._file, self._can_wait = io.FileIO(file.fileno(), closefd=False), True
        except (OSError, ValueError):  # a pipe on Windows, or a stream in memory
            self._can_wait = False

    def read(self, offset: int, first: int, count: int) -> NDArray[Any]:
        encoding = FORMATS[self._format]
        while (ahead := first * encoding.size - self._position) > 0:
            if not self._take(min(ahead, 1 << 20)).size:
                break
        data = self._take(count * encoding.size)
        count, notice = whole_frames(data.size, encoding.size)
        if notice and not self._stop.is_set():
            log.warning("%s %s.", self._name, notice)
        return data[: count * encoding.size].view(encoding.dtype).reshape(count, encoding.parts)

    def _take(self, size: int) -> NDArray[np.uint8]:
        data, filled = np.empty(size, np.uint8), 0
        while filled < size and not self._stop.is_set():
            if self._can_wait and not select.select([self._file], [], [], 0.1)[0]:
                continue
            got = self._file.readinto(data[filled:].data)
            if got == 0:
                break
            filled += got or 0
        if self._position == 0:
            head = data[: min(filled, HEAD_BYTES)].tobytes()
            if container := container_of(head):
                raise InputError(
                    f"There is a {container} header on {self._name}, which takes only bare "
                    "samples; give the file by its name."
                )
            _doubt(self._name, self._format, head)
        self._position += filled
        return data[:filled]
