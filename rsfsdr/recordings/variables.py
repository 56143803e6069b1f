"""Files of named arrays: which hold the samples, and which the rate and the frequency."""

import logging
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding
from rsfsdr.recordings.recording import Read, Reader, Recording, Segment, Stated, array_axes

log = logging.getLogger(__name__)

MOST_VARIABLES = 10_000
_RATE_NAMES = ("fs", "samplerate", "samprate", "samplingrate")
_CENTER_NAMES = ("fc", "center", "centerfreq", "centerfrequency", "centrefrequency")
#: Shorter arrays are settings, such as a hop code, unless the user names one.
_FEWEST_SAMPLES = 256
#: The names of I and Q differ in just this, as in rx_i and rx_q.
_PARTS = {"i": "q", "re": "im", "real": "imag", "inphase": "quadrature", "in_phase": "quadrature"}


@dataclass(frozen=True)
class Variable:
    """A numeric array."""

    name: str
    shape: tuple[int, ...]
    encoding: Encoding
    #: The number itself, for a real scalar.
    value: float | None
    reader: Callable[[], Reader]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_variables(path: Path, variables: list[Variable], wanted: str | None) -> Recording:
    chosen = _choose(path, variables, wanted)
    name = f"{path}:{','.join(variable.name for variable in chosen)}"
    frames, channels, _ = array_axes(name, chosen[0].shape)
    readers = [variable.reader() for variable in chosen]
    return Recording(
        name,
        chosen[0].encoding,
        channels * len(chosen),
        readers[0] if len(chosen) == 1 else _side_by_side(readers),
        lambda: [Segment(0, frames)],
        sample_rate=_scalar(variables, _RATE_NAMES),
        center=_scalar(variables, _CENTER_NAMES),
        may_pair=True,
    )


def _choose(path: Path, variables: list[Variable], wanted: str | None) -> list[Variable]:
    """One array, or those of I and of Q."""
    arrays = [variable for variable in variables if variable.size > 1]
    if not arrays:
        raise InputError(f"{path} holds no numeric array; save the samples outside any struct.")
    long = [array for array in arrays if array.size >= _FEWEST_SAMPLES] or arrays
    likely = [array for array in long if array.encoding.complex] or long
    pairs = [[i, q] for i, q in permutations(likely[:64], 2) if _alike(i, q)]
    named = [[i, q] for i, q in pairs if q.name.lower() in _quadrature_names(i.name)]
    if wanted is None:
        choices = named or [[array] for array in likely]
    else:
        pairs = [[i, q] for i, q in permutations(arrays[:64], 2) if _alike(i, q)]
        choices = [one for one in pairs + [[array] for array in arrays] if _names(one) == wanted]
    if len(choices) != 1:
        both = (
            f", or those with I and Q, as in {path}:{_names((named or pairs)[0])}" if pairs else ""
        )
        raise InputError(
            f"{path} holds the arrays {', '.join(array.name for array in arrays[:10])}; name the "
            f"one with the samples, as in {path}:{likely[0].name}{both}"
        )
    if wanted is None and len(arrays) > 1:
        log.info("Reading %s of %s.", _names(choices[0]), path)
    return choices[0]


def _names(arrays: list[Variable]) -> str:
    return ",".join(array.name for array in arrays)


def _alike(i: Variable, q: Variable) -> bool:
    sizes = [[size for size in one.shape if size != 1] for one in (i, q)]
    same_scale = (i.encoding.unit, i.encoding.zero) == (q.encoding.unit, q.encoding.zero)
    return sizes[0] == sizes[1] and same_scale and not (i.encoding.complex or q.encoding.complex)


def _quadrature_names(name: str) -> set[str]:
    return {
        name[: found.start()].lower() + other + name[found.end() :].lower()
        for part, other in _PARTS.items()
        for found in re.finditer(part, name, re.I)
    }


def _side_by_side(readers: list[Reader]) -> Reader:
    """Each channel's I, then its Q."""

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        with ExitStack() as stack:
            reads = [stack.enter_context(one(stop)) for one in readers]

            def read(offset: int, first: int, count: int) -> NDArray[Any]:
                i, q = (one(offset, first, count) for one in reads)
                count = min(len(i), len(q))
                return np.stack([i[:count], q[:count]], axis=-1).reshape(count, 2 * i.shape[1])

            yield read

    return reader


def _scalar(variables: list[Variable], names: tuple[str, ...]) -> Stated | None:
    for variable in variables:
        value = variable.value
        if variable.name.lower().replace("_", "") in names and value and 0 < value < 1e30:
            single = variable.encoding.dtype.itemsize == 4 and variable.encoding.dtype.kind == "f"
            return Stated(value, value * 2**-24 if single else 0.0)
    return None
