"""NumPy's ``.npy`` and ``.npz``. Only headers are parsed, so a pickle is never loaded."""

import io
import math
import tokenize
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.recordings.containers import HEAD_BYTES, container_of
from rsfsdr.recordings.encodings import Encoding, encoding_of
from rsfsdr.recordings.recording import (
    Opener,
    Plane,
    Recording,
    Segment,
    array_axes,
    file_opener,
    plane_reader,
)
from rsfsdr.recordings.variables import MOST_VARIABLES, Variable


def read_npy(path: Path, head: bytes) -> Recording:
    shape, encoding, planes = _array(str(path), head, file_opener(path))
    frames, channels, _ = array_axes(str(path), shape)
    last = planes()[-1]
    room, frame = max(path.stat().st_size - last.offset, 0), last.width * encoding.dtype.itemsize
    count = min(frames, room // frame)
    notice = f"is cut: it holds {count} of its {frames} samples" if count < frames else None
    if room > frames * frame:
        notice = "holds more after its first array, which alone is read"
    segments = [Segment(0, count, notice=notice)]
    reader = plane_reader(planes())
    return Recording(str(path), encoding, channels, reader, lambda: segments, may_pair=True)


def npz_variables(path: Path) -> list[Variable]:
    from rsfsdr.recordings.sigmf_archive import members_of

    variables = []
    for member, (opener, _) in islice(members_of(path).items(), MOST_VARIABLES):
        with opener() as file:
            head = file.read(HEAD_BYTES)
        with suppress(InputError):  # text, objects and the like
            variables.append(_variable(member.removesuffix(".npy"), head, opener))
    return variables


def _variable(name: str, head: bytes, opener: Opener) -> Variable:
    shape, encoding, planes = _array(name, head, opener)
    value = None
    if math.prod(shape) == 1 and not encoding.complex:
        with suppress(ValueError):
            value = float(np.frombuffer(head, encoding.dtype, 1, planes()[0].offset)[0])
    return Variable(name, shape, encoding, value, lambda: plane_reader(planes()))


def _array(
    name: str, head: bytes, opener: Opener
) -> tuple[tuple[int, ...], Encoding, Callable[[], list[Plane]]]:
    header = io.BytesIO(head)
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(header) == (1, 0):
                shape, fortran, dtype = np.lib.format.read_array_header_1_0(header)
            else:
                shape, fortran, dtype = np.lib.format.read_array_header_2_0(header)
        if min(shape, default=0) < 0:
            raise ValueError
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, tokenize.TokenError):
        raise InputError(f"{name} has a damaged .npy header; save the array again.") from None
    encoding, offset = _encoding(name, dtype), header.tell()
    if container_of(head[offset:]) == "NumPy" and 0 not in shape:
        raise InputError(f"{name} holds its header twice; save the array again.")

    def planes() -> list[Plane]:
        frames, channels, time_last = array_axes(name, shape)
        if time_last == fortran:
            return [Plane(opener, encoding.dtype, encoding.parts * channels, offset)]
        starts = [offset + channel * frames * encoding.size for channel in range(channels)]
        return [Plane(opener, encoding.dtype, encoding.parts, start) for start in starts]

    return shape, encoding, planes


def _encoding(name: str, dtype: np.dtype[Any]) -> Encoding:
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return encoding_of(f"{dtype.str[0]}f{dtype.itemsize // 2}", True)
    # NumPy has no complex integers, so they are kept as records of two fields.
    paired = len(dtype.names or ()) == 2 and dtype[0] == dtype[1]
    paired = paired and dtype.itemsize == 2 * dtype[0].itemsize
    part = dtype[0] if paired else dtype
    if part.kind not in "iuf" or part.itemsize > 8:
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype!s:.60}"
        raise InputError(f"{name} holds {what}; save an array of numbers, such as complex64.")
    return encoding_of(part, paired)
