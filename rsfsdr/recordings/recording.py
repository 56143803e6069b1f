"""What every format's module finds out about a file: where its samples lie, and what it states."""

import io
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.containers import HEAD_BYTES
from rsfsdr.recordings.encodings import Encoding
from rsfsdr.simd.recycling import Recycler

MOST_CHANNELS = 256
#: An array with more rows and more columns than this is not a set of channels.
MOST_ARRAY_CHANNELS = 16

#: X, Y and Z in metres, on the axes of SigMF's spatial extension.
Point = tuple[float, float, float]
Opener = Callable[[], AbstractContextManager[io.BufferedIOBase]]
#: From a segment's offset, a first frame within it and a count: a fresh array with one row per
#: frame, which is a sample of every channel. There are fewer rows where the file ends.
Read = Callable[[int, int, int], NDArray[Any]]
Reader = Callable[[threading.Event], AbstractContextManager[Read]]


@dataclass(frozen=True)
class Stated:
    """A rate or a frequency that a file gives, in hertz."""

    value: float
    #: How far the truth may be from it, since names and headers round.
    slack: float = 0.0
    #: The field is 32 bits wide, so it holds only the remainder of a frequency over 4.29 GHz.
    wraps: bool = False
    #: False for a name or a side file that may be about something else, so it never stops a replay.
    binding: bool = True

    def agrees(self, value: float) -> bool:
        miss = (value % 2**32 if self.wraps else value) - self.value
        return abs(miss) <= self.slack + 1e-12 * abs(value)


@dataclass(frozen=True)
class Segment:
    """Frames that follow each other both in the file and in time."""

    #: Bytes before the first frame.
    offset: int
    #: None for a pipe, which ends when it ends.
    count: int | None
    #: These four are as in ``Chunk``.
    start: int = 0
    slipped: bool = False
    full_scale: float | None = None
    pulse_time: float | None = None
    #: The centre frequency, in formats that can change it along the way.
    center: float | None = None
    #: Something to tell the user.
    notice: str | None = None
    #: When the first frame was taken, in seconds, with the digits that the file gives.
    time: Decimal | None = None
    #: The file numbers this frame itself, so its time cannot add a loss.
    counted: bool = False
    #: In degrees, against the other files of an array.
    phase_offset: float = 0.0
    #: Once the files are joined: that phase for each number of a frame, in radians.
    phases: tuple[float, ...] = ()


@dataclass(frozen=True)
class Recording:
    name: str
    encoding: Encoding
    channels: int
    reader: Reader
    #: A function, because a long file has too many segments to keep.
    segments: Callable[[], Iterable[Segment]]
    sample_rate: Stated | None = None
    center: Stated | None = None
    #: The format cannot say whether two real channels are I and Q, so the config decides.
    may_pair: bool = False
    #: The config of a recording that rsfsdr made, and whether its scene is the truth.
    config: Mapping[str, Any] | None = None
    simulated: bool = False
    #: The reader gives the file's bytes as they lie, so they can be checked against the encoding.
    verbatim: bool = False
    #: The one real channel is known to hold I and Q in turn, unless the config has no LO.
    interleaved: bool = False
    #: What the format calls the times of its segments, if they have any.
    clock: str | None = None
    #: As in ``Source``.
    doubt: str | None = None
    #: Nothing says how many channels it has.
    headerless: bool = False
    #: The place of each channel's element, where the file has them.
    geometry: tuple[Point | None, ...] = ()
    #: The number in its array of the first channel, and the receiver's count at the first sample.
    first_element: int | None = None
    first_index: int | None = None
    collection: bool = False


@dataclass(frozen=True)
class Plane:
    """Bytes that hold ``width`` numbers of each frame. Interleaved files are a single plane."""

    open: Opener
    dtype: np.dtype[Any]
    width: int
    offset: int = 0


def file_opener(path: Path) -> Opener:
    return lambda: path.open("rb")


def plane_reader(planes: Sequence[Plane]) -> Reader:
    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        with ExitStack() as stack:
            files = [stack.enter_context(plane.open()) for plane in planes]
            recycler = Recycler()

            def read(offset: int, first: int, count: int) -> NDArray[Any]:
                parts = []
                for plane, file in zip(planes, files, strict=True):
                    frame = plane.width * plane.dtype.itemsize
                    file.seek(plane.offset + offset + first * frame)
                    numbers = recycler.empty((count, plane.width), plane.dtype)
                    count = file.readinto(numbers.reshape(-1).view(np.uint8).data) // frame
                    parts.append(numbers)
                if len(parts) == 1:
                    return parts[0][:count]
                return np.hstack([part[:count] for part in parts])

            yield read

    return reader


def reshaped(inner: Reader, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Reader:
    """A reader that passes each block of another through ``change``."""

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        with inner(stop) as read:
            yield lambda offset, first, count: change(read(offset, first, count))

    return reader


def guarded(inner: Reader, name: str, signature: bytes) -> Reader:
    """A reader that stops at another header among the samples, as in files that were joined."""

    def check(numbers: NDArray[Any]) -> NDArray[Any]:
        if signature in numbers.tobytes():
            raise InputError(
                f"{name} holds another header among its samples, so it is several recordings; "
                "replay each alone."
            )
        return numbers

    return reshaped(inner, check)


def deinterleaved(recording: Recording) -> Recording:
    """One real channel, taken as I and Q in turn."""
    return regrouped(recording, 2, encoding=replace(recording.encoding, complex=True))


def regrouped(recording: Recording, factor: int, **changes: Any) -> Recording:
    """Each ``factor`` frames are one. ``changes`` say what such a frame is."""

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        with recording.reader(stop) as read:

            def read_groups(offset: int, first: int, count: int) -> NDArray[Any]:
                numbers = read(offset, factor * first, factor * count)
                count = len(numbers) // factor
                return numbers[: factor * count].reshape(count, factor * numbers.shape[1])

            yield read_groups

    def segments() -> Iterator[Segment]:
        for one in recording.segments():
            yield replace(one, count=one.count and one.count // factor, start=one.start // factor)

    return replace(recording, reader=reader, segments=segments, **changes)


def first_bytes(recording: Recording) -> bytes:
    """The first samples as they are stored, or nothing if the reader does not give them so."""
    data, frame = b"", recording.encoding.size * recording.channels
    if recording.verbatim:
        with recording.reader(threading.Event()) as read:
            for segment in recording.segments():
                if count := min(segment.count or 0, (HEAD_BYTES - len(data)) // frame):
                    data += read(segment.offset, 0, count).tobytes()
                if len(data) + frame > HEAD_BYTES:
                    break
    return data


def whole_frames(size: int, frame: int) -> tuple[int, str | None]:
    """How many frames ``size`` bytes hold, and a notice if they stop within one."""
    count, spare = divmod(max(size, 0), frame)
    return count, "ends in the middle of a sample; only that sample is lost" if spare else None


def array_axes(name: str, shape: Sequence[int]) -> tuple[int, int, bool]:
    """The frames and channels of an array, and whether time runs along its last long axis."""
    if 0 in shape:
        return 0, 1, False
    sizes = [size for size in shape if size != 1]
    if len(sizes) < 2:
        return (sizes[0] if sizes else 1), 1, False
    if len(sizes) > 2 or min(sizes) > MOST_ARRAY_CHANNELS:
        raise InputError(
            f"{name} holds an array of shape {'×'.join(map(str, shape[:8]))}; save the samples as "
            f"one vector in order of time, or as up to {MOST_ARRAY_CHANNELS} channels side by side."
        )
    return max(sizes), min(sizes), sizes[1] > sizes[0]
