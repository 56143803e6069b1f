"""Which files hold sweeps, and their reading."""

import os
import re
from pathlib import Path

from rsfsdr.config.text import decoded
from rsfsdr.errors import InputError
from rsfsdr.recordings.containers import HEAD_BYTES
from rsfsdr.sweeps.sweep import MOST_BYTES, Sweep
from rsfsdr.sweeps.table import header_of, read_table
from rsfsdr.sweeps.touchstone import is_touchstone, read_touchstone

#: A table's header must be among so many lines.
_HEAD_LINES = 200


def holds_sweeps(name: str | os.PathLike[str]) -> bool:
    """A pipe is never looked at, and a file that cannot be read is left to the recordings."""
    if not os.path.isfile(name) or not os.access(name, os.R_OK):
        return False
    with open(name, "rb") as file:
        head = decoded(file.read(HEAD_BYTES))
    if re.search(r"[\0-\x08]", head[:1000]) or head.lstrip().startswith(("{", "<")):
        return False
    return is_touchstone(Path(name), head) or header_of(head.split("\n")[:_HEAD_LINES]) is not None


def read_sweeps(name: str | os.PathLike[str], parameter: str | None) -> list[Sweep]:
    path = Path(name)
    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over the limit of {MOST_BYTES >> 20} MiB for sweeps.")
        with path.open("rb") as file:
            text = decoded(file.read(MOST_BYTES))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if is_touchstone(path, text[:HEAD_BYTES]):
        return [read_touchstone(path, text, parameter)]
    lines = text.split("\n")
    if (header := header_of([line[:HEAD_BYTES] for line in lines[:_HEAD_LINES]])) is None:
        raise InputError(
            f"{path} is no sweep: neither Touchstone, nor CSV with the columns frequency, real "
            "and imag."
        )
    return read_table(path, lines, header, parameter)
