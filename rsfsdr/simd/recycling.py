"""Large arrays whose memory is used again once nothing refers to them.

The system takes freed megabytes back at once, and fresh pages cost more than the work on them.
"""

import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE, _HUGE_PAGE = 64, 2 << 20
_MOST_SPARE = 8


class Recycler:
    def __init__(self) -> None:
        self._spare: list[memoryview] = []

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Like ``numpy.empty``, and it starts on a cache line."""
        count = math.prod(shape)
        size = count * np.dtype(dtype).itemsize
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = _aligned(size)
        if len(memory) < size:
            memory = _aligned(size)
        # Every view of this array keeps it alive.
        flat = np.frombuffer(memory, dtype, count)
        weakref.finalize(flat, self._keep, memory).atexit = False
        return flat.reshape(shape)

    def _keep(self, memory: memoryview) -> None:
        if len(self._spare) < _MOST_SPARE:
            self._spare.append(memory)


def _aligned(size: int) -> memoryview:
    """NumPy asks for huge pages for arrays of two or more, but gets them only where they align."""
    unit = _HUGE_PAGE if size > _HUGE_PAGE // 2 else _CACHE_LINE
    room = np.empty(size + 2 * unit, dtype=np.uint8)
    return room[-room.ctypes.data % unit :][:size].data
