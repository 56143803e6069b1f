"""SDRangel's ``.sdriq``: a 32-byte header that ends in its own CRC-32, then I and Q."""

import struct
from pathlib import Path

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding
from rsfsdr.recordings.recording import (
    Plane,
    Recording,
    Segment,
    Stated,
    file_opener,
    plane_reader,
    whole_frames,
)

#: Rate, centre frequency, time, bits per number, filler and CRC.
_HEADER = struct.Struct("<IQQIII")
#: 24-bit numbers lie at the bottom of 32-bit words.
_ENCODINGS = {
    16: Encoding(np.dtype("<i2"), True, 2.0**15),
    24: Encoding(np.dtype("<i4"), True, 2.0**23),
}


def read_sdriq(path: Path, head: bytes) -> Recording:
    rate, center, _, bits, _, _ = _HEADER.unpack_from(head)
    if bits not in _ENCODINGS:
        raise InputError(f"{path} claims {bits}-bit samples, and SDRangel writes 16 or 24.")
    encoding = _ENCODINGS[bits]
    count, notice = whole_frames(path.stat().st_size - _HEADER.size, encoding.size)
    return Recording(
        str(path),
        encoding,
        1,
        plane_reader([Plane(file_opener(path), encoding.dtype, 2)]),
        lambda: [Segment(_HEADER.size, count, notice=notice)],
        sample_rate=Stated(rate, 0.999) if rate else None,
        center=Stated(center, 0.999) if center else None,
    )
