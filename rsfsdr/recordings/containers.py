"""Headers, text and compression, known by their first bytes. None of them is ever a sample."""

import re
import struct
import zlib

HEAD_BYTES = 1 << 16
_UTF16 = (b"\xff\xfe", b"\xfe\xff")
_PACKED = {
    "gzip": rb"\x1f\x8b\x08",
    "xz": rb"\xfd7zXZ\0|\x5d\0\0..\xff{8}",
    "zip": rb"PK\x03\x04",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "bzip2": rb"BZh[1-9]1AY",
    "lz4": rb"\x04\x22\x4d\x18",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "rar": rb"Rar!\x1a\x07",
}
LOSSY = "is in a lossy format, which does not keep the timing of pulses; record WAV or FLAC"
_OTHERS = {
    rb"ZIQ[_2]": "is in SatDump's ZIQ format, which may be compressed; convert it to cs16 there",
    rb"\x89HDF": "is a plain HDF5 file; save its samples as .npy or SigMF",
    rb"OggS\0|ID3[\2-\4]\0|\0\0\0.ftyp": LOSSY,
    rb".{257}ustar": "is a tar archive; unpack it",
    # A type, two sizes, a flag for complex numbers, and a name with its length.
    rb"[\0\n\x14\x1e\x28\x32]\0{3}(?:(?!\0{4})...\0){2}[\0\1]\0{3}[\2-@]\0{3}[A-Za-z]\w*\0": (
        "is a MAT-file of version 4; save it again with -v7"
    ),
    rb"Octave-1-[LB]": "is in Octave's own format; save it again with -v7",
    rb"\.SoX|XoS\.|wvpk|FORM....(8SVX|16SV)": "is a sound file of a rare kind; convert it to WAV",
    rb"TDSm|..:WFM#00|(#\d{2,10})?WAVEDESC|AG1\d....[\1-\x10]\0\0\0": (
        "is in an instrument's own format; export its samples as CSV or a MAT-file"
    ),
    rb"\xd4\xc3\xb2\xa1\x02\0|\x4d\x3c\xb2\xa1\x02\0|\n\r\r\n....\x4d\x3c\x2b\x1a": (
        "is a capture of network packets; take the samples out of them first"
    ),
}
#: What libsndfile reads, beside WAV.
_SOUND = (
    rb"fLaC|FORM....AIF[FC]|caff\x00\x01|\.snd\x00\x00|riff\x2e\x91|NIST_1A\n|Creative Voice File"
    rb"|\x64\xa3[\1-\4]\0....[\0-\x10]\0\0[\0-\x10]|2BIT|PVF1\n| paf\0|fap \0"
)


def container_of(head: bytes) -> str | None:
    """The format whose header the bytes open with."""
    if head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE":
        return "WAV"
    if head.startswith(b"\x93NUMPY"):
        return "NumPy"
    if head.startswith(b"MATLAB"):
        return "MATLAB"
    if head[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and b"rx_rate" in head[:149]:
        return "GNU Radio"
    if head.startswith((b"BLUEEEEI", b"BLUEIEEE")):
        return "MIDAS Blue"
    if has_sdrangel_checksum(head) or _has_sdrangel_fields(head):
        return "SDRangel"
    if re.match(_SOUND, head, re.S):
        return "sound file"
    if re.match(r"\s*<(\?xml|[A-Za-z][\w:.-]{2,}(>\s*<|\s+[\w:]+=))", as_text(head[:256])):
        return "XML"
    return None


def has_sdrangel_checksum(head: bytes) -> bool:
    return any(head[:28]) and zlib.crc32(head[:28]).to_bytes(4, "little") == head[28:32]


def _has_sdrangel_fields(head: bytes) -> bool:
    """Older headers have no checksum: just a rate, a frequency and a time from 2014 on."""
    rate, center, time = struct.unpack_from("<IQQ", head.ljust(20, b"\xff"))
    dated = 1.38e9 < time < 2**31 or (1.38e12 < time < 2.2e12 and head[20:24] in _SDRANGEL_BITS)
    return 1e3 <= rate <= 2e8 and center < 1e11 and dated


_SDRANGEL_BITS = (b"\x10\0\0\0", b"\x18\0\0\0")


def text_encoding(head: bytes) -> str:
    return "utf-16" if head.startswith(_UTF16) else "utf-8-sig"


def as_text(head: bytes) -> str:
    return head.decode(text_encoding(head), "replace")


def is_text(head: bytes) -> bool:
    """Digits, in lines or lists. Samples have zeros, small bytes or many that are not ASCII."""
    text = as_text(head)
    plain = len(text.encode("ascii", "ignore")) >= 0.9 * len(text)
    separated = re.search(r"[\r\n]", text) or re.fullmatch(r"[-+.\deE]+[ ,;][-+.\deE ,;]+", text)
    return bool(
        plain and separated and re.search(r"[0-9]", text) and not re.search(r"[\0-\x08\x7f]", text)
    )


def why_not_samples(head: bytes) -> str | None:
    """The rest of a sentence about bytes that were to be bare samples, if they are not."""
    if container := container_of(head):
        return f"begins with {'an' if container[0] in 'SX' else 'a'} {container} header"
    if packing := _packing(head):
        return f"is compressed ({packing}); unpack it first"
    for pattern, reason in _OTHERS.items():
        if re.match(pattern, head, re.S):
            return reason
    if is_text(head):
        return "is text, which is read only from a file of its own, with numbers in columns"
    opening = re.match(rb"[ -~\t\r\n]{24,}", head[:256])
    if opening and re.search(rb'[A-Za-z]{3}[ "]?[ :=\n]', opening[0]):
        return f"begins with a header in text, {opening[0][:24].decode()!r}; cut that off"
    return None


def _packing(head: bytes) -> str | None:
    for name, pattern in _PACKED.items():
        if re.match(pattern, head, re.S):
            return name
    # zlib's two bytes could be a sample, but samples do not inflate.
    if re.match(rb"\x78[\x01\x5e\x9c\xda]", head):
        try:
            return "zlib" if len(zlib.decompressobj().decompress(head, 4096)) == 4096 else None
        except zlib.error:
            return None
    return None
