"""NumPy's ``.npy``. Only the header is parsed, so a pickle is never loaded."""

import io
import tokenize
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding, encoding_of
from rsfsdr.recordings.recording import (
    Plane,
    Recording,
    Segment,
    array_axes,
    file_opener,
    plane_reader,
)


def read_npy(path: Path, head: bytes) -> Recording:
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
        raise InputError(f"{path} has a damaged .npy header; save the array again.") from None
    encoding = _encoding(path, dtype)
    frames, channels, time_last = array_axes(str(path), shape)
    offset, opener = header.tell(), file_opener(path)
    if time_last != fortran:
        starts = [offset + channel * frames * encoding.size for channel in range(channels)]
        planes = [Plane(opener, encoding.dtype, encoding.parts, start) for start in starts]
    else:
        planes = [Plane(opener, encoding.dtype, encoding.parts * channels, offset)]
    room = max(path.stat().st_size - planes[-1].offset, 0)
    count = min(frames, room // (planes[-1].width * encoding.dtype.itemsize))
    notice = f"is cut: it holds {count} of its {frames} samples" if count < frames else None
    segments = [Segment(0, count, notice=notice)]
    return Recording(
        str(path), encoding, channels, plane_reader(planes), lambda: segments, may_pair=True
    )


def _encoding(path: Path, dtype: np.dtype[Any]) -> Encoding:
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return encoding_of(f"{dtype.str[0]}f{dtype.itemsize // 2}", True)
    # NumPy has no complex integers, so they are kept as records of two fields.
    paired = len(dtype.names or ()) == 2 and dtype[0] == dtype[1]
    paired = paired and dtype.itemsize == 2 * dtype[0].itemsize
    part = dtype[0] if paired else dtype
    if part.kind not in "iuf" or part.itemsize > 8:
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype!s:.60}"
        raise InputError(f"{path} holds {what}; save an array of numbers, such as complex64.")
    return encoding_of(part, paired)
