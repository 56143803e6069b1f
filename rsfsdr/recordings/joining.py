"""Recordings that were made together, as the channels of one."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.recording import MOST_CHANNELS, Read, Recording, Segment


def joined(name: str, parts: Sequence[Recording]) -> Recording:
    """It holds the samples that all of them have, so a gap in one is a gap in each."""
    _check_alike(name, parts)
    first, pieces = parts[0], list(_shared(parts))
    segments = [segment for segment, _ in pieces]

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        with ExitStack() as stack:
            reads = [stack.enter_context(part.reader(stop)) for part in parts]

            def read(offset: int, start: int, count: int) -> NDArray[Any]:
                places = zip(reads, pieces[offset][1], strict=True)
                blocks = [one(at, before + start, count) for one, (at, before) in places]
                return np.hstack([block[: min(map(len, blocks))] for block in blocks])

            yield read

    return replace(
        first,
        name=name,
        channels=sum(part.channels for part in parts),
        reader=reader,
        segments=lambda: segments,
        # Two real files are two microphones, and never I and Q.
        may_pair=all(part.may_pair and part.channels % 2 == 0 for part in parts),
        verbatim=False,
        headerless=False,
        doubt=next((part.doubt for part in parts if part.doubt), None),
        geometry=tuple(place for part in parts for place in part.geometry),
    )


def _check_alike(name: str, parts: Sequence[Recording]) -> None:
    if sum(part.channels for part in parts) > MOST_CHANNELS:
        raise InputError(f"{name} has over {MOST_CHANNELS} channels; list fewer.")
    first = parts[0]
    for part in parts:
        if any(segment.count is None for segment in part.segments()):
            raise InputError(f"{part.name} is a pipe; interleave the channels in one pipe.")
        rates = [one.sample_rate for one in (first, part) if one.sample_rate]
        if part.encoding != first.encoding:
            raise _unlike(first, part, "type of sample")
        if len(rates) == 2 and not rates[0].agrees(rates[1].value):
            raise _unlike(first, part, "sample rate")


def _unlike(one: Recording, other: Recording, what: str) -> InputError:
    return InputError(
        f"{one.name} and {other.name} differ in their {what}, so they are not the channels of one "
        "receiver; replay each alone."
    )


def _shared(parts: Sequence[Recording]) -> Iterator[tuple[Segment, list[tuple[int, int]]]]:
    """Each run that all parts hold, with each one's offset and the frames that it has before."""
    streams = [iter(part.segments()) for part in parts]
    current = [next(stream, None) for stream in streams]
    number, slipped = 0, any(one and one.slipped for one in current)
    while len(now := [one for one in current if one is not None]) == len(parts):
        ends = [one.start + (one.count or 0) for one in now]
        start, end = max(one.start for one in now), min(ends)
        for part, one in zip(parts, now, strict=True):
            if one.center and now[0].center and start < end and abs(one.center - now[0].center) > 1:
                raise _unlike(parts[0], part, "centre frequency")
        notice = next((one.notice for one in now if one.notice), None)
        ended = [n for n in range(len(parts)) if ends[n] == end]
        for n in ended:
            current[n] = next(streams[n], None)
        if None in current and any(current):
            short = parts[current.index(None)].name
            notice = f"has channels of unequal length, and is read up to the end of {short}"
        segment = replace(
            now[0],
            offset=number,
            start=min(start, end),
            count=max(end - start, 0),
            slipped=slipped,
            notice=notice,
            time=now[0].time if now[0].start == start else None,
            phases=tuple(
                math.radians(one.phase_offset)
                for part, one in zip(parts, now, strict=True)
                for _ in range(part.channels * part.encoding.parts)
            ),
        )
        yield segment, [(one.offset, max(start - one.start, 0)) for one in now]
        number += 1
        slipped = any(one is not None and one.slipped for one in (current[n] for n in ended))
