"""WAV and RF64.

The header is read here because libsndfile believes its sizes, which are zero after a crash and
wrap at 4 GiB, and passes over the ``auxi`` chunk that holds the centre frequency.
"""

import io
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.containers import container_of
from rsfsdr.recordings.encodings import Encoding, encoding_of
from rsfsdr.recordings.recording import (
    MOST_CHANNELS,
    Plane,
    Reader,
    Recording,
    Segment,
    Stated,
    file_opener,
    guarded,
    plane_reader,
    reshaped,
    whole_frames,
)

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
#: By format tag and bytes per number. 24-bit numbers are widened as they are read.
_DTYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i4",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
_MOST_CHUNKS = 1000
MOST_CHUNK_BYTES = 1 << 16
_GPS_WEEK = 604_800
#: Each chunk's name, with the position and size of its body.
_Chunks = dict[bytes, tuple[int, int]]


@dataclass(frozen=True)
class WavFormat:
    dtype: np.dtype[Any]
    #: Bytes per number in the file.
    width: int
    channels: int
    rate: int

    @classmethod
    def parse(cls, name: str, form: bytes, order: str) -> "WavFormat":
        """From the body of a ``fmt`` chunk."""
        if len(form) < 16:
            raise InputError(f"{name} is WAV without a whole fmt chunk; its header is damaged.")
        tag, channels, rate, _, frame, bits = struct.unpack(order + "HHIIHH", form[:16])
        if tag == _EXTENSIBLE and len(form) >= 26:
            (tag,) = struct.unpack(order + "H", form[24:26])
        if not 0 < channels <= MOST_CHANNELS:
            raise InputError(
                f"{name} claims {channels} channels; 1 to {MOST_CHANNELS} can be read."
            )
        width = max(frame // channels, (bits + 7) // 8)
        if (tag, width) not in _DTYPES:
            raise InputError(
                f"{name} holds {bits}-bit samples in WAV encoding {tag:#x}; convert it to PCM or "
                "float, as with: sox IN.wav -e float OUT.wav"
            )
        return cls(np.dtype(order + _DTYPES[tag, width]), width, channels, rate)

    @property
    def stored(self) -> tuple[np.dtype[Any], int]:
        """The type and the count of the items to read for each frame."""
        return (
            (np.dtype("u1"), 3 * self.channels) if self.width == 3 else (self.dtype, self.channels)
        )


def wav_recording(
    name: str,
    form: WavFormat,
    reader: Reader,
    segments: Callable[[], Iterable[Segment]],
    auxi: bytes | None,
) -> Recording:
    """``reader`` gives the frames as they are stored."""
    return Recording(
        name,
        encoding_of(form.dtype, False),
        form.channels,
        reshaped(reader, lambda packed: _widen(packed, form.dtype)) if form.width == 3 else reader,
        segments,
        sample_rate=Stated(form.rate, 0.999) if form.rate else None,
        center=_center(auxi or b""),
        may_pair=True,
    )


def read_wav(path: Path, retype: Encoding | None) -> Recording:
    name, length = str(path), path.stat().st_size
    with path.open("rb") as file:
        chunks, order, riff_end = _header(path, file, length)
        offset, declared = chunks[b"data"]
        if len(sizes := _body(file, chunks, b"ds64")) >= 16:
            riff_size, declared = struct.unpack("<QQ", sizes[:16])
            riff_end = 8 + riff_size
        size, later = _data_size(file, offset, declared, riff_end, length, order)
        form = WavFormat.parse(name, _body(file, later | chunks, b"fmt "), order)
        auxi = _body(file, later | chunks, b"auxi")
    if retype is not None:
        form = replace(form, dtype=retype.dtype, width=retype.dtype.itemsize)
    frame, reader = (
        form.width * form.channels,
        plane_reader([Plane(file_opener(path), *form.stored)]),
    )
    count, notice = whole_frames(size, frame)
    if size != declared:
        reader = guarded(reader, name, b"WAVEfmt ")
        notice = (
            f"has a header that declares {declared} bytes of samples; reading the {size} that are "
            f"there{', less the last sample, which is cut' if notice else ''}"
        )
    elif b"RIFF" in later:
        notice = "has a second WAV file after its samples, which is not read"

    def segments() -> Iterable[Segment]:
        if b"data" in later and b"RIFF" not in later:
            return _data_chunks(path, offset - 8, order, frame)
        return [Segment(offset, count, notice=notice)]

    clock = "KiwiSDR time stamps" if b"kiwi" in chunks else None
    recording = wav_recording(name, form, reader, segments, auxi)
    return replace(recording, verbatim=form.width != 3, clock=clock)


def _header(path: Path, file: io.BufferedIOBase, length: int) -> tuple[_Chunks, str, int]:
    """The chunks up to the samples, the byte order and the declared end.

    A writer that cannot go back to mend its header may write it again, and the last one counts.
    """
    at, riff = 0, file.read(12)
    for _ in range(_MOST_CHUNKS):
        order = ">" if riff.startswith(b"RIFX") else "<"
        chunks, _ = _walk(file, at + 12, length, order)
        if b"data" not in chunks:
            break
        end = at + 8 + struct.unpack(order + "I", riff[4:8])[0]
        at = file.seek(chunks[b"data"][0])
        if container_of(riff := file.read(12)) != "WAV":
            return chunks, order, end
    raise InputError(f"{path} is a WAV file without a data chunk; its header is damaged.")


def _each_chunk(
    file: io.BufferedIOBase, at: int, length: int, order: str
) -> Iterator[tuple[bytes, int, int, int]]:
    """Name, position and size of the body, and where the next chunk begins."""
    while at + 8 <= length:
        file.seek(at)
        name, size = struct.unpack(order + "4sI", file.read(8))
        if not re.fullmatch(rb"[ -~]{4}", name):
            return
        body, at = at + 8, _padded(file, at + 8 + size, size)
        yield name, body, size, at


def _walk(file: io.BufferedIOBase, at: int, length: int, order: str) -> tuple[_Chunks, bool]:
    """The chunks from ``at`` up to the next samples, and whether nothing else is left over."""
    chunks: _Chunks = {}
    for name, body, size, after in islice(_each_chunk(file, at, length, order), _MOST_CHUNKS):
        chunks.setdefault(name, (body, size))
        if name == b"data":
            return chunks, True
        at = after
    return chunks, at == length


def _data_chunks(path: Path, at: int, order: str, frame: int) -> Iterator[Segment]:
    """A KiwiSDR writes a chunk of samples for each packet, after a chunk with its GPS time."""
    length, start, number, weeks = path.stat().st_size, 0, 0, 0
    time: Decimal | None = None
    last = 0
    with path.open("rb") as file:
        for name, body, size, after in _each_chunk(file, at, length, order):
            at = after
            # The first two times are stale, and a receiver without GPS gives zero.
            if name == b"kiwi" and size == 10 and after <= length and number >= 2:
                file.seek(body)
                seconds, nanoseconds = struct.unpack("<2xII", file.read(10))
                if seconds or nanoseconds:
                    weeks, last = weeks + (seconds < last - _GPS_WEEK // 2), seconds
                    time = weeks * _GPS_WEEK + seconds + Decimal(nanoseconds).scaleb(-9)
            elif name == b"data":
                count, notice = whole_frames(min(size, length - body), frame)
                if notice and after < length:
                    raise InputError(f"{path} has a data chunk that ends within a sample.")
                yield Segment(body, count, start, notice=notice, time=time)
                start, number, time = start + count, number + 1, None
    if at + 8 <= length:
        yield Segment(at, 0, start, notice=f"is damaged at byte {at}, and is read up to there")


def _padded(file: io.BufferedIOBase, end: int, size: int) -> int:
    """A chunk of odd size should be followed by a zero, but not every writer adds it."""
    file.seek(end)
    return end + (size % 2 == 1 and file.read(1) == b"\0")


def _body(file: io.BufferedIOBase, chunks: _Chunks, name: bytes) -> bytes:
    at, size = chunks.get(name, (0, 0))
    file.seek(at)
    return file.read(min(size, MOST_CHUNK_BYTES))


def _data_size(
    file: io.BufferedIOBase, offset: int, declared: int, riff_end: int, length: int, order: str
) -> tuple[int, _Chunks]:
    """The true size of the samples, and the chunks after them."""
    room = length - offset
    if declared > room:
        return room, {}
    size = declared + (room - declared) // 2**32 * 2**32
    end = _padded(file, offset + size, size)
    later, complete = _walk(file, end, length, order)
    # A size that was last brought up to date before a crash is followed by more samples.
    if complete or (later and 0 < size == declared and riff_end > end):
        return size, later
    return room, {}


def _widen(packed: NDArray[np.uint8], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Puts each three bytes at the top of a 32-bit word."""
    shape = (len(packed), packed.shape[1] // 3)
    words = np.zeros((*shape, 4), np.uint8)
    top = slice(0, 3) if dtype.str.startswith(">") else slice(1, 4)
    words[..., top] = packed.reshape(*shape, 3)
    return words.view(dtype)[..., 0]


def _center(auxi: bytes) -> Stated | None:
    # Dropping the zeros turns UTF-16, which SDR Console writes, into ASCII.
    text = auxi.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf \r\n")
    if re.match(rb"<[?A-Za-z]", text):
        match = re.search(rb"RadioCenterFreq\W{1,4}(\d{1,13}(?:\.\d{1,9})?)", text)
        return Stated(float(match[1]), 0.999) if match and float(match[1]) else None
    frequency = int.from_bytes(auxi[32:36], "little") if len(auxi) >= 36 else 0
    return Stated(frequency, 0.999, wraps=True) if 0 < frequency < 2**32 - 1 else None
