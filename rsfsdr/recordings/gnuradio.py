"""GNU Radio's file meta sink, with its headers inline or detached in ``NAME.hdr``."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from rsfsdr.errors import InputError
from rsfsdr.recordings import pmt
from rsfsdr.recordings.containers import container_of
from rsfsdr.recordings.encodings import Encoding, encoding_of, retyped
from rsfsdr.recordings.recording import (
    MOST_ARRAY_CHANNELS,
    Plane,
    Recording,
    Segment,
    Stated,
    file_opener,
    plane_reader,
    whole_frames,
)
from rsfsdr.recordings.timestamps import jitter_bound

_HEADER_BYTES = 149
_MOST_EXTRA_BYTES = 1 << 20
_MOST_INTERVALS = 2000
#: By the values of gr_file_types.
_DTYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}


@dataclass(frozen=True)
class _Header:
    encoding: Encoding
    item_size: int
    rate: float
    seconds: int
    fraction: float
    center: float | None
    #: Bytes of the header with its extras, and of the samples that it describes.
    length: int
    size: int


def read_meta_sink(data: Path, detached: Path | None, retype: Encoding | None) -> Recording:
    with (detached or data).open("rb") as file:
        first = _read_header(file, 0, detached or data)
    if first is None:
        raise InputError(f"{detached or data} ends within its first GNU Radio header.")
    encoding = retyped(first.encoding, retype)
    channels, spare = divmod(first.item_size, encoding.size)
    if spare or not 0 < channels <= MOST_ARRAY_CHANNELS:
        raise InputError(
            f"{data} holds items of {first.item_size} bytes, which are not one sample of each of "
            f"up to {MOST_ARRAY_CHANNELS} channels; record it with a vector length of 1."
        )
    plane = Plane(file_opener(data), encoding.dtype, encoding.parts * channels)
    steps = islice(_steps(data, detached, first), _MOST_INTERVALS)
    lags = [lag for *_, lag in steps if lag is not None]
    # A radio's clock can be set back once, but only a host's keeps going back and forth.
    jitter = jitter_bound(lags, 0.25, first.rate) if sum(lag < -0.25 for lag in lags) > 1 else 0.0
    return Recording(
        str(data),
        encoding,
        channels,
        plane_reader([plane]),
        lambda: _segments(data, detached, first, 0.25 + jitter),
        sample_rate=Stated(first.rate),
        may_pair=True,
        verbatim=True,
    )


def _segments(
    data: Path, detached: Path | None, first: _Header, tolerance: float
) -> Iterator[Segment]:
    """A jump in rx_time of more than ``tolerance`` samples is a gap."""
    start = 0
    for header, offset, size, lag in _steps(data, detached, first):
        slipped = False
        if lag is not None and abs(lag) > tolerance:
            slipped = lag < 0 or abs(lag - round(lag)) > 0.25 or tolerance > 0.5
            start += max(round(lag), 0)
        count, notice = whole_frames(size, first.item_size)
        yield Segment(offset, count, start, slipped, center=header.center, notice=notice)
        start += count


def _steps(
    data: Path, detached: Path | None, first: _Header
) -> Iterator[tuple[_Header, int, int, float | None]]:
    """What ``_walk`` gives, and by how many samples the time has jumped, if it has.

    The sink starts a segment at every tag, but moves its time on only at an rx_time tag or a full
    segment. So a time that stands still means nothing, and leaves later ones short by ``behind``.
    """
    behind = count = total = 0
    previous = first
    for header, offset, size in _walk(data, detached):
        kind = (header.encoding, header.item_size)
        if kind != (first.encoding, first.item_size) or not math.isclose(header.rate, first.rate):
            raise InputError(
                f"{data} changes its sample type or its rate ({first.rate:.12g} to "
                f"{header.rate:.12g}) at sample {total}; record each setting in its own file."
            )
        seconds = header.seconds - previous.seconds + (header.fraction - previous.fraction)
        elapsed, lag = seconds * first.rate, None
        if elapsed == 0:
            behind += count
        elif abs(elapsed - count) > 0.25:
            lag, behind = elapsed - count - behind, 0
        yield header, offset, size, lag
        count, previous = size // first.item_size, header
        total += count


def _walk(data: Path, detached: Path | None) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the position and the size of its samples."""
    length, source = data.stat().st_size, detached or data
    at = offset = 0
    with source.open("rb") as file:
        while header := _read_header(file, at, source):
            at += header.length
            offset = offset if detached else at
            size = min(header.size, max(length - offset, 0))
            if size == 0:
                # A size is filled in when its segment ends, so a crash leaves the last one at 0.
                file.seek(at)
                if container_of(file.read(_HEADER_BYTES)) != "GNU Radio":
                    yield header, offset, length - offset
                    return
            yield header, offset, size
            offset += size
            at = at if detached else offset


def _read_header(file: io.BufferedIOBase, at: int, path: Path) -> _Header | None:
    """None where the file ends."""
    file.seek(at)
    data = file.read(_HEADER_BYTES)
    if len(data) < _HEADER_BYTES:
        return None
    try:
        fields: Any = pmt.decode(data)[0]
        seconds, fraction = fields["rx_time"]
        length, size, rate = int(fields["strt"]), int(fields["bytes"]), float(fields["rx_rate"])
        extra = length - _HEADER_BYTES
        if not (0 <= extra <= _MOST_EXTRA_BYTES and size >= 0 and 0 < rate < 1e15):
            raise ValueError
        if not (abs(float(fraction)) < 2**64 and abs(int(seconds)) < 2**64):
            raise ValueError
        if len(extras := file.read(extra)) < extra:
            return None
        return _Header(
            encoding_of(_DTYPES[fields["type"]], fields["cplx"] is True),
            int(fields["size"]),
            rate,
            int(seconds),
            float(fraction),
            _center(extras),
            length,
            size,
        )
    except (ValueError, TypeError, LookupError, OverflowError):
        raise InputError(f"{path} has a damaged GNU Radio header at byte {at}.") from None


def _center(extras: bytes) -> float | None:
    tags = pmt.decode(extras)[0] if extras else None
    center = tags.get("rx_freq") if isinstance(tags, dict) else None
    return float(center) if isinstance(center, int | float) and math.isfinite(center) else None
