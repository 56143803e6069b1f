"""SigMF metadata, and the ``rsfsdr`` extension.

The ``sigmf`` package checks what we write, in the tests. It is not used to read: it returns
header bytes as samples, fails on cut files, and holds all metadata and whole archives in memory.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding, encoding_of, retyped
from rsfsdr.recordings.json_stream import members
from rsfsdr.recordings.recording import (
    MOST_CHANNELS,
    Opener,
    Plane,
    Recording,
    Segment,
    Stated,
    file_opener,
    plane_reader,
    whole_frames,
)
from rsfsdr.recordings.spatial import points_in

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"
EXTENSION, EXTENSION_VERSION = "rsfsdr", "1.0.0"
#: Finds a data file by its name, or the usual one for None: how to open it, and its size.
FindData = Callable[[str | None], tuple[Opener, int]]


def sibling(stem: Path, suffix: str) -> Path:
    """The file with this stem and suffix, whose suffix may be in capitals."""
    usual, capitals = (Path(f"{stem}{ending}") for ending in (suffix, suffix.upper()))
    return capitals if capitals.exists() and not usual.exists() else usual


def read_pair(meta: Path, retype: Encoding | None) -> Recording:
    def find_data(dataset: str | None) -> tuple[Opener, int]:
        data = sibling(meta.with_suffix(""), DATA)
        # A pair that was renamed still has its old name in core:dataset.
        if dataset and ((meta.parent / dataset).exists() or not data.exists()):
            data = meta.parent / dataset
        if not data.is_file():
            raise InputError(f"The data file {data} is missing; it belongs beside {meta.name}.")
        return file_opener(data), data.stat().st_size

    return read_sigmf(str(meta), file_opener(meta), find_data, retype)


def describes(meta: Path, data: Path) -> bool:
    """Whether ``meta`` names ``data`` as its non-conforming dataset."""
    return meta.is_file() and _global(str(meta), file_opener(meta)).dataset() == data.name


def read_sigmf(
    name: str, open_meta: Opener, find_data: FindData, retype: Encoding | None
) -> Recording:
    fields = _global(name, open_meta)
    _check_extensions(fields)
    if fields.values.get("core:metadata_only") is True:
        raise InputError(f"{name} is marked core:metadata_only, so it has no samples to replay.")
    encoding = retyped(_encoding(fields), retype)
    channels = fields.count("core:num_channels", 1)
    if not 0 < channels <= MOST_CHANNELS:
        raise fields.wrong("core:num_channels", f"from 1 to {MOST_CHANNELS}")
    rate = fields.number("core:sample_rate")
    config = fields.values.get("rsfsdr:config")
    if config is not None and not isinstance(config, dict):
        raise fields.wrong("rsfsdr:config", "an object")
    open_data, size = find_data(fields.dataset())
    size -= fields.count("core:trailing_bytes", 0)

    capture = next(_captures(name, open_meta), _Fields(name, {}))
    points, element = points_in(capture.values), fields.values.get("spatial:channel_index")
    element = element if isinstance(element, int) and element >= 0 else None
    counted = capture.values.get("core:global_index") is not None and config is None

    def segments() -> Iterator[Segment]:
        frame = encoding.size * channels
        return _clipped(_segments(fields, _captures(name, open_meta), frame), frame, size)

    return Recording(
        name,
        encoding,
        channels,
        plane_reader([Plane(open_data, encoding.dtype, encoding.parts * channels)]),
        segments,
        sample_rate=Stated(rate) if rate else None,
        # The sigmf package converts a WAV file's I and Q to real channels.
        may_pair=True,
        config=config,
        simulated=fields.values.get("rsfsdr:simulated") is True,
        verbatim=config is None,
        clock="core:datetime" if config is None else None,
        # They are those of this recording alone, or of the whole array.
        geometry=points if len(points) == channels else points[element or 0 :][:channels],
        first_element=element,
        first_index=capture.count("core:global_index", 0) - capture.count("core:sample_start", 0)
        if counted
        else None,
    )


@dataclass(frozen=True)
class _Fields:
    """The global object or a capture, with the file's name for messages."""

    name: str
    values: dict[str, Any]

    def number(self, key: str) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        if isinstance(value, str):
            # Against the schema, but hand-written metadata often has numbers in quotes.
            with suppress(ValueError):
                value = float(value)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30:
            raise self.wrong(key, "a finite number")
        return float(value)

    def count(self, key: str, default: int) -> int:
        number = self.number(key)
        if number is None:
            return default
        if number % 1 or not 0 <= number < 2**63:
            raise self.wrong(key, "a whole number from 0 up")
        # A float is exact only up to 2^53.
        return int(Decimal(self.values[key]))

    def dataset(self) -> str | None:
        dataset = self.values.get("core:dataset")
        if dataset and not (isinstance(dataset, str) and re.fullmatch(r"[^/\\\0]+", dataset)):
            raise self.wrong("core:dataset", "the name of a file in the same folder")
        return dataset or None

    def time(self) -> Decimal | None:
        """Seconds since 1970. ``datetime`` alone would drop the digits after microseconds."""
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            text = self.values["core:datetime"]
            when = datetime.fromisoformat(text).replace(microsecond=0)
            seconds = int(when.replace(tzinfo=when.tzinfo or UTC).timestamp())
            digits = re.search(r"[.,]([0-9]{1,15})", text)
            return seconds + Decimal(f"0.{digits[1]}" if digits else 0)
        return None

    def wrong(self, key: str, wanted: str) -> InputError:
        found = f"{self.values[key]!r:.60}" if key in self.values else "missing"
        return InputError(f"In {self.name}, {key} is {found}; it should be {wanted}.")


