"""Random choices that never change between releases, because recordings depend on them.

They come from SHAKE-256, whose output is fixed by a standard, and not from a NumPy generator.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray


def words(label: str, count: int) -> NDArray[np.uint64]:
    """``count`` uniform 64-bit words that depend on ``label`` alone."""
    return np.frombuffer(hashlib.shake_256(label.encode()).digest(8 * count), dtype="<u8")


def permutation(label: str, count: int) -> NDArray[np.intp]:
    """A uniform shuffle of ``range(count)``."""
    return np.argsort(words(label, count), kind="stable")
