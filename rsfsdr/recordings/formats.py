"""Which format a path holds: by its first bytes where it has a header, otherwise by its name."""

import errno
import logging
import os
from dataclasses import replace
from pathlib import Path

from rsfsdr.errors import InputError
from rsfsdr.recordings.blue import read_blue
from rsfsdr.recordings.containers import HEAD_BYTES, LOSSY, container_of, is_text, why_not_samples
from rsfsdr.recordings.encodings import Encoding
from rsfsdr.recordings.names import stated_beside, stated_in_name
from rsfsdr.recordings.npy import npz_variables, read_npy
from rsfsdr.recordings.pipes import read_pipe
from rsfsdr.recordings.raw import better_format, doubt, encoding_named, format_named, read_raw
from rsfsdr.recordings.recording import Recording, file_opener, first_bytes
from rsfsdr.recordings.sdriq import may_have_header, read_sdriq
from rsfsdr.recordings.sigmf import ARCHIVE, COLLECTION, DATA, META, describes, read_pair, sibling
from rsfsdr.recordings.sigmf_collection import read_collection
from rsfsdr.recordings.sound import is_tagged_flac, read_sound
from rsfsdr.recordings.variables import read_variables
from rsfsdr.recordings.wav import read_wav

log = logging.getLogger(__name__)