def _global(name: str, open_meta: Opener) -> _Fields:
    with open_meta() as file:
        for key, value in members(file, name):
            if key == "global" and isinstance(value, dict):
                return _Fields(name, value)
    raise InputError(f'{name} is not SigMF metadata: it has no "global" object.')


def _captures(name: str, open_meta: Opener) -> Iterator[_Fields]:
    with open_meta() as file:
        for key, value in members(file, name):
            if key == "captures" and value is not None:
                if not isinstance(value, dict):
                    raise InputError(f"In {name}, a capture is {value!r:.60}, not an object.")
                yield _Fields(name, value)


def _check_extensions(fields: _Fields) -> None:
    # Before SigMF 1.0 this was an object, which said nothing that binds a reader.
    declared = fields.values.get("core:extensions")
    for extension in declared if isinstance(declared, list) else ():
        if not isinstance(extension, dict):
            raise fields.wrong("core:extensions", "a list of objects")
        name, version = extension.get("name"), f"{extension.get('version')!s:.40}"
        if name == EXTENSION and _version(version) > _version(EXTENSION_VERSION):
            raise InputError(
                f"{fields.name} uses version {version} of the {EXTENSION} extension, and this "
                f"release reads up to {EXTENSION_VERSION}; upgrade rsfsdr."
            )
        if name not in (EXTENSION, "spatial") and extension.get("optional") is False:
            raise InputError(
                f"{fields.name} requires the SigMF extension {name!r:.60}, which rsfsdr does not "
                'know; if its samples are ordinary, mark it "optional": true.'
            )


def _version(text: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", text)[:3]]


def _encoding(fields: _Fields) -> Encoding:
    datatype = str(fields.values.get("core:datatype")).lower()
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", datatype)
    if not match:
        raise fields.wrong("core:datatype", 'a SigMF type such as "cf32_le"')
    order = ">" if match[3] == "_be" else "<"
    return encoding_of(f"{order}{match[2][0]}{int(match[2][1:]) // 8}", match[1] == "c")


def _segments(fields: _Fields, captures: Iterator[_Fields], frame: int) -> Iterator[Segment]:
    """One segment for each capture. The last has no count."""
    first = next(captures, _Fields(fields.name, {}))
    written = first.count("core:sample_start", 0)
    # Writers differ on whether sample_start includes core:offset.
    offset = fields.count("core:offset", 0)
    base = offset if written >= offset else 0
    position, headers = written - base, first.count("core:header_bytes", 0)
    # The first sample of another program's file starts CPI 0, whatever its counter said.
    index = first.count("core:global_index", written)
    origin = 0 if "rsfsdr:config" in fields.values else index - position
    segment = _segment(first, position * frame + headers, index - origin)
    if position:
        lead = min(position, segment.start)
        yield Segment((position - lead) * frame, lead, segment.start - lead)
    for capture in captures:
        count = capture.count("core:sample_start", 0) - base - position
        if count < 0:
            raise capture.wrong("core:sample_start", "no less than that of the capture before")
        yield replace(segment, count=count)
        position += count
        headers += capture.count("core:header_bytes", 0)
        expected = segment.start + count
        start = capture.count("core:global_index", expected + origin) - origin
        segment = _segment(capture, position * frame + headers, start)
        if start < expected:
            origin -= expected - start
            notice = "has a core:global_index that goes back, so the time is lost from there"
            segment = replace(segment, start=expected, slipped=True, notice=notice)
    yield segment


def _segment(capture: _Fields, offset: int, start: int) -> Segment:
    pulse_time = capture.number("rsfsdr:pulse_time")
    if pulse_time is None and "rsfsdr:pulse_time" in capture.values:
        pulse_time = math.nan
    phase = capture.values.get("spatial:phase_offset")
    return Segment(
        offset,
        None,
        start,
        slipped=capture.values.get("rsfsdr:slipped") is True,
        full_scale=capture.number("rsfsdr:full_scale"),
        pulse_time=pulse_time,
        center=capture.number("core:frequency"),
        time=capture.time(),
        counted="core:global_index" in capture.values,
        phase_offset=phase if isinstance(phase, int | float) and abs(phase) < 1e9 else 0.0,
    )


def _clipped(segments: Iterator[Segment], frame: int, size: int) -> Iterator[Segment]:
    """The segments as far as the data file goes."""
    for segment in segments:
        room, notice = whole_frames(size - segment.offset, frame)
        if segment.count is not None and segment.count <= room:
            yield segment
            continue
        if segment.count is not None:
            notice = "lists captures past the end of its data file, which may have been cut"
        yield replace(segment, count=room, notice=notice or segment.notice)
        return
