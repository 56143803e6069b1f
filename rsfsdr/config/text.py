"""Reading small text files however an editor saved them."""

import codecs
from pathlib import Path

from rsfsdr.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The encoding of a file that opens with an ASCII character, from its first four bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if head[:1] == b"\0" else "utf-8-sig"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Outside comments and names only the µ of "100 µs" matters, on which the code pages agree."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rsfsdr.windows", _as_windows)


def read_text(path: Path, most_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > most_bytes:
        raise InputError(
            f"{path} is over the limit of {most_bytes >> 20} MiB for a config; a recording goes "
            "to `rsfsdr replay`."
        )
    return decoded(data)


def decoded(data: bytes) -> str:
    """The text of a file, with plain line ends. Stray bytes are read as Windows-1252."""
    text = data.decode(encoding_of(data[:4]), errors="rsfsdr.windows")
    return text.replace("\r\n", "\n").replace("\r", "\n")
