"""Which format a path holds: by its first bytes where it has a header, otherwise by its name."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from rsfsdr.errors import InputError
from rsfsdr.recordings.blue import read_blue
from rsfsdr.recordings.names import stated_in_name
from rsfsdr.recordings.npy import read_npy
from rsfsdr.recordings.raw import format_named, read_pipe, read_raw
from rsfsdr.recordings.recording import Recording
from rsfsdr.recordings.sdriq import read_sdriq
from rsfsdr.recordings.sigmf import ARCHIVE, DATA, META, describes, read_pair, sibling
from rsfsdr.recordings.sniffing import HEAD_BYTES, container_of, is_text
from rsfsdr.recordings.sound import read_sound
from rsfsdr.recordings.wav import read_wav

log = logging.getLogger(__name__)

_SIGMF_ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
#: People also pack a pair with their everyday tools.
ARCHIVES = (*_SIGMF_ARCHIVES, ".tar", ".tar.gz", ".tgz", ".tar.xz", ".zip")
_PROMISED = {".wav": "WAV", ".wave": "WAV", ".rf64": "WAV", ".npy": "NumPy", ".sdriq": "SDRangel"}
_PACKED = (b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"PK\x03\x04", b"\x28\xb5\x2f\xfd", b"BZh91AY")
_LOSSY = (".mp3", ".ogg", ".opus", ".m4a", ".aac")


def identify(name: str | os.PathLike[str], format_: str | None) -> Recording:
    format_ = None if format_ is None else format_named(format_)
    if os.fspath(name) == "-":
        return read_pipe(None, format_)
    path, member = _locate(os.fspath(name))
    recording = _read(path, member, format_) if path.is_file() else read_pipe(path, format_)
    if recording.config is not None:
        return recording
    rate, center = stated_in_name(path.name)
    if center is None or (recording.center and not (recording.center.wraps and center.value > 4e9)):
        center = recording.center
    return replace(recording, sample_rate=recording.sample_rate or rate, center=center)


def _locate(name: str) -> tuple[Path, str | None]:
    """The file, and what follows the colon in "FILE.mat:NAME" or "FILE.sigmf:NAME"."""
    path = Path(name)
    if path.exists() and not path.is_dir():
        return path, None
    outer, _, member = name.rpartition(":")
    if outer.lower().endswith((".mat", *ARCHIVES)) and Path(outer).is_file():
        return Path(outer), member
    stem = path.with_suffix("") if path.suffix.lower() == ARCHIVE else path
    for suffix in (META, *_SIGMF_ARCHIVES, DATA):
        if sibling(stem, suffix).is_file():
            return sibling(stem, suffix), None
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a recording in it.")
    if path.suffix.lower() == DATA and sibling(path.with_suffix(""), META).is_file():
        raise InputError(f"The data file {path} is missing; only its metadata is there.")
    raise InputError(f"There is no recording named {name}.")


def _read(path: Path, member: str | None, format_: str | None) -> Recording:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty.")
    recording = _read_described(path, head, member, bare=format_ is not None)
    if recording is not None:
        if format_ is not None:
            log.warning("%s says the type of its own samples, so --format is not used.", path)
        return recording
    if format_ is None:
        _refuse_other_files(path, head)
    elif path.suffix.lower() == DATA:
        log.warning("With --format, %s is read as bare samples, without metadata or gaps.", path)
    return read_raw(path, format_, head)


def _read_described(path: Path, head: bytes, member: str | None, bare: bool) -> Recording | None:
    """A recording that has a header or a file of metadata. Rarer formats load on demand."""
    suffix, container = path.suffix.lower(), container_of(head)
    stem = path.with_suffix("")
    if suffix == META:
        return read_pair(path)
    if suffix == DATA:
        meta = sibling(stem, META)
        if not bare and not meta.is_file():
            raise InputError(f"The metadata file {meta} is missing; without it, give --format.")
        return None if bare else read_pair(meta)
    if path.name.lower().endswith(ARCHIVES):
        from rsfsdr.recordings.sigmf_archive import read_archive

        return read_archive(path, member)
    if container == "WAV":
        return read_wav(path)
    if container == "NumPy":
        return read_npy(path, head)
    if container == "sound file":
        return read_sound(path, head)
    if container == "SDRangel":
        return read_sdriq(path, head)
    if container == "MIDAS Blue":
        return read_blue(path, head)
    if container == "MATLAB" or (suffix == ".mat" and not bare):
        from rsfsdr.recordings.mat import read_mat

        return read_mat(path, head, member)
    if files := _meta_sink_files(path, container):
        from rsfsdr.recordings.gnuradio import read_meta_sink

        return read_meta_sink(*files)
    for meta in (sibling(stem, META), sibling(path, META)):
        if describes(meta, path):
            return read_pair(meta)
    return None


def _meta_sink_files(path: Path, container: str | None) -> tuple[Path, Path | None] | None:
    """The samples and the detached headers, if GNU Radio's file meta sink wrote ``path``."""
    if container == "GNU Radio":
        return (path.with_suffix(""), path) if path.suffix.lower() == ".hdr" else (path, None)
    headers = sibling(path, ".hdr")
    if headers.is_file():
        with headers.open("rb") as file:
            if container_of(file.read(HEAD_BYTES)) == "GNU Radio":
                return path, headers
    return None


def _refuse_other_files(path: Path, head: bytes) -> None:
    """Any bytes can be read as samples, so say what a file is before asking for --format."""
    suffix = path.suffix.lower()
    if suffix in _PROMISED:
        raise InputError(
            f"{path} has no valid {_PROMISED[suffix]} header; for bare samples, give --format."
        )
    if suffix == ".sigmf-collection":
        raise InputError(f"{path} only lists recordings; name the {META} file of one of them.")
    if suffix == ".npz":
        raise InputError(f"{path} is a bundle of arrays; unzip it, and name the .npy of samples.")
    if is_text(head):
        raise InputError(f"{path} is text; save the samples in a binary form, such as .npy.")
    if head.startswith(_PACKED):
        raise InputError(f"{path} is compressed; unpack it, or pipe its samples to standard input.")
    if head.startswith(b"\x89HDF"):
        raise InputError(f"{path} is a plain HDF5 file; save its samples as .npy or SigMF.")
    if suffix in _LOSSY:
        raise InputError(
            f"{path} is in a lossy format, which does not keep the timing of pulses; record WAV or "
            "FLAC."
        )
