"""Memory that forked processes share, through which one hands an object to another."""

import mmap
import os
import pickle
from typing import Any

import numpy as np

#: Arrays of so many bytes are copied once and read in place. Smaller ones go inside the pickle.
_LARGE = 1 << 16
_CACHE_LINE = 64
#: A table of sizes comes first: how many parts there are, and the length of each.
_MOST_PARTS = 511
_TABLE = 8 * (1 + _MOST_PARTS)


class Slot:
    """It grows to fit. The large arrays that ``take`` gives last until the next ``put``."""

    def __init__(self) -> None:
        self._file = os.memfd_create("rsfsdr")
        self._memory = np.empty(0, np.uint8)

    def close(self) -> None:
        os.close(self._file)
        self._memory = np.empty(0, np.uint8)

    def put(self, value: object) -> None:
        parts: list[memoryview] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < _LARGE or len(parts) == _MOST_PARTS - 1:
                return True
            parts.append(buffer.raw())
            return False

        parts.append(memoryview(pickle.dumps(value, 5, buffer_callback=stays_inside)))
        sizes = [part.nbytes for part in parts]
        *starts, end = _starts(sizes)
        if end > self._memory.size:
            # Pages cost nothing until they are written to.
            os.ftruncate(self._file, 2 * end)
            self._map()
        self._memory[:_TABLE].view(np.int64)[: 1 + len(sizes)] = len(sizes), *sizes
        for start, part in zip(starts, parts, strict=True):
            self._memory[start : start + part.nbytes] = np.frombuffer(part, np.uint8)

    def take(self) -> Any:
        if os.fstat(self._file).st_size > self._memory.size:
            self._map()
        table = self._memory[:_TABLE].view(np.int64)
        sizes = table[1 : 1 + table[0]].tolist()
        spans = zip(_starts(sizes), sizes, strict=False)
        *arrays, rest = (self._memory[start : start + size].data for start, size in spans)
        return pickle.loads(rest, buffers=arrays)

    def _map(self) -> None:
        self._memory = np.frombuffer(mmap.mmap(self._file, 0), np.uint8)


def _starts(sizes: list[int]) -> list[int]:
    """Of each part, and of what would come after the last."""
    starts = [_TABLE]
    for size in sizes:
        starts.append(starts[-1] + size + -size % _CACHE_LINE)
    return starts
