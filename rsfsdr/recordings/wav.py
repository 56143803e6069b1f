"""WAV and RF64.

The header is read here because libsndfile believes its sizes, which are zero after a crash and
wrap at 4 GiB, and passes over the ``auxi`` chunk that holds the centre frequency.
"""

import io
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import encoding_of
from rsfsdr.recordings.recording import (
    MOST_CHANNELS,
    Plane,
    Recording,
    Segment,
    Stated,
    file_opener,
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
_MOST_CHUNK_BYTES = 1 << 16
#: Each chunk's name, with the position and size of its body.
_Chunks = dict[bytes, tuple[int, int]]


def read_wav(path: Path) -> Recording:
    length = path.stat().st_size
    with path.open("rb") as file:
        riff = file.read(12)
        order = ">" if riff.startswith(b"RIFX") else "<"
        chunks, _ = _walk(file, 12, length, order)
        if b"data" not in chunks:
            raise InputError(f"{path} is a WAV file without a data chunk; its header is damaged.")
        offset, declared = chunks[b"data"]
        riff_end = 8 + struct.unpack(order + "I", riff[4:8])[0]
        if len(sizes := _body(file, chunks, b"ds64")) >= 16:
            riff_size, declared = struct.unpack("<QQ", sizes[:16])
            riff_end = 8 + riff_size
        size, later = _data_size(file, offset, declared, riff_end, length, order)
        chunks = later | chunks
        form, auxi = _body(file, chunks, b"fmt "), _body(file, chunks, b"auxi")
    dtype, width, channels, rate = _read_format(path, form, order)
    count, notice = whole_frames(size, width * channels)
    if size != declared:
        notice = (
            f"has a header that declares {declared} bytes of samples; reading the {size} that are "
            f"there{', less the last sample, which is cut' if notice else ''}"
        )
    if width == 3:
        bytewise = plane_reader([Plane(file_opener(path), np.dtype("u1"), 3 * channels)])
        reader = reshaped(bytewise, lambda packed: _widen(packed, dtype))
    else:
        reader = plane_reader([Plane(file_opener(path), dtype, channels)])
    return Recording(
        str(path),
        encoding_of(dtype, False),
        channels,
        reader,
        lambda: [Segment(offset, count, notice=notice)],
        sample_rate=Stated(rate, 0.999) if rate else None,
        center=_center(auxi),
        may_pair=True,
    )


def _walk(file: io.BufferedIOBase, at: int, length: int, order: str) -> tuple[_Chunks, bool]:
    """The chunks from ``at`` up to the samples, and whether they end where the file does."""
    chunks: _Chunks = {}
    for _ in range(_MOST_CHUNKS):
        if at + 8 > length:
            break
        file.seek(at)
        name, size = struct.unpack(order + "4sI", file.read(8))
        if not re.fullmatch(rb"[ -~]{4}", name):
            break
        chunks.setdefault(name, (at + 8, size))
        if name == b"data":
            break
        at = _padded(file, at + 8 + size, size)
    return chunks, at == length


def _padded(file: io.BufferedIOBase, end: int, size: int) -> int:
    """A chunk of odd size should be followed by a zero, but not every writer adds it."""
    file.seek(end)
    return end + (size % 2 == 1 and file.read(1) == b"\0")


def _body(file: io.BufferedIOBase, chunks: _Chunks, name: bytes) -> bytes:
    at, size = chunks.get(name, (0, 0))
    file.seek(at)
    return file.read(min(size, _MOST_CHUNK_BYTES))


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


def _read_format(path: Path, form: bytes, order: str) -> tuple[np.dtype[Any], int, int, int]:
    if len(form) < 16:
        raise InputError(f"{path} is a WAV file without a whole fmt chunk; its header is damaged.")
    tag, channels, rate, _, frame, bits = struct.unpack(order + "HHIIHH", form[:16])
    if tag == _EXTENSIBLE and len(form) >= 26:
        (tag,) = struct.unpack(order + "H", form[24:26])
    if not 0 < channels <= MOST_CHANNELS:
        raise InputError(f"{path} claims {channels} channels; 1 to {MOST_CHANNELS} can be read.")
    width = max(frame // channels, (bits + 7) // 8)
    if (tag, width) not in _DTYPES:
        raise InputError(
            f"{path} holds {bits}-bit samples in WAV encoding {tag:#x}; convert it to PCM or "
            "float, as with: sox IN.wav -e float OUT.wav"
        )
    return np.dtype(order + _DTYPES[tag, width]), width, channels, rate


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
