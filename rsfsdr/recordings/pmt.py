"""GNU Radio's serialisation of polymorphic types (PMTs): a type byte, then big-endian content.

Booleans, numbers, tuples and dicts are Python's own. Nil, which is also the empty dict, is None; a
symbol is a str; a vector is a list; a uniform vector is a NumPy array; any other pair is a Pair.
"""

import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rsfsdr.errors import InputError

#: These bound the time and the stack that any bytes can cost. A uniform vector is one value.
MOST_VALUES = 50_000
DEEPEST = 64

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL = range(7)
_PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = range(7, 14)
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {_INT32: ">i", _INT64: ">q", _UINT64: ">Q", _DOUBLE: ">d"}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


class PmtError(InputError):
    """The bytes are not a PMT."""


class Pair(NamedTuple):
    car: Any
    cdr: Any


class Unsigned(int):
    """An integer that travels as a uint64, as the seconds of ``rx_time`` must."""


def decode(data: bytes | memoryview, at: int = 0) -> tuple[Any, int]:
    """The value that starts at byte ``at``, and where it ends."""
    reader = Reader(data, at)
    return reader.value(), reader.at


class Reader:
    """Values one after another, which share one allowance of MOST_VALUES."""

    def __init__(self, data: bytes | memoryview, at: int = 0) -> None:
        self._data, self.at = data, at
        self._allowance = MOST_VALUES

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Plain numbers, in the notation of ``struct``."""
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        self._allowance -= 1
        if self._allowance < 0:
            raise PmtError(f"The PMT data holds more than {MOST_VALUES} values.")
        if depth > DEEPEST:
            raise PmtError(f"The PMT data is nested more than {DEEPEST} deep.")
        kind = self._take(1)[0]
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            (number,) = self.unpack(_NUMBERS[kind])
            return Unsigned(number) if kind == _UINT64 else number
        if kind == _COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind == _SYMBOL:
            return str(self._take(self.unpack(">H")[0]), "utf-8", "replace")
        if kind in (_VECTOR, _TUPLE):
            items = [self.value(depth + 1) for _ in range(self.unpack(">I")[0])]
            return items if kind == _VECTOR else tuple(items)
        if kind in (_PAIR, _DICT):
            return self._chain(depth + 1)
        if kind == _UNIFORM:
            return self._uniform()
        raise PmtError(f"The PMT data has an unknown type, {kind:#04x}, at byte {self.at - 1}.")

    def _chain(self, depth: int) -> Any:
        """Pairs linked through their second halves. GNU Radio 3.8 wrote dicts as plain pairs."""
        heads = [self.value(depth)]
        # An entry's value may be a dict itself, and is then no part of this chain.
        while isinstance(heads[0], Pair) and self._peek() in (_PAIR, _DICT):
            self.at += 1
            heads.append(self.value(depth))
        tail = self.value(depth)
        if tail is None and all(isinstance(head, Pair) for head in heads):
            # The newest entry comes first. Keys that Python cannot hash leave plain pairs.
            with suppress(TypeError):
                return dict(reversed(heads))
        for head in reversed(heads):
            tail = Pair(head, tail)
        return tail

    def _uniform(self) -> Any:
        subtype, count, padding = self.unpack(">BIB")
        if subtype >= len(_ELEMENTS):
            raise PmtError(f"The PMT data has an unknown kind of vector, {subtype:#04x}.")
        self._take(padding)
        dtype = np.dtype(_ELEMENTS[subtype])
        elements = self._take(count * dtype.itemsize)
        return np.frombuffer(elements, dtype.newbyteorder(">")).astype(dtype)

    def _peek(self) -> int | None:
        return self._data[self.at] if self.at < len(self._data) else None

    def _take(self, count: int) -> bytes | memoryview:
        if self.at + count > len(self._data):
            raise PmtError(f"The PMT data is cut off at byte {len(self._data)}.")
        self.at += count
        return self._data[self.at - count : self.at]


def encode(value: Any) -> bytes:
    """The bytes that GNU Radio 3.9 and later would write for the value."""
    parts: list[bytes] = []
    _encode(value, parts.append)
    return b"".join(parts)


def _encode(value: Any, put: Callable[[bytes], None]) -> None:
    if value is None or isinstance(value, bool):
        put(bytes([_NIL if value is None else _TRUE if value else _FALSE]))
    elif isinstance(value, int):
        signed = _INT32 if -(2**31) <= value < 2**31 else _INT64
        kind = _UINT64 if isinstance(value, Unsigned) or value >= 2**63 else signed
        put(bytes([kind]) + struct.pack(_NUMBERS[kind], value))
    elif isinstance(value, float):
        put(struct.pack(">Bd", _DOUBLE, value))
    elif isinstance(value, str):
        text = value.encode()
        put(struct.pack(">BH", _SYMBOL, len(text)) + text)
    elif isinstance(value, dict):
        for key, item in reversed(value.items()):
            put(bytes([_DICT, _PAIR]))
            _encode(key, put)
            _encode(item, put)
        put(bytes([_NIL]))
    elif isinstance(value, list | tuple):
        put(struct.pack(">BI", _VECTOR if isinstance(value, list) else _TUPLE, len(value)))
        for item in value:
            _encode(item, put)
    else:
        raise TypeError(f"{type(value).__name__} is not written as a PMT")
