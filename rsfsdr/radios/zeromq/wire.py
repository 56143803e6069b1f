"""The messages of GNU Radio's stream blocks: samples, after a header if ``pass_tags`` is on."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.recordings import pmt
from rsfsdr.recordings.encodings import encoding_of, float_rail
from rsfsdr.stream.chunks import Samples

#: Magic number and version. The first item's offset and the number of tags follow.
MAGIC = struct.pack("=HB", 0x5FF0, 1)
_HEADER = struct.Struct("=3sQQ")
#: Years of samples at any rate, and the most that a float counts exactly.
_MOST_OFFSET = 2**53
_MOST_TAG_VALUE = 2**64
_ENCODINGS = {"cf32": ("=f4", True), "cs16": ("=i2", True), "f32": ("=f4", False)}


class Malformed(InputError):
    """The text says what is wrong with a message."""


class Tag(NamedTuple):
    offset: int
    key: str
    value: Any


class Message(NamedTuple):
    payload: memoryview
    count: int  # type: ignore[assignment]
    #: The peer's number for the first item; None without a header.
    offset: int | None = None
    #: rx_time, rx_rate and rx_freq only, in order of offset.
    tags: Sequence[Tag] = ()


class Items:
    """How samples lie in a message. One item holds one sample of each channel."""

    def __init__(self, config: Config, channels: int) -> None:
        self.format = config.zmq.format or ("f32" if config.center == 0 else "cf32")
        self.encoding = encoding_of(*_ENCODINGS[self.format])
        if config.center != 0 and not self.encoding.complex:
            raise InputError('zmq.format = "f32" is for real samples, with radio.center = 0.')
        self._channels = channels
        self.size = channels * self.encoding.size

    def __str__(self) -> str:
        vectors = f" for {self._channels} channels," * (self._channels > 1)
        return f"{self.format}{vectors} of {self.size} bytes"

    def count(self, payload: memoryview) -> int:
        count, spare = divmod(len(payload), self.size)
        if spare:
            raise Malformed(f"its {len(payload)} bytes are not whole items ({self})")
        return count

    def decode(self, payloads: Sequence[memoryview]) -> tuple[Samples, float | None]:
        """The samples, and the level at which they clip."""
        numbers: NDArray[Any] = np.frombuffer(payloads[0], self.encoding.dtype)
        # A header leaves the samples at an odd address, so one copy both joins and aligns them.
        if len(payloads) > 1 or numbers.ctypes.data % self.encoding.size:
            joined = np.concatenate([np.frombuffer(payload, np.uint8) for payload in payloads])
            numbers = joined.view(self.encoding.dtype)
        values = self.encoding.decode(numbers)
        full_scale = self.encoding.full_scale(numbers) or float_rail(values)
        samples: Any = values.view(np.complex64) if self.encoding.complex else values
        if self._channels > 1:
            samples = np.ascontiguousarray(samples.reshape(-1, self._channels).T)
        return samples, full_scale

    def encode(self, samples: Samples, header: bytes = b"") -> NDArray[np.uint8]:
        """A whole message. For integers, whatever passes ±1 clips."""
        kind = np.complex64 if self.encoding.complex else np.float32
        numbers = np.ascontiguousarray(samples.T, kind).reshape(-1).view(np.float32)
        if self.encoding.unit != 1:
            numbers = self.encoding.encode(np.clip(numbers, -1, 1 - 1 / self.encoding.unit))
        body = numbers.view(np.uint8)
        return np.concatenate([np.frombuffer(header, np.uint8), body]) if header else body


def header(offset: int, tags: Mapping[str, Any]) -> bytes:
    """The tags are on the first item."""
    parts = [_HEADER.pack(MAGIC, offset, len(tags))]
    for key, value in tags.items():
        parts += [struct.pack("=Q", offset), *map(pmt.encode, (key, value, False))]
    return b"".join(parts)


def parse_tagged(data: memoryview, items: Items) -> Message:
    if len(data) < _HEADER.size or data[: len(MAGIC)] != MAGIC:
        raise Malformed("it lacks a whole header")
    _, offset, tag_count = _HEADER.unpack_from(data)
    if offset >= _MOST_OFFSET:
        raise Malformed(f"its header gives the offset {offset}")
    reader, tags = pmt.Reader(data, _HEADER.size), []
    try:
        for _ in range(tag_count):
            (at,), key, value = reader.unpack("=Q"), reader.value(), reader.value()
            reader.value()
            if isinstance(key, str) and key in ("rx_time", "rx_rate", "rx_freq"):
                tags.append(Tag(at, key, value))
    except pmt.PmtError:
        raise Malformed("its tags are damaged, or too many") from None
    payload = data[reader.at :]
    count = items.count(payload)
    for tag in tags:
        if not (offset <= tag.offset <= offset + count and _is_readable(tag)):
            raise Malformed(f"its {tag.key} tag makes no sense")
    return Message(payload, count, offset, sorted(tags, key=lambda tag: tag.offset))


def _is_readable(tag: Tag) -> bool:
    """rx_time is whole seconds and a fraction; the others are one number."""
    numbers = tag.value if tag.key == "rx_time" else (tag.value, 0)
    return (
        isinstance(numbers, tuple)
        and len(numbers) == 2
        and all(isinstance(part, int | float) and abs(part) < _MOST_TAG_VALUE for part in numbers)
    )
