"""Samples behind an XML header, as QIRX, Qt-DAB and AbracaDABra write them (``.uff``)."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding, encoding_of, retyped
from rsfsdr.recordings.raw import FORMATS
from rsfsdr.recordings.recording import (
    Plane,
    Recording,
    Segment,
    Stated,
    file_opener,
    plane_reader,
    reshaped,
    whole_frames,
)

_CONTAINERS = {"int8": "i1", "uint8": "u1", "int16": "i2", "int32": "i4", "float32": "f4"}
_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
#: Writers that give no offset pad the header with zeros to one of these sizes.
_PADDED_SIZES = (1024, 2048, 5000)


def read_xml_headed(path: Path, head: bytes, retype: Encoding | None) -> Recording:
    found = re.search(rb"<SDR>.*?</SDR>[\s\0]*", head, re.S)
    try:
        root = ElementTree.fromstring(found[0].rstrip(b"\0 \t\r\n") if found else b"")
        (channels,), (block,) = root.iter("Channels"), root.iter("Datablock")
        order = ">" if channels.get("Ordering") == "MSB" else "<"
        dtype = np.dtype(order + _CONTAINERS[channels.attrib["Container"].lower()])
        parts = "".join(channel.attrib["Value"] for channel in channels) or "IQ"
        columns = {"IQ": [0, 1], "QI": [1, 0]}[parts]
        rate, center = _stated(root.find(".//Samplerate")), _stated(block.find("Frequency"))
        assert found
        offset = int(block.get("Offset") or _padded_size(found.end()))
        if not head.index(b"</SDR>") + 6 <= offset < 2**31:
            raise ValueError
    except (ElementTree.ParseError, ValueError, LookupError):
        raise InputError(
            f"{path} begins with an XML header that does not give the type and the offset of one "
            "block of I and Q, as QIRX's does; cut the header off, and give --format."
        ) from None
    encoding = retyped(FORMATS["cu8"] if dtype == "u1" else encoding_of(dtype, True), retype)
    count, notice = whole_frames(path.stat().st_size - offset, encoding.size)
    reader = plane_reader([Plane(file_opener(path), encoding.dtype, 2)])
    return Recording(
        str(path),
        encoding,
        1,
        reader if parts == "IQ" else reshaped(reader, lambda numbers: numbers[:, columns]),
        lambda: [Segment(offset, count, notice=notice)],
        sample_rate=rate,
        center=center,
        verbatim=parts == "IQ",
    )


def _padded_size(padding_end: int) -> int:
    """The first samples may hold a few zero bytes of their own."""
    (size,) = (size for size in _PADDED_SIZES if 0 <= padding_end - size < 16)
    return size


def _stated(element: ElementTree.Element | None) -> Stated | None:
    if element is None:
        return None
    unit = _UNITS[element.get("Unit", "Hz").lower()]
    value = float(element.attrib["Value"]) * unit
    return Stated(value, 0.999 * min(unit, 1e3)) if 0 < value < 1e15 else None
