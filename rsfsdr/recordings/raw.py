"""Headerless files, and the names of their types."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding, encoding_of
from rsfsdr.recordings.names import holds_complex_floats, is_satdump
from rsfsdr.recordings.recording import (
    Plane,
    Recording,
    Segment,
    file_opener,
    plane_reader,
    whole_frames,
)
from rsfsdr.recordings.sniffing import likely_format

log = logging.getLogger(__name__)

FORMATS = {
    "cf32": encoding_of("<f4", True),
    "cf64": encoding_of("<f8", True),
    "cs32": encoding_of("<i4", True),
    "cs16": encoding_of("<i2", True),
    "cu16": encoding_of("<u2", True),
    "q11": Encoding(np.dtype("<i2"), True, 2048),
    "cs8": encoding_of("i1", True),
    "cu8": Encoding(np.dtype("u1"), True, 128, 127.5),
    "f32": encoding_of("<f4", False),
    "f64": encoding_of("<f8", False),
    "s16": encoding_of("<i2", False),
    "s8": encoding_of("i1", False),
    "u8": encoding_of("u1", False),
}
#: Other programs' names. Universal Radio Hacker counts the bits of I and Q together.
_ALIASES = {
    "cf32": ("fc32", "cfile", "complex", "complex64", "32fc"),
    "cf64": ("fc64", "complex128"),
    "cs32": ("sc32", "c32", "ci32"),
    "cs16": ("sc16", "c16", "ci16", "complex32s"),
    "cu16": ("complex32u",),
    "q11": ("sc16q11",),
    "cs8": ("sc8", "c8", "ci8", "complex16s"),
    "cu8": ("uc8", "complex16u"),
}
_NAMES = {name: name for name in FORMATS} | {
    alias: name for name, aliases in _ALIASES.items() for alias in aliases
}
#: Extensions that are used for samples of every type.
VAGUE_EXTENSIONS = (".raw", ".bin", ".dat", ".iq")
_BIG_ENDIAN = "_be"


def format_named(text: str) -> str:
    plain = text.lower().lstrip(".").removesuffix("_le")
    name = _NAMES.get(plain.removesuffix(_BIG_ENDIAN))
    if name is None:
        raise InputError(
            f"--format {text!r} is not known; use one of {', '.join(FORMATS)}, with _be after it "
            "for big-endian numbers."
        )
    return name + _BIG_ENDIAN * plain.endswith(_BIG_ENDIAN)


def encoding_named(format_: str) -> Encoding:
    encoding = FORMATS[format_.removesuffix(_BIG_ENDIAN)]
    if format_.endswith(_BIG_ENDIAN):
        return replace(encoding, dtype=encoding.dtype.newbyteorder(">"))
    return encoding


def name_of(encoding: Encoding) -> str:
    """The ``--format`` of an encoding, or what it would be called."""
    dtype = encoding.dtype
    name = f"{'c' * encoding.complex}{dtype.kind.replace('i', 's')}{8 * dtype.itemsize}"
    return ("q11" if encoding.unit == 2048 else name) + _BIG_ENDIAN * dtype.str.startswith(">")


def format_of(path: Path) -> str | None:
    """The format that a file's name gives."""
    return _NAMES.get(path.suffix.lower()[1:], "cf32" if holds_complex_floats(path.name) else None)


def read_raw(path: Path, format_: str | None, head: bytes) -> Recording:
    format_ = format_ or format_of(path)
    if format_ is None:
        likely = likely_format(head)
        hint = f"it looks like --format {likely}" if likely else "give it with --format"
        raise InputError(
            f"The name of {path} does not say the type of its samples; {hint} "
            f"(the choices are {', '.join(FORMATS)})."
        )
    encoding = encoding_named(format_)
    count, notice = whole_frames(path.stat().st_size, encoding.size)
    return Recording(
        str(path),
        encoding,
        1,
        plane_reader([Plane(file_opener(path), encoding.dtype, encoding.parts)]),
        lambda: [Segment(0, count, notice=notice)],
        interleaved=is_satdump(path.name),
        doubt=doubt(str(path), encoding, head),
        headerless=True,
    )


def better_format(stated: Encoding, head: bytes, channels: int = 1) -> str | None:
    """The format that these bytes look like, if they do not look like the stated one."""
    numbers = np.frombuffer(head, stated.dtype, len(head) // stated.dtype.itemsize)
    little = stated.dtype.newbyteorder("<")
    as_stated = likely_format(numbers.astype(little).tobytes())
    if as_stated is None or encoding_named(as_stated).dtype != little:
        likely = as_stated if stated.dtype == little else likely_format(head)
        if likely is None or encoding_named(likely).dtype == stated.dtype:
            return None
        if channels > 1 and _is_one_channel(numbers, stated, channels, likely):
            return None
        real = likely[1:].removesuffix(_BIG_ENDIAN) in FORMATS and not stated.complex
        return likely[1:] if real else likely
    if stated.unit == 2048 and (numbers.min() < -2048 or numbers.max() > 2048):
        return name_of(encoding_of(stated.dtype, True))
    return None


def _is_one_channel(numbers: NDArray[Any], stated: Encoding, channels: int, likely: str) -> bool:
    """A loud channel beside a quiet one looks like the two halves of one wider number."""
    width = stated.parts * channels
    first = numbers[: numbers.size // width * width].reshape(-1, width)[:, : stated.parts]
    if (first == first[0]).all():
        return True
    little = stated.dtype.newbyteorder("<")
    alone = likely_format(first.astype(little).tobytes())
    integers = stated.dtype.kind != "f" and not likely.startswith("cf")
    return integers and alone is not None and encoding_named(alone).dtype == little


def doubt(name: str, stated: Encoding, head: bytes, channels: int = 1) -> str | None:
    """The notice that is given, if the samples do not look like the stated type."""
    if (likely := better_format(stated, head, channels)) is None:
        return None
    big, was_big = likely.endswith(_BIG_ENDIAN), stated.dtype.str.startswith(">")
    order = f", since their byte order is {'big' if big else 'little'}-endian" * (big != was_big)
    finding = f"do not look like {name_of(stated)}{order}; try --format {likely}."
    log.warning("The samples of %s %s", name, finding)
    return f"The samples {finding}"
