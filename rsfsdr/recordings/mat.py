"""MATLAB's ``.mat``: which variable holds the samples, and which the rate and frequency."""

import logging
from pathlib import Path

from rsfsdr.errors import InputError
from rsfsdr.recordings.mat_level5 import Variable, level5_variables
from rsfsdr.recordings.recording import Recording, Segment, Stated, array_axes

log = logging.getLogger(__name__)

_RATE_NAMES = ("fs", "samplerate", "samprate", "samplingrate")
_CENTER_NAMES = ("fc", "center", "centerfreq", "centerfrequency", "centrefrequency")
#: Shorter arrays are settings, such as a hop code, unless the user names one.
_FEWEST_SAMPLES = 256


def read_mat(path: Path, head: bytes, wanted: str | None) -> Recording:
    version = head[124:128]
    if version in (b"\0\2IM", b"\2\0MI"):
        from rsfsdr.recordings.mat_hdf5 import hdf5_variables

        variables = hdf5_variables(path)
    elif version in (b"\0\1IM", b"\1\0MI"):
        variables = level5_variables(path, "<" if version.endswith(b"IM") else ">")
    else:
        raise InputError(f"{path} is not a MAT-file of version 5 to 7.3; save it with -v7.")
    variable = _choose(path, variables, wanted)
    name = f"{path}:{variable.name}"
    frames, channels, _ = array_axes(name, variable.shape)
    return Recording(
        name,
        variable.encoding,
        channels,
        variable.reader(),
        lambda: [Segment(0, frames)],
        sample_rate=_scalar(variables, _RATE_NAMES),
        center=_scalar(variables, _CENTER_NAMES),
        may_pair=True,
    )


def _choose(path: Path, variables: list[Variable], wanted: str | None) -> Variable:
    arrays = [variable for variable in variables if variable.size > 1]
    if not arrays:
        raise InputError(f"{path} holds no numeric array; save the samples outside any struct.")
    if wanted is not None:
        chosen = [array for array in arrays if array.name == wanted]
    else:
        long = [array for array in arrays if array.size >= _FEWEST_SAMPLES] or arrays
        chosen = [array for array in long if array.encoding.complex] or long
    if len(chosen) != 1:
        raise InputError(
            f"{path} holds the arrays {', '.join(array.name for array in arrays[:10])}; name the "
            f"one with the samples, as in {path}:{(chosen or arrays)[0].name}"
        )
    if wanted is None and len(arrays) > 1:
        log.info("Reading the variable %s of %s.", chosen[0].name, path)
    return chosen[0]


def _scalar(variables: list[Variable], names: tuple[str, ...]) -> Stated | None:
    for variable in variables:
        value = variable.value
        if variable.name.lower().replace("_", "") in names and value and 0 < value < 1e30:
            single = variable.encoding.dtype.itemsize == 4 and variable.encoding.dtype.kind == "f"
            return Stated(value, value * 2**-24 if single else 0.0)
    return None
