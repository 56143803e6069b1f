"""Writing a source that can be run again: the transmit samples, or a simulated scene."""

import logging
import shutil
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.errors import InputError, RunError, Stopped
from rsfsdr.output.destinations import check_destination
from rsfsdr.recordings.encodings import Encoding, encoding_of
from rsfsdr.recordings.names import numbered_channel
from rsfsdr.recordings.raw import FORMATS, VAGUE_EXTENSIONS, format_of
from rsfsdr.recordings.recorder import record, sigmf_paths
from rsfsdr.stream.chunks import Chunk, Source

log = logging.getLogger(__name__)

#: The largest magnitude that is written. Below 1, since +1.0 overflows a converter, and its
#: interpolation filter overshoots between samples.
PEAK = 0.9
_WAV = encoding_of("<i2", False)
_MOST_RIFF_BYTES = 2**32 - 2**20
_Write = Callable[[NDArray[Any]], object]


def transmit_source(config: Config) -> Source:
    """One code period of what to transmit, which repeats without a seam, with its peak at PEAK."""

    def unscaled(stop: threading.Event) -> Iterator[NDArray[Any]]:
        for cpi in range(config.code_period):
            if stop.is_set():
                return
            samples = config.train(cpi).samples()
            yield samples.real if config.center == 0 else samples

    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        gain = _gain(unscaled(stop))
        for cpi, samples in enumerate(unscaled(stop)):
            yield Chunk(samples * gain, cpi * config.cpi_samples)

    return Source(config, chunks, "the transmit samples", cpis=config.code_period)


def export(source: Source, path: Path, channels: int, force: bool, stop: threading.Event) -> Path:
    """Write the source in the format that ``path`` names, and return the name to replay.

    Integer formats are scaled so that the peak is PEAK, which takes a second pass over the source.
    """
    config = source.config
    frames = (source.cpis or 0) * config.cpi_samples
    numbers = frames * channels * (1 if config.center == 0 else 2)
    if path.suffix.lower() == ".wav":
        size = numbers * _WAV.size
        encoding, opened = _WAV, _wav_file(path, config, numbers // frames, size)
    elif format_ := format_of(path):
        encoding, opened = _raw_encoding(path, format_, config, channels), _raw_file(path)
        size = frames * channels * encoding.size
    elif path.suffix.lower() in VAGUE_EXTENSIONS:
        raise InputError(
            f"The name {path} does not say which type of samples to write; end it in .cf32, .cs16, "
            ".cs8, .wav or .sigmf-meta."
        )
    else:
        meta, data = sigmf_paths(path, force)
        _check_room(data, numbers * 4)
        for _ in record(source, meta, force=force).chunks(stop):
            pass
        return meta
    check_destination(path, force)
    _check_room(path, size)
    gain = np.float32(1)
    if encoding.unit != 1:
        gain = _gain(_unbroken(source, path, stop))
    elif config.scene.losses:
        for _ in _unbroken(source, path, stop):
            pass
    if stop.is_set():
        raise Stopped(f"Stopped before {path} was written.")
    try:
        with opened as write:
            for samples in _unbroken(source, path, stop):
                scaled = samples.astype(np.complex64) if encoding.complex else samples
                values = np.ascontiguousarray(np.atleast_2d(scaled * gain).T).view(np.float32)
                write(encoding.encode(values))
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}; it is incomplete.") from None
    return path


def _gain(blocks: Iterable[NDArray[Any]]) -> np.float32:
    peak = max((float(np.abs(block).max(initial=0)) for block in blocks), default=0.0)
    return np.float32(PEAK / peak if peak else 1)


def _unbroken(source: Source, path: Path, stop: threading.Event) -> Iterator[NDArray[Any]]:
    end = 0
    for chunk in source.chunks(stop):
        if chunk.start != end or chunk.slipped:
            raise InputError(
                f"{path} cannot mark the samples in scene.losses; write SigMF instead."
            )
        end = chunk.end
        yield chunk.samples


def _check_room(path: Path, size: int) -> None:
    if path.exists() and not path.is_file():
        return
    room = shutil.disk_usage(path.parent).free + (path.stat().st_size if path.exists() else 0)
    if size > room:
        raise RunError(
            f"{path} would take {size / 1e6:,.1f} MB, and its disk has {room / 1e6:,.1f} MB free; "
            "make room, or write fewer CPIs (--cpis, or waveform.code_period)."
        )


def _raw_encoding(path: Path, format_: str, config: Config, channels: int) -> Encoding:
    encoding = FORMATS[format_]
    if channels > 1 and not config.array:
        raise InputError(f"{path} cannot hold the reference channel too; write SigMF or .wav.")
    if channels > 1 and numbered_channel(str(path)):
        raise InputError(
            f"{path} would pass for the file of one channel; take _ch out of its name."
        )
    if config.center != 0 and not encoding.complex:
        raise InputError(f"{path} would hold real samples, and these are complex; try .cf32.")
    if config.center == 0 and encoding.complex:
        log.warning("The samples are real, so Q is 0 in %s; .wav and .f32 hold them alone.", path)
    return encoding


@contextmanager
def _raw_file(path: Path) -> Iterator[_Write]:
    with path.open("wb") as file:
        yield lambda numbers: file.write(numbers.data)


@contextmanager
def _wav_file(path: Path, config: Config, columns: int, size: int) -> Iterator[_Write]:
    import soundfile

    rate = config.radio.sample_rate
    if rate % 1 or rate * columns * _WAV.size >= 2**31:
        raise InputError(
            f"A WAV header cannot hold radio.sample_rate = {rate:.12g}; write SigMF or .cs16."
        )
    container = "WAV" if size <= _MOST_RIFF_BYTES else "RF64"
    with path.open("wb") as file:
        try:
            with soundfile.SoundFile(
                file.fileno(), "w", int(rate), columns, "PCM_16", format=container, closefd=False
            ) as sound:
                yield sound.write
        except (soundfile.SoundFileError, AssertionError):
            # libsndfile does not pass on the reason, but one more write brings it out.
            file.write(bytes(_WAV.size * columns))
            file.flush()
            raise RunError(f"Cannot write {path} as WAV; it is incomplete.") from None
