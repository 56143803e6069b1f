"""The samples that are still needed, kept as the chunks that they came in."""

import bisect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import RunError
from rsfsdr.simd.arrays import Complexes
from rsfsdr.simd.copying import copy_and_measure
from rsfsdr.stream.chunks import Chunk

#: Shorter chunks are joined, so that memory does not depend on how the stream was cut.
_SHORT, _JOINED = 1024, 16384


@dataclass(frozen=True)
class Reading:
    """What a copy of an excerpt holds."""

    #: The samples that are there and finite, as stream sample numbers.
    first: int
    last: int
    #: The largest I or Q among them.
    peak: float
    clipped: bool


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Samples ``first`` ≤ n < ``last`` of a stream, with none lost between them."""

    chunks: tuple[Chunk, ...]
    first: int
    last: int
    #: The one that is read unless another is asked for.
    channel: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets no more of the chunks than it can read."""
        return Excerpt, (
            tuple(map(self._trimmed, self.chunks)),
            self.first,
            self.last,
            self.channel,
        )

    def _trimmed(self, chunk: Chunk) -> Chunk:
        # A pulse's time belongs to the chunk's first sample.
        start = max(self.first, chunk.start) if chunk.pulse_time is None else chunk.start
        samples: NDArray[Any] = chunk.samples[..., start - chunk.start : self.last - chunk.start]
        return replace(chunk, samples=np.ascontiguousarray(samples), start=start)

    @property
    def real(self) -> bool:
        return all(c.samples.dtype == np.float32 for c in self.chunks if c.end > c.start)

    def read(
        self, out: Complexes, start: int, own: tuple[int, int], channel: int | None = None
    ) -> Reading | None:
        """Copy into ``out``, which begins at sample ``start``, with zeros where there is nothing.

        None if the range ``own`` holds NaN or infinity. Outside it, they only end the samples.
        """
        channel = self.channel if channel is None else channel
        first, last = max(self.first, start), min(self.last, start + out.size)
        low, high = max(own[0], first), min(own[1], last)
        peak, clipped = self._copy(out, start, low, high, channel)
        if peak != peak:
            return None
        for begin, end in ((first, low), (high, last)):
            outer = self._copy(out, start, begin, end, channel)[0]
            if outer != outer:
                bad = begin + np.flatnonzero(~np.isfinite(out[begin - start : end - start]))
                if begin == high:
                    last = end = int(bad[0])
                else:
                    first = begin = int(bad[-1]) + 1
                outer = self._copy(out, start, begin, end, channel)[0]
            peak = max(peak, outer)
        out[: first - start] = 0
        out[last - start :] = 0
        return Reading(first, last, peak, clipped)

    def _copy(
        self, out: Complexes, start: int, first: int, last: int, channel: int
    ) -> tuple[float, bool]:
        peak, clipped = 0.0, False
        for chunk in self.chunks:
            low, high = max(first, chunk.start), min(last, chunk.end)
            if low >= high:
                continue
            row = chunk.samples if chunk.samples.ndim == 1 else chunk.samples[channel]
            source = row[low - chunk.start : high - chunk.start]
            target = out[low - start : high - start]
            if source.dtype != np.complex64 or not source.flags.c_contiguous:
                target[:] = source
                source = target
            # One kernel then serves buffers that are read-only and those that are not.
            numbers = source.view(np.float32)
            numbers.flags.writeable = False
            largest = copy_and_measure(numbers, target.view(np.float32))
            peak = largest if largest != largest else max(peak, largest)
            clipped |= at_full_scale(largest, chunk)
        return peak, clipped


def at_full_scale(peak: float, chunk: Chunk) -> bool:
    return chunk.full_scale is not None and peak >= chunk.full_scale * (1 - 1e-6)


class Backlog:
    def __init__(self) -> None:
        self._chunks: list[Chunk] = []
        #: The array whose unused end the last chunk may grow into.
        self._room: NDArray[Any] | None = None
        #: The number of the sample after the last one that has come, or been reported lost.
        self.end = 0
        self._forgotten = 0

    def append(self, chunk: Chunk) -> None:
        if chunk.start < self.end:
            raise RunError(f"The stream went back from sample {self.end} to {chunk.start}.")
        count, self.end = chunk.samples.shape[-1], chunk.end
        if count >= _SHORT or chunk.pulse_time is not None:
            self._chunks.append(chunk)
            self._room = None
            return
        room: NDArray[Any] | None = self._room
        last = self._chunks[-1] if self._chunks else None
        if (
            room is not None
            and last is not None
            and (last.end, last.full_scale) == (chunk.start, chunk.full_scale)
            and not chunk.slipped
            and room.dtype == chunk.samples.dtype
            and chunk.end - last.start <= _JOINED
        ):
            self._chunks.pop()
        else:
            last = chunk
            room = self._room = np.empty((*chunk.samples.shape[:-1], _JOINED), chunk.samples.dtype)
        joined: NDArray[Any] = room[..., : chunk.end - last.start]
        joined[..., chunk.start - last.start :] = chunk.samples
        self._chunks.append(replace(last, samples=joined))

    def forget(self, before: int) -> None:
        count = bisect.bisect_right(self._chunks, before, key=lambda chunk: chunk.end)
        del self._chunks[: min(count, len(self._chunks) - 1)]
        self._forgotten = before

    def give_back(self) -> None:
        """Copy what is still needed of the last chunk, whose array was only lent."""
        chunk = self._chunks[-1]
        start = min(max(self._forgotten, chunk.start), chunk.end)
        samples: NDArray[Any] = chunk.samples[..., start - chunk.start :].copy()
        self._chunks[-1] = replace(chunk, samples=samples, start=start)

    def pulse_time(self, sample: int, otherwise: float | None) -> float | None:
        """When the first pulse from this sample on was sent, if a clock says so."""
        times = (chunk.pulse_time for chunk in self._chunks if chunk.end > sample)
        time = next(times, None)
        return otherwise if time is None or time != time else time

    def around(self, own: tuple[int, int], wanted: tuple[int, int]) -> Excerpt | None:
        """As much of ``wanted`` as is of a piece with ``own``, or None if ``own`` is not whole."""
        chunks = self._chunks
        low = high = bisect.bisect_right(chunks, own[0], key=lambda chunk: chunk.end)
        if low == len(chunks) or chunks[low].start > own[0]:
            return None
        while low > 0 and chunks[low].start > wanted[0] and _joins(chunks[low - 1], chunks[low]):
            low -= 1
        while high + 1 < len(chunks) and chunks[high].end < wanted[1]:
            if not _joins(chunks[high], chunks[high + 1]):
                break
            high += 1
        if chunks[high].end < own[1]:
            return None
        first, last = max(chunks[low].start, wanted[0]), min(chunks[high].end, wanted[1])
        return Excerpt(tuple(chunks[low : high + 1]), first, last)


def _joins(chunk: Chunk, following: Chunk) -> bool:
    return chunk.end == following.start and not following.slipped
