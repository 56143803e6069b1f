"""MIDAS Blue files of type 1000, which is one series in time."""

import struct
from contextlib import suppress
from pathlib import Path

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding, encoding_of, retyped
from rsfsdr.recordings.recording import (
    Plane,
    Recording,
    Segment,
    Stated,
    file_opener,
    plane_reader,
    whole_frames,
)

_BLOCK = 512
_MOST_KEYWORD_BYTES = 1 << 20
_DTYPES = {b"B": "i1", b"I": "i2", b"L": "i4", b"X": "i8", b"F": "f4", b"D": "f8"}
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}


def read_blue(path: Path, head: bytes, retype: Encoding | None) -> Recording:
    damaged = InputError(f"{path} has a damaged MIDAS Blue header; copy it again.")
    if len(head) < _BLOCK or head[8:12] not in _ORDERS:
        raise damaged
    order, length = _ORDERS[head[4:8]], path.stat().st_size
    detached, block, keywords, start, declared, kind, mode, number = struct.unpack_from(
        order + "I8xIIddicc", head, 12
    )
    (period,) = struct.unpack_from(order + "d", head, 264)
    if detached or kind // 1000 != 1 or mode not in b"CS" or number not in _DTYPES:
        raise InputError(
            f"{path} is a MIDAS Blue file of type {kind} and format {head[52:54]!r}; only type "
            "1000 with its own real or complex samples is read, so convert it to SigMF."
        )
    if not (_BLOCK <= start <= length and 0 <= declared < 2**63):
        raise damaged
    encoding = retyped(encoding_of(_ORDERS[head[8:12]] + _DTYPES[number], mode == b"C"), retype)
    count, notice = whole_frames(int(min(declared, length - start)), encoding.size)
    if declared > length - start:
        notice = f"is cut: it holds {count} of its {int(declared) // encoding.size} samples"
    with path.open("rb") as file:
        file.seek(block * _BLOCK)
        center = _keyword(file.read(min(keywords, _MOST_KEYWORD_BYTES)), b"RF_FREQ", order)
    return Recording(
        str(path),
        encoding,
        1,
        plane_reader([Plane(file_opener(path), encoding.dtype, encoding.parts)]),
        lambda: [Segment(int(start), count, notice=notice)],
        sample_rate=Stated(1 / period) if 1e-15 < period < 1e15 else None,
        center=Stated(center) if 0 < center < 1e15 else None,
        verbatim=True,
    )


def _keyword(keywords: bytes, wanted: bytes, order: str) -> float:
    """The number under a name in the extended header, or 0. A record's value precedes its name."""
    at = 0
    with suppress(struct.error, ValueError, KeyError):
        while True:
            size, overhead, name_size, kind = struct.unpack_from(order + "IHBc", keywords, at)
            end = at + 8 + size - overhead
            if keywords[end : end + name_size] == wanted:
                value = keywords[at + 8 : end]
                if kind == b"A":
                    return float(value.rstrip(b"\0"))
                return float(np.frombuffer(value, order + _DTYPES[kind], 1)[0])
            at += max(size, 8)
    return 0.0
