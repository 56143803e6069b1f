"""How numbers in a file stand for samples, with 1.0 as the full scale of integers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: The top of a 12-bit converter. In a wider word, left-justified, it clips just short of 1.
_TWELVE_BIT_TOP = 2047 / 2048
#: This many values exactly on a rail that nothing passes are clipping, and not chance.
_PILE = 8
#: Floats hold a converter's output scaled to ±1, or its counts of 8, 12 or 16 bits.
_FLOAT_SCALES = (1, 2**7, 2**11, 2**15)


@dataclass(frozen=True)
class Encoding:
    """A sample is (number − zero) / unit, and a complex one is I followed by Q."""

    dtype: np.dtype[Any]
    complex: bool
    unit: float = 1.0
    zero: float = 0.0

    @property
    def parts(self) -> int:
        return 2 if self.complex else 1

    @property
    def size(self) -> int:
        """Bytes per sample."""
        return self.parts * self.dtype.itemsize

    def decode(self, numbers: NDArray[Any]) -> NDArray[np.float32]:
        """Contiguous float32 is passed on without a copy."""
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.ascontiguousarray(numbers, dtype=np.float32)
        if self.zero:
            values -= np.float32(self.zero)
        if self.unit != 1:
            values *= np.float32(1 / self.unit)
        return values

    def encode(self, values: NDArray[np.float32]) -> NDArray[Any]:
        """``values`` must lie within full scale."""
        if self.dtype.kind == "f":
            return values.astype(self.dtype, order="C")
        return np.rint(values * np.float64(self.unit) + self.zero).astype(self.dtype, order="C")

    def full_scale(self, numbers: NDArray[Any]) -> float | None:
        """The level at which these integers clip."""
        if self.unit == 1:
            return None
        top = min(1 - 1 / self.unit, _TWELVE_BIT_TOP)
        # Words often hold a narrower converter's counts and do not say so.
        rail = _rail(numbers, 1) if self.dtype.kind == "i" else None
        return top if rail is None else min(rail / self.unit, top)


def encoding_of(dtype: np.dtype[Any] | str, complex_: bool) -> Encoding:
    """The usual encoding: integers span their whole range, and unsigned ones centre on half."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f" or dtype.itemsize > 4:
        return Encoding(dtype, complex_)
    unit = 2.0 ** (8 * dtype.itemsize - 1)
    return Encoding(dtype, complex_, unit, unit if dtype.kind == "u" else 0.0)


def retyped(stated: Encoding, wanted: Encoding | None) -> Encoding:
    """A header's encoding, with the type of number that ``--format`` puts in its place."""
    return stated if wanted is None else replace(wanted, complex=stated.complex)


def float_rail(values: NDArray[np.float32]) -> float | None:
    """A level just under the rails, if these floats came from a converter that clipped."""
    least, most = float(values.min(initial=0)), float(values.max(initial=0))
    for scale in _FLOAT_SCALES:
        # Drivers scale a little differently: from 126.6/127.4 of it, to 32768/32767.
        rails = [rail for rail in (least, most) if abs(rail) >= 0.99 * scale]
        within = max(most, -least) <= 1.0001 * scale
        if rails and within and np.count_nonzero(np.isin(values, rails)) >= _PILE:
            return 0.99 * scale
    return _rail(values, 0, (least, most))


def _rail(
    numbers: NDArray[Any], step: int, ends: tuple[float, float] | None = None
) -> float | None:
    """The level at which a converter of any width clipped these numbers, if one did.

    Its rails lie within a ``step`` of ±2ⁿ. A signal's density falls towards its extremes, so a
    rail holds more values than the levels just inside it.
    """
    least, most = ends or (float(numbers.min(initial=0)), float(numbers.max(initial=0)))
    peak = max(most, -least)
    if not 0 < peak < math.inf:
        return None
    scale = 2.0 ** round(math.log2(peak))
    lowest = min(0.99 * scale, scale - step)
    if not lowest <= peak <= 1.0001 * scale:
        return None
    rails = [end for end in (least, most) if abs(end) >= lowest]
    for end in rails:
        outer = numbers[numbers >= 0.8 * end] if end > 0 else numbers[numbers <= 0.8 * end]
        counts = np.unique(outer, return_counts=True)[1][:: -1 if end > 0 else 1]
        if counts.size > 1 and counts[0] >= max(_PILE, 2 * counts[1:16].max()):
            return min(map(abs, rails))
    return None
