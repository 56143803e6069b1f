"""A sweep's values, and the subtraction of its background."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError

#: With fewer frequencies no echo can stand out from a noise that is measured in the same values.
FEWEST_FREQUENCIES = 8
MOST_VALUES = 100_001
MOST_BYTES = 32 << 20
#: Two files have the same frequency if they agree to this share of the usual step.
_SAME = 0.01


@dataclass(frozen=True, eq=False)
class Sweep:
    """Frequencies in hertz, in any order, each with a value and perhaps its time in seconds."""

    frequencies: NDArray[np.float64]
    values: NDArray[np.complex128]
    times: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        if self.values.size > MOST_VALUES:
            raise InputError(
                f"A sweep has {self.values.size} values, over the limit of {MOST_VALUES}; use "
                "fewer, or a column named sweep if they are several."
            )
        for name, column in (("frequency", self.frequencies), ("time", self.times)):
            if column is not None and not (np.abs(column) < 1e18).all():
                raise InputError(f"Every {name} of a sweep must be a finite number under 1e18.")
        if self.duration and self.frequencies.min() < 0:
            raise InputError("A velocity needs the true frequencies, but some are negative.")

    @property
    def duration(self) -> float:
        return 0.0 if self.times is None or not self.times.size else float(np.ptp(self.times))

    @property
    def is_short(self) -> bool:
        return np.unique(self.frequencies).size < FEWEST_FREQUENCIES


def sweep_of(frequencies: ArrayLike, values: ArrayLike, times: ArrayLike | None) -> Sweep:
    """From a user's arrays, which are checked and copied."""
    hertz = _vector(frequencies, "frequencies", "iuf", None).astype(np.float64)
    if times is not None:
        times = _vector(times, "times", "iuf", hertz.size).astype(np.float64)
    return Sweep(hertz, _vector(values, "values", "iufc", hertz.size).astype(np.complex128), times)


def _vector(given: ArrayLike, name: str, kinds: str, size: int | None) -> NDArray[np.generic]:
    try:
        array = np.atleast_1d(np.squeeze(given))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in kinds or array.ndim != 1:
        raise InputError(f"{name} must be one row of {'real ' * ('c' not in kinds)}numbers.")
    if size is not None and array.size != size:
        raise InputError(
            f"There are {size} frequencies but {array.size} {name}; give one for each."
        )
    return array


def without_background(sweeps: Sequence[Sweep], empty: Sequence[Sweep], name: str) -> list[Sweep]:
    """Subtract the mean of the empty scene's values at each frequency."""
    values = np.concatenate([sweep.values for sweep in empty])
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity, so it cannot be subtracted.")
    known, slots, counts = np.unique(
        np.concatenate([sweep.frequencies for sweep in empty]),
        return_inverse=True,
        return_counts=True,
    )
    means = (np.bincount(slots, values.real) + 1j * np.bincount(slots, values.imag)) / counts
    tolerance = _SAME * np.median(np.diff(known)) if known.size > 1 else 0.0
    subtracted = []
    for sweep in sweeps:
        nearest = np.searchsorted((known[1:] + known[:-1]) / 2, sweep.frequencies)
        missing = sweep.frequencies[np.abs(known[nearest] - sweep.frequencies) > tolerance]
        if missing.size:
            raise InputError(
                f"{name} has no value at {with_prefix(missing[0], 'Hz', 10)}; measure the "
                "background at the frequencies of the sweep."
            )
        subtracted.append(replace(sweep, values=sweep.values - means[nearest]))
    return subtracted
