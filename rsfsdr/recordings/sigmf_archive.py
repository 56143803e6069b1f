"""SigMF archives, read in place: tar, compressed tar and zip."""

import functools
import io
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import Encoding
from rsfsdr.recordings.recording import Opener, Recording
from rsfsdr.recordings.sigmf import COLLECTION, DATA, META, read_sigmf
from rsfsdr.recordings.sigmf_collection import read_collection

_MOST_MEMBERS = 10_000
#: Smaller metadata is kept, since each look at it can mean inflating all that comes before.
_KEPT_BYTES = 1 << 18
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    OverflowError,
)


def read_archive(path: Path, wanted: str | None, retype: Encoding | None) -> Recording:
    files = members_of(path)
    stems, collections = (_stems(files, suffix) for suffix in (META, COLLECTION))
    if not stems:
        raise InputError(f"The archive {path} holds no {META} file; unpack it first.")
    if wanted is None and len(collections) == 1 < len(stems):
        opener, _ = next(file for name, file in files.items() if _stems([name], COLLECTION))
        return read_collection(
            str(path),
            opener,
            lambda stem: _read_member(f"{path}:{stem}", path, files, stem, retype),
        )
    return _read_member(str(path), path, files, wanted, retype)


def _stems(names: Iterable[str], suffix: str) -> list[str]:
    return [
        name[: -len(suffix)]
        for name in names
        # macOS adds a "._" twin for each file.
        if name.lower().endswith(suffix) and not posixpath.basename(name).startswith("._")
    ]


def _read_member(
    title: str,
    path: Path,
    files: dict[str, tuple[Opener, int]],
    wanted: str | None,
    retype: Encoding | None,
) -> Recording:
    stems = _stems(files, META)
    chosen = [stem for stem in stems if wanted in (None, stem, posixpath.basename(stem))]
    if len(chosen) != 1:
        lacking = "" if chosen else f", but not {wanted}"
        raise InputError(
            f"{path} holds the recordings {', '.join(stems[:10])}{lacking}; name one of them, "
            f"as in {path}:{stems[0]}"
        )
    by_lower_name = {name.lower(): file for name, file in files.items()}

    def find_data(dataset: str | None) -> tuple[Opener, int]:
        names = [posixpath.join(posixpath.dirname(chosen[0]), dataset)] if dataset else []
        for name in [*names, chosen[0] + DATA]:
            if file := files.get(name) or by_lower_name.get(name.lower()):
                return file
        raise InputError(f"The data file {dataset or chosen[0] + DATA} is missing from {path}.")

    open_meta, size = files.get(chosen[0] + META) or by_lower_name[chosen[0].lower() + META]
    if size <= _KEPT_BYTES:
        with open_meta() as file:
            open_meta = functools.partial(io.BytesIO, file.read())
    return read_sigmf(title, open_meta, find_data, retype)


def members_of(path: Path) -> dict[str, tuple[Opener, int]]:
    """How to open each file of a tar or zip archive, and its size."""
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\x03\x04"
    files: dict[str, tuple[Opener, int]] = {}
    with _reporting_damage(path):
        if zipped:
            with zipfile.ZipFile(path) as archive:
                for entry in archive.infolist():
                    files[entry.filename] = functools.partial(_open, path, entry), entry.file_size
            return files
        with tarfile.open(path) as tar:
            for number, member in enumerate(tar):
                if number == _MOST_MEMBERS:
                    raise InputError(f"{path} holds over {_MOST_MEMBERS} files; unpack it first.")
                if member.isfile():
                    files[member.name] = functools.partial(_open, path, member), member.size
    return files


@contextmanager
def _open(path: Path, member: tarfile.TarInfo | zipfile.ZipInfo) -> Iterator[Any]:
    with _reporting_damage(path):
        if isinstance(member, zipfile.ZipInfo):
            with zipfile.ZipFile(path) as archive, archive.open(member) as file:
                yield file
        else:
            with tarfile.open(path) as tar:
                yield tar.extractfile(member)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0].rstrip(":.")
        raise InputError(f"{path} is not a whole tar or zip archive ({reason}).") from None
