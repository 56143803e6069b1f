"""SDRangel's ``.sdriq``: a header, then I and Q.

The header began as a rate, a frequency and a time (20 bytes), gained the bits per number (24), and
then a filler and a CRC-32 (32). Some versions wrote it twice.
"""

import struct
from pathlib import Path

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.recordings.containers import container_of, has_sdrangel_checksum
from rsfsdr.recordings.encodings import Encoding, retyped
from rsfsdr.recordings.recording import (
    Plane,
    Recording,
    Segment,
    Stated,
    file_opener,
    guarded,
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


def read_sdriq(path: Path, head: bytes, retype: Encoding | None) -> Recording:
    offset = 0
    while not offset or container_of(head[offset:]) == "SDRangel":
        header = head[offset : offset + _HEADER.size].ljust(_HEADER.size, b"\0")
        rate, center, _, bits, filler, checksum = _HEADER.unpack(header)
        if has_sdrangel_checksum(header):
            offset += 32
        elif bits not in _ENCODINGS:
            offset, bits = offset + 20, 16
        elif filler or not checksum:
            offset += 24
        else:
            raise InputError(f"{path} has an SDRangel header with a wrong checksum; copy it again.")
    if bits not in _ENCODINGS:
        raise InputError(f"{path} claims {bits}-bit samples, and SDRangel writes 16 or 24.")
    encoding = retyped(_ENCODINGS[bits], retype)
    count, notice = whole_frames(path.stat().st_size - offset, encoding.size)
    reader = plane_reader([Plane(file_opener(path), encoding.dtype, 2)])
    return Recording(
        str(path),
        encoding,
        1,
        guarded(reader, str(path), header[:12]) if rate and center else reader,
        lambda: [Segment(offset, count, notice=notice)],
        sample_rate=Stated(rate, 0.999) if rate else None,
        center=Stated(center, 0.999) if center else None,
        verbatim=True,
    )


def may_have_header(head: bytes) -> bool:
    """Whether the bytes open with a rate and a frequency, whatever follows them."""
    rate, center = struct.unpack_from("<IQ", head.ljust(12, b"\xff"))
    return bool(1e3 <= rate <= 2e8 and 1e3 <= center < 1e11)
