"""MAT-files of version 7.3, which are HDF5 with every array transposed."""

import functools
import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.recordings.encodings import encoding_of
from rsfsdr.recordings.recording import Read, Reader, array_axes
from rsfsdr.recordings.variables import MOST_VARIABLES, Variable


def hdf5_variables(path: Path) -> list[Variable]:
    variables = []
    with _opened(path) as file:
        for name in itertools.islice(file, MOST_VARIABLES):
            # Links and external storage would lead out of the file that the user named.
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            array = file[name]
            if not isinstance(array, h5py.Dataset) or array.external or array.is_virtual:
                continue
            paired = array.dtype.names == ("real", "imag")
            part = array.dtype[0] if paired else array.dtype
            words = array.attrs.get("MATLAB_class") in (b"char", b"logical")
            if part.kind not in "iuf" or words or "MATLAB_empty" in array.attrs or not array.size:
                continue
            value = float(np.ravel(array[()])[0]) if array.size == 1 and not paired else None
            reader = functools.partial(_reader, path, name, array.shape)
            variables.append(Variable(name, array.shape, encoding_of(part, paired), value, reader))
    return variables


def _reader(path: Path, name: str, shape: tuple[int, ...]) -> Reader:
    frames, channels, _ = array_axes(f"{path}:{name}", shape)
    axis = shape.index(frames)

    @contextmanager
    def reader(stop: threading.Event) -> Iterator[Read]:
        with _opened(path) as file:
            array = file[name]

            def read(offset: int, first: int, count: int) -> NDArray[Any]:
                block = array[(slice(None),) * axis + (slice(first, first + count),)]
                block = np.moveaxis(block, axis, 0).reshape(-1, channels)
                if block.dtype.names is None:
                    return np.asarray(block)
                return np.stack([block["real"], block["imag"]], axis=-1).reshape(-1, 2 * channels)

            yield read

    return reader


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(f"{path} is a damaged MAT-file of version 7.3; copy it again.") from None
