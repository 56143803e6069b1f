"""What the first bytes of a file look like."""

import numpy as np
from numpy.typing import NDArray

HEAD_BYTES = 1 << 16
#: The standard deviation of a byte that takes every value equally often is 74.
_BUSY_BYTE = 50


def container_of(head: bytes) -> str | None:
    """The format whose header the bytes open with."""
    if head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE":
        return "WAV"
    if head.startswith(b"\x93NUMPY"):
        return "NumPy"
    if head.startswith(b"MATLAB"):
        return "MATLAB"
    if head[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and b"rx_rate" in head[:149]:
        return "GNU Radio"
    return None


def likely_format(head: bytes) -> str | None:
    """The headerless format that the bytes resemble, or None if they could be anything."""
    words = np.frombuffer(head[: len(head) // 8 * 8], "<u8")
    # Silence looks the same in every signed format, and so says nothing.
    words = words[words != 0]
    if words.size < 32:
        return None
    if _ordinary(words.view("<f8")) and not (words & np.uint64(0x1FFFFFFF)).any():
        return "cf64"
    if _ordinary(words.view("<f4")):
        return "cf32"
    if _ordinary(words.view("<f8")):
        return "cf64"
    signed = words.view(np.int8).reshape(-1, 4).astype(np.float64)
    unsigned = signed % 256 - 128
    level, unsigned_level = np.abs(signed[:, 3]).mean(), np.abs(unsigned[:, 3]).mean()
    if min(level, unsigned_level) > _BUSY_BYTE:
        return None
    sign, high = ("s", signed) if level < unsigned_level else ("u", unsigned)
    if sign == "s" and _is_upper(signed[:, 3], signed[:, 1]) and np.ptp(signed[:, 1]) > 1:
        return "cs32"
    return f"c{sign}16" if _is_upper(high[:, 3], signed[:, 2]) else f"c{sign}8"


def _ordinary(numbers: NDArray[np.floating]) -> bool:
    """Integers read as floats are nearly all huge, tiny or NaN; signals are not."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
        ordinary = np.count_nonzero((sizes > 1e-18) & (sizes < 1e12))
    return bool(sizes.size >= 16 and ordinary > 0.9 * sizes.size)


def _is_upper(upper: NDArray[np.float64], lower: NDArray[np.float64]) -> bool:
    """Whether one byte holds the high bits of the other's word, and not a number of its own."""
    only_a_sign = upper.min() >= -1 and upper.max() <= 0 and np.ptp(lower) > 3
    busier = lower.std() > max(1.5 * upper.std(), _BUSY_BYTE)
    return bool(only_a_sign or busier or not lower.any())
