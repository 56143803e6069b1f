"""Large arrays whose memory is used again once nothing refers to them.

The system takes freed megabytes back at once, and fresh pages cost more than the work on them.
"""

import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64
_MOST_SPARE = 8


class Recycler:
    def __init__(self) -> None:
        self._spare: list[bytearray] = []

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Like ``numpy.empty``, and it starts on a cache line."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = bytearray()
        if len(memory) < size + _CACHE_LINE:
            memory = bytearray(size + _CACHE_LINE)
        # Every view of this array keeps it alive.
        whole = np.frombuffer(memory, dtype=np.uint8)
        weakref.finalize(whole, self._keep, memory).atexit = False
        return whole[-whole.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)

    def _keep(self, memory: bytearray) -> None:
        if len(self._spare) < _MOST_SPARE:
            self._spare.append(memory)
