"""MATLAB's ``.mat``, of any version."""

from pathlib import Path

from rsfsdr.errors import InputError
from rsfsdr.recordings.mat_level5 import level5_variables
from rsfsdr.recordings.variables import Variable


def mat_variables(path: Path, head: bytes) -> list[Variable]:
    version = head[124:128]
    if head[128:].startswith(b"MATLAB"):
        raise InputError(f"{path} holds its header twice; save it again.")
    if version in (b"\0\2IM", b"\2\0MI"):
        from rsfsdr.recordings.mat_hdf5 import hdf5_variables

        return hdf5_variables(path)
    if version in (b"\0\1IM", b"\1\0MI"):
        return level5_variables(path, "<" if version.endswith(b"IM") else ">")
    raise InputError(f"{path} is not a MAT-file of version 5 to 7.3; save it with -v7.")
