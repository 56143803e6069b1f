"""A SigMF collection: the recordings in its ``core:streams``, as channels in that order."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from rsfsdr.errors import InputError
from rsfsdr.recordings.joining import joined
from rsfsdr.recordings.json_stream import members
from rsfsdr.recordings.recording import MOST_CHANNELS, Opener, Recording, Segment
from rsfsdr.recordings.sigmf import META
from rsfsdr.recordings.spatial import points_in


def read_collection(name: str, opener: Opener, read: Callable[[str], Recording]) -> Recording:
    """``read`` takes a recording's base name. As elsewhere, checksums are not checked."""
    with opener() as file:
        fields = next((value for key, value in members(file, name) if key == "collection"), None)
    streams = fields.get("core:streams") if isinstance(fields, dict) else None
    if not fields or not isinstance(streams, list) or not 0 < len(streams) <= MOST_CHANNELS:
        raise InputError(
            f'{name} should list 1 to {MOST_CHANNELS} recordings, in the "core:streams" of its '
            f'"collection"; or name the {META} file of one.'
        )
    parts = [read(_base_name(name, stream)) for stream in streams]
    if all(part.first_element is not None for part in parts):
        parts.sort(key=lambda part: part.first_element or 0)
    points, channel = points_in(fields), 0
    counters = [part.first_index for part in parts if part.first_index is not None]
    for n, part in enumerate(parts):
        first = channel if part.first_element is None else part.first_element
        parts[n] = replace(part, geometry=part.geometry or points[first : first + part.channels])
        if len(counters) == len(parts):
            parts[n] = _delayed(parts[n], counters[n] - min(counters))
        channel += part.channels
    return replace(joined(name, parts), collection=True)


def _base_name(name: str, stream: Any) -> str:
    """An object with a name and a hash, or those two in a list."""
    base = stream.get("name") if isinstance(stream, dict) else stream
    base = base[0] if isinstance(base, list) and base else base
    if not (isinstance(base, str) and re.fullmatch(r"[^/\\\0]+", base)):
        raise InputError(
            f"In {name}, a stream is {stream!r:.60}; it should name a recording in the same folder."
        )
    return base.removesuffix(META)


def _delayed(part: Recording, lag: int) -> Recording:
    """By the receiver's own count, this channel's file began so many samples after the first."""

    def segments() -> Iterator[Segment]:
        return (replace(one, start=one.start + lag) for one in part.segments())

    return replace(part, segments=segments)