_SIGMF_ARCHIVES = (ARCHIVE, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
#: People also pack a pair with their everyday tools.
ARCHIVES = (*_SIGMF_ARCHIVES, ".tar", ".tar.gz", ".tgz", ".tar.xz", ".zip")
_PROMISED = {".wav": "WAV", ".wave": "WAV", ".rf64": "WAV", ".npy": "NumPy", ".sdriq": "SDRangel"}
_LOSSY = (".mp3", ".ogg", ".opus", ".m4a", ".aac")


def identify(name: str | os.PathLike[str], format_: str | None) -> Recording:
    # A WAV header is always found without help.
    format_ = None if format_ is None or format_.lower() == "wav" else format_named(format_)
    if os.fspath(name) == "-":
        return read_pipe(None, format_)
    path, member = _locate(os.fspath(name))
    recording = _read(path, member, format_) if path.is_file() else read_pipe(path, format_)
    if recording.config is not None:
        return recording
    rate, center = stated_in_name(path.name)
    beside = stated_beside(path)
    rate, center = rate or beside[0], center or beside[1]
    if center is None or (recording.center and not (recording.center.wraps and center.value > 4e9)):
        center = recording.center
    return replace(recording, sample_rate=recording.sample_rate or rate, center=center)


def exists(name: str) -> bool:
    try:
        _locate(name)
    except InputError:
        return False
    return True


def _locate(name: str) -> tuple[Path, str | None]:
    """The file, and what follows the colon in "FILE.mat:NAME" or "FILE.sigmf:NAME"."""
    path = Path(name)
    if path.exists() and not path.is_dir():
        return path, None
    outer, _, member = name.rpartition(":")
    if outer.lower().endswith((".mat", ".npz", *ARCHIVES)) and Path(outer).is_file():
        return Path(outer), member
    stem = path.with_suffix("") if path.suffix.lower() == ARCHIVE else path
    for suffix in (META, *_SIGMF_ARCHIVES, DATA, COLLECTION):
        if sibling(stem, suffix).is_file():
            return sibling(stem, suffix), None
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a recording in it.")
    if path.suffix.lower() == DATA and sibling(path.with_suffix(""), META).is_file():
        raise InputError(f"The data file {path} is missing; only its metadata is there.")
    try:
        path.stat()
    except (OSError, ValueError) as error:
        # From Python 3.14 on, ``exists`` hides these causes.
        if getattr(error, "errno", None) in (errno.EACCES, errno.ENAMETOOLONG):
            raise
    raise InputError(f"There is no recording named {name}.")


def _read(path: Path, member: str | None, format_: str | None) -> Recording:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{path} is empty.")
    recording = _read_described(path, head, member, format_ is not None, None)
    if recording is None:
        _refuse_other_files(path, head, format_)
        if format_ is not None and path.suffix.lower() == DATA:
            log.warning(
                "With --format, %s is read as bare samples, without metadata or gaps.", path
            )
        return read_raw(path, format_, head)
    samples = first_bytes(recording)
    if reason := why_not_samples(samples):
        raise InputError(f"What should be the samples of {path} {reason}.")
    likely = better_format(recording.encoding, samples, recording.channels)
    if format_ is not None:
        wanted = encoding_named(format_)
        if likely and encoding_named(likely).dtype == wanted.dtype:
            return _read_described(path, head, member, True, wanted) or recording
        if wanted.complex and not recording.encoding.complex and recording.channels == 1:
            recording = replace(recording, interleaved=True)
        else:
            log.warning("%s says the type of its own samples, so --format is not used.", path)
    return replace(
        recording, doubt=doubt(str(path), recording.encoding, samples, recording.channels)
    )


def _read_described(
    path: Path, head: bytes, member: str | None, bare: bool, retype: Encoding | None
) -> Recording | None:
    """A recording that has a header or a file of metadata. Rarer formats load on demand.

    ``bare`` says that the user gave a format, and ``retype`` that it outranks the header's.
    """
    suffix, container = path.suffix.lower(), container_of(head)
    stem = path.with_suffix("")
    if suffix == META:
        return read_pair(path, retype)
    if suffix == COLLECTION:
        return read_collection(
            str(path), file_opener(path), lambda base: _read_stream(path, base, retype)
        )
    if suffix == DATA:
        meta = sibling(stem, META)
        if not bare and not meta.is_file():
            raise InputError(f"The metadata file {meta} is missing; without it, give --format.")
        return None if bare else read_pair(meta, retype)
    if path.name.lower().endswith(ARCHIVES):
        from rsfsdr.recordings.sigmf_archive import read_archive

        return read_archive(path, member, retype)
    if container == "WAV":
        return read_wav(path, retype)
    if container == "NumPy":
        return read_npy(path, head)
    if suffix == ".npz" and head.startswith(b"PK"):
        return read_variables(path, npz_variables(path), member)
    if container == "sound file" or is_tagged_flac(path, head):
        return read_sound(path, head)
    if container == "SDRangel":
        return read_sdriq(path, head, retype)
    if container == "MIDAS Blue":
        return read_blue(path, head, retype)
    if container == "MATLAB" or (suffix == ".mat" and not bare):
        from rsfsdr.recordings.mat import mat_variables

        return read_variables(path, mat_variables(path, head), member)
    if files := _meta_sink_files(path, container):
        from rsfsdr.recordings.gnuradio import read_meta_sink

        return read_meta_sink(*files, retype)
    for meta in (sibling(stem, META), sibling(path, META)):
        if describes(meta, path):
            return read_pair(meta, retype)
    if container == "XML":
        from rsfsdr.recordings.xml_header import read_xml_headed

        return read_xml_headed(path, head, retype)
    if is_text(head):
        from rsfsdr.recordings.columns import read_columns

        return read_columns(path, head)
    return None


def _read_stream(collection: Path, base: str, retype: Encoding | None) -> Recording:
    meta = sibling(collection.parent / base, META)
    if not meta.is_file():
        raise InputError(f"{meta} is missing; it belongs beside {collection.name}, which lists it.")
    return read_pair(meta, retype)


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


def _refuse_other_files(path: Path, head: bytes, format_: str | None) -> None:
    """Any bytes can be read as samples, so say what a file is, whatever --format says."""
    suffix = path.suffix.lower()
    if reason := why_not_samples(head):
        raise InputError(f"{path} {reason}.")
    if suffix == ".sdriq" and may_have_header(head):
        raise InputError(f"{path} has an SDRangel header that is damaged or of an unknown version.")
    if format_ is None and suffix in _PROMISED:
        raise InputError(
            f"{path} has no valid {_PROMISED[suffix]} header; for bare samples, give --format."
        )
    if format_ is None and suffix in _LOSSY:
        raise InputError(f"{path} {LOSSY}.")
