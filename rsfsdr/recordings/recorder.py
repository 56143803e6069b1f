"""Recording a source as it passes."""

import logging
import os
import threading
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rsfsdr.errors import InputError, RunError
from rsfsdr.output.destinations import check_destination
from rsfsdr.recordings.formats import ARCHIVES
from rsfsdr.recordings.raw import VAGUE_EXTENSIONS, format_of
from rsfsdr.recordings.sigmf import ARCHIVE, COLLECTION, DATA, META
from rsfsdr.recordings.sigmf_writer import SigmfWriter
from rsfsdr.stream.chunks import Chunk, Source

log = logging.getLogger(__name__)

_OTHER_FORMATS = (
    ".wav",
    ".flac",
    ".npy",
    ".mat",
    ".sdriq",
    COLLECTION,
    *VAGUE_EXTENSIONS,
    *ARCHIVES[1:],
)


def record(source: Source, path: str | os.PathLike[str], *, force: bool = False) -> Source:
    """The same source, which now writes each chunk to a SigMF pair before handing it on.

    The path is checked at once, but nothing is created or overwritten until samples arrive.
    """
    meta, data = sigmf_paths(Path(path), force)

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        writer = None
        try:
            with closing(source.chunks(stop)) as incoming:
                for chunk in incoming:
                    try:
                        if writer is None:
                            simulated = source.truth is not None
                            writer = SigmfWriter(meta, data, source.config, simulated, chunk, force)
                        writer.write(chunk)
                    except OSError as error:
                        raise RunError(
                            f"Cannot write to {data}: {error.strerror}; the recording holds the "
                            f"first {writer.frames if writer else 0} samples."
                        ) from None
                    yield chunk
        finally:
            if writer is not None:
                writer.close()

    return replace(source, chunks=chunks)


def sigmf_paths(path: Path, force: bool) -> tuple[Path, Path]:
    """The metadata and data files for either one's name or their stem, if they may be written."""
    if str(path) == "-" or path.name in ("", ".."):
        raise InputError(f"{str(path)!r} cannot name a recording; give a name such as take1.")
    suffix = path.suffix.lower()
    stem = path.with_suffix("") if suffix in (META, DATA, ARCHIVE) else path
    if stem == path and (format_of(path) or path.name.lower().endswith(_OTHER_FORMATS)):
        raise InputError(
            f"The name {path} is not one of a SigMF pair; use {path.with_suffix(META)}, whose "
            f"{DATA} file is bare float32 that other programs can read."
        )
    meta, data = Path(f"{stem}{META}"), Path(f"{stem}{DATA}")
    for file in (meta, data):
        check_destination(file, force)
    if path not in (meta, data) and os.path.isfile(path):
        raise InputError(f"{path} exists, and would hide the new {meta.name}; use another name.")
    if suffix == ARCHIVE:
        log.info("Writing the pair %s and %s, which survives a crash.", meta, data.name)
    return meta, data
