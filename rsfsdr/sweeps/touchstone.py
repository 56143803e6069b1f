"""Touchstone files, through scikit-rf."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from rsfsdr.errors import InputError, missing_extra
from rsfsdr.sweeps.sweep import Sweep

_SUFFIX = re.compile(r"\.[ghsyz]\d{1,2}p", re.IGNORECASE)
_OPTIONS = re.compile(r"^\s*#\s*[kmg]?hz\s+[ghsyz]\s+(ri|ma|db)\b", re.IGNORECASE | re.MULTILINE)


def is_touchstone(path: Path, head: str) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix) or _OPTIONS.search(head))


def ports_of(parameter: str) -> tuple[int, int]:
    """The receiving and the sending port, counted from 1."""
    found = re.fullmatch(r"s?(?:([1-9])([1-9])|([1-9]\d?)[,_]([1-9]\d?))", parameter.lower())
    if found is None:
        raise InputError(f"--parameter should be like S21, or S12,3, not {parameter!r}.")
    return int(found[1] or found[3]), int(found[2] or found[4])


def read_touchstone(path: Path, text: str, parameter: str | None) -> Sweep:
    try:
        from skrf.io.touchstone import Touchstone
    except ImportError:
        need = f"{path} is a Touchstone file, which needs scikit-rf"
        raise missing_extra(need, "touchstone", "scikit-rf") from None
    if not _SUFFIX.fullmatch(path.suffix) and "[version]" not in text.lower():
        raise InputError(f"{path} is Touchstone; end its name in the number of ports, as in .s2p.")
    file = io.StringIO(_tidied(text, path.suffix[2:].lower() == "2p"))
    file.name = path.name if _SUFFIX.fullmatch(path.suffix) else "version2.ts"
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, matrices = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # Its parser has no exception of its own.
        cause = "a row is cut short or too long" if "shape" in str(error) else str(error)[:100]
        raise InputError(f"{path} is not valid Touchstone: {cause.rstrip('.')}.") from None
    ports = matrices.shape[1]
    to, from_ = (min(ports, 2), 1) if parameter is None else ports_of(parameter)
    if max(to, from_) > ports:
        raise InputError(f"{path} has no {parameter}; it is a {ports}-port file.")
    return Sweep(frequencies, np.array(matrices[:, to - 1, from_ - 1]))


def _tidied(text: str, two_ports: bool) -> str:
    """Without comments or decimal commas. A two-port's falling frequency would end its data."""
    lines = [line.partition("!")[0].replace(",", ".").strip() for line in text.split("\n")]
    rows = [n for n, line in enumerate(lines) if two_ports and re.fullmatch(_ROW, line)]
    rising = sorted((lines[n] for n in rows), key=lambda line: float(line.split()[0]))
    for n, line in zip(rows, rising, strict=True):
        lines[n] = line
    return "\n".join(lines)


_ROW = re.compile(r"\+?\d+(\.\d*)?([eE][-+]?\d+)?(\s+\S+){8}")
