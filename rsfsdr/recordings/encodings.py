"""How numbers in a file stand for samples, with 1.0 as the full scale of integers."""

from dataclasses import dataclass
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
        # Files of 16-bit words often hold a 12-bit converter's counts and do not say so.
        if self.dtype.kind == "i" and self.unit == 2**15 and _piles_up(numbers, -2048, 2047):
            return 2047 / self.unit
        return min(1 - 1 / self.unit, _TWELVE_BIT_TOP)


def encoding_of(dtype: np.dtype[Any] | str, complex_: bool) -> Encoding:
    """The usual encoding: integers span their whole range, and unsigned ones centre on half."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f" or dtype.itemsize > 4:
        return Encoding(dtype, complex_)
    unit = 2.0 ** (8 * dtype.itemsize - 1)
    return Encoding(dtype, complex_, unit, unit if dtype.kind == "u" else 0.0)


def float_rail(values: NDArray[np.float32]) -> float | None:
    """A level just under the rails, if these floats came from a converter that clipped."""
    least, most = float(values.min(initial=0)), float(values.max(initial=0))
    for scale in _FLOAT_SCALES:
        # Drivers scale a little differently: from 126.6/127.4 of it, to 32768/32767.
        rails = [rail for rail in (least, most) if abs(rail) >= 0.99 * scale]
        within = max(most, -least) <= 1.0001 * scale
        if rails and within and np.count_nonzero(np.isin(values, rails)) >= _PILE:
            return 0.99 * scale
    return None


def _piles_up(numbers: NDArray[Any], low: float, high: float) -> bool:
    least, most = numbers.min(initial=0), numbers.max(initial=0)
    if least < low or most > high or (least > low and most < high):
        return False
    return int(np.count_nonzero((numbers == low) | (numbers == high))) >= _PILE
