"""Which type of number some bytes of samples look like."""

import numpy as np
from numpy.typing import NDArray

_FEWEST_WORDS = 256
#: A byte that takes every value equally often has a mean magnitude of 64; a signal is this far off.
_CLEAR_LEVEL = 14


def likely_format(head: bytes) -> str | None:
    """The headerless format that the bytes resemble, or None if they could be anything."""
    words = np.frombuffer(head[: len(head) // 8 * 8], "<u8")
    # Silence looks the same in many formats, and so says nothing.
    words = words[1:][words[1:] != words[:-1]]
    if words.size < 32:
        return None
    if floats := _float_format(words):
        return floats
    data = words.view(np.uint8)
    if _float_format(data.view(">u4").astype("<u4").view("<u8")) == "cf32":
        return "cf32_be"
    if _float_format(words.byteswap()) == "cf64":
        return "cf64_be"
    likely = _integer_format(data.reshape(-1, 4))
    # Read in the wrong order, a word's quiet top byte passes for a number of its own, or nothing.
    if likely in (None, "cs8", "cu8") and data[1::2].any():
        if _integer_format(data.reshape(-1, 2)[:, ::-1].reshape(-1, 4)) == "cs16":
            return "cs16_be"
        if _integer_format(data.reshape(-1, 4)[:, ::-1]) == "cs32":
            return "cs32_be"
    return likely


def _float_format(words: NDArray[np.uint64]) -> str | None:
    doubles = _ordinary(words.view("<f8"))
    if doubles and not (words & np.uint64(0x1FFFFFFF)).any():
        return "cf64"
    if _ordinary(words.view("<f4")):
        return "cf32"
    return "cf64" if doubles else None


def _integer_format(lanes: NDArray[np.uint8]) -> str | None:
    """Of each four bytes, the last is the top of a number in every little-endian format."""
    if len(lanes) < _FEWEST_WORDS or not np.ptp(lanes[:, 2:], axis=0).any():
        return None
    # A quiet signal of one signedness and a clipped one of the other share these four bytes.
    top = lanes[:, 3].view(np.int8)
    telling = top[~np.isin(top, (-128, -1, 0, 127))]
    level = np.abs((telling if telling.size >= 8 else top).astype(np.float64)).mean()
    if abs(level - 64) < _CLEAR_LEVEL:
        return None
    sign = "s" if level < 64 else "u"
    if sign == "s" and (_one_number(lanes[:, 0], lanes[:, 2]) or _busier(lanes[:, 1], lanes[:, 3])):
        return "cs32"
    lower, upper = lanes.reshape(-1, 2).T
    if _entropy(upper) == 0 or max(_entropy(lower), _entropy(upper)) < 2:
        return None
    return f"c{sign}16" if _one_number(lower, upper) else f"c{sign}8"


def _ordinary(numbers: NDArray[np.floating]) -> bool:
    """Integers read as floats are nearly all huge, tiny or NaN; signals are not."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
        ordinary = np.count_nonzero((sizes > 1e-18) & (sizes < 1e12))
    return bool(sizes.size >= 16 and ordinary > 0.9 * sizes.size)


def _one_number(lower: NDArray[np.uint8], upper: NDArray[np.uint8]) -> bool:
    """Whether these are bytes of one number. As bytes of I and of Q they would be equally busy."""
    left_justified = not (lower & 3).any() and (upper & 3).any()
    return bool(left_justified) or _busier(lower, upper)


def _busier(lower: NDArray[np.uint8], upper: NDArray[np.uint8]) -> bool:
    # Near the most that a byte can hold, 8 bits, there is no room for a wide margin.
    bits = _entropy(lower)
    return bits - _entropy(upper) > (0.2 if bits > 7 else 1)


def _entropy(lane: NDArray[np.uint8]) -> float:
    """In bits."""
    counts = np.bincount(lane.ravel())
    shares = counts[counts > 0] / lane.size
    return float(-(shares * np.log2(shares)).sum())
