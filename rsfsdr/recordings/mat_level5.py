"""MAT-files of versions 5 to 7, compressed or not.

``scipy.io.loadmat`` can only load a whole variable, so the elements are walked here.
"""

import functools
import io
import math
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import encoding_of
from rsfsdr.recordings.recording import (
    Opener,
    Plane,
    Reader,
    array_axes,
    file_opener,
    plane_reader,
    reshaped,
)
from rsfsdr.recordings.variables import MOST_VARIABLES, Variable

_MATRIX, _COMPRESSED = 14, 15
_COMPLEX, _LOGICAL = 0x800, 0x200
#: What a variable is, and how it is stored: MATLAB keeps whole doubles in narrower types.
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_STORAGE = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4"], start=1))
_STORAGE |= {9: "f8", 12: "i8", 13: "u8"}
_DAMAGE = (struct.error, KeyError, ValueError, zlib.error)


def level5_variables(path: Path, order: str) -> list[Variable]:
    variables, at, length = [], 128, path.stat().st_size
    with path.open("rb") as file:
        for _ in range(MOST_VARIABLES):
            if at + 8 > length:
                break
            file.seek(at)
            kind, size = struct.unpack(order + "II", file.read(8))
            if at + 8 + size > length:
                raise InputError(f"{path} is cut short within a variable; save or copy it again.")
            if kind == _COMPRESSED:
                variable = _variable(path, functools.partial(_Inflater, path, at + 8), 0, order)
            else:
                variable = _variable(path, file_opener(path), at, order)
            if variable:
                variables.append(variable)
            at += 8 + size
    return variables


def _variable(path: Path, opener: Opener, at: int, order: str) -> Variable | None:
    try:
        with opener() as file:
            kind, body, size, _ = _element(file, at, order)
            if kind != _MATRIX or size == 0:
                return None
            flags, at = _small_element(file, body, order)
            (flag,) = struct.unpack(order + "I", flags[:4])
            if flag & 0xFF not in _CLASSES or flag & _LOGICAL:
                return None
            dimensions, at = _small_element(file, at, order)
            name, at = _small_element(file, at, order)
            shape = struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)
            encoding = encoding_of(_CLASSES[flag & 0xFF], bool(flag & _COMPLEX))
            real, at = _part(file, opener, at, order, shape)
            value = None
            if math.prod(shape) == 1 and not encoding.complex:
                value = float(np.frombuffer(file.read(real.dtype.itemsize), real.dtype, 1)[0])
    except _DAMAGE:
        raise _damaged(path) from None

    def reader() -> Reader:
        frames, channels, time_last = array_axes(f"{path}", shape)
        parts = [real]
        if encoding.complex:
            try:
                with opener() as file:
                    parts.append(_part(file, opener, at, order, shape)[0])
            except _DAMAGE:
                raise _damaged(path) from None
        if time_last:  # MATLAB stores columns, so here the channels are interleaved
            return _interleaving([replace(part, width=channels) for part in parts])
        return plane_reader(
            [
                replace(part, offset=part.offset + channel * frames * part.dtype.itemsize)
                for channel in range(channels)
                for part in parts
            ]
        )

    # MATLAB keeps its own workspace data in an array without a name.
    return Variable(name.decode("latin-1"), shape, encoding, value, reader) if name else None


def _interleaving(parts: list[Plane]) -> Reader:
    """Turns a frame of all the real parts, then all the imaginary ones, into pairs."""
    columns = np.arange(len(parts) * parts[0].width).reshape(len(parts), -1).T.ravel()
    return reshaped(plane_reader(parts), lambda numbers: numbers[:, columns])


def _element(file: io.BufferedIOBase, at: int, order: str) -> tuple[int, int, int, int]:
    """An element's type, the position and size of its body, and where the next one starts."""
    file.seek(at)
    (kind,) = struct.unpack(order + "I", file.read(4))
    if kind >> 16:  # up to four bytes are packed in with their tag
        return kind & 0xFFFF, at + 4, kind >> 16, at + 8
    (size,) = struct.unpack(order + "I", file.read(4))
    return kind, at + 8, size, at + 8 + size + -size % 8


def _small_element(file: io.BufferedIOBase, at: int, order: str) -> tuple[bytes, int]:
    _, _, size, after = _element(file, at, order)
    if size > 1024:
        raise ValueError
    return file.read(size), after


def _part(
    file: io.BufferedIOBase, opener: Opener, at: int, order: str, shape: tuple[int, ...]
) -> tuple[Plane, int]:
    """The real or the imaginary numbers of an array, and where the next element starts."""
    kind, body, size, after = _element(file, at, order)
    dtype = np.dtype(order + _STORAGE[kind])
    if size != math.prod(shape) * dtype.itemsize:
        raise ValueError
    return Plane(opener, dtype, 1, body), after


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is a damaged MAT-file; save or copy it again.")


class _Inflater(io.BufferedIOBase):
    """The zlib stream at an offset of a file, as a file that seeks forwards."""

    def __init__(self, path: Path, offset: int) -> None:
        self._path, self._file = path, path.open("rb")
        self._file.seek(offset)
        self._stream, self._position = zlib.decompressobj(), 0

    def read(self, size: int | None = -1, /) -> bytes:
        data, size = bytearray(), size or 0
        while len(data) < size and not self._stream.eof:
            packed = self._stream.unconsumed_tail or self._file.read(1 << 16)
            try:
                more = self._stream.decompress(packed, size - len(data))
            except zlib.error:
                raise _damaged(self._path) from None
            if not packed and not more:
                break
            data += more
        self._position += len(data)
        return bytes(data)

    def seek(self, position: int, whence: Any = 0, /) -> int:
        while self._position < position and self.read(min(position - self._position, 1 << 18)):
            pass
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()
