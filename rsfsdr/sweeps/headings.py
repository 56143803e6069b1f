"""What the header of a table says that each column holds, and in which unit."""

import math
import re
from typing import NamedTuple

#: The words for each quantity. One letter counts only where no column has a longer name for it.
_NAMES = {
    "sweep": ("sweep",),
    "frequency": ("frequency", "frequencies", "freq", "f"),
    "time": ("time", "times", "timestamp", "t"),
    "real": ("real", "re", "i"),
    "imag": ("imag", "imaginary", "im", "q"),
    "magnitude": ("magnitude", "mag", "logmag", "linmag", "amplitude", "amp", "abs"),
    "phase": ("phase", "angle", "ang", "arg"),
}
_DEGREE = math.pi / 180
UNITS = {
    "frequency": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12},
    "time": dict.fromkeys(("s", "sec", "second", "seconds"), 1.0)
    | {"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9},
    "phase": dict.fromkeys(("deg", "degree", "degrees", "°"), _DEGREE)
    | dict.fromkeys(("rad", "radian", "radians"), 1.0)
    | {"mrad": 1e-3},
}
DECIBELS = ("db", "dbm", "dbv", "dbfs", "logmag")
#: Words that add nothing to a name.
_FILLERS = {"in", "part", "of", "value", "no", "number", "index", "id", "lin", "linear"}
_PARAMETER = re.compile(r"s[1-9][1-9]")


class Heading(NamedTuple):
    column: int
    text: str
    quantity: str
    #: Whatever else the heading says, in lower case: a unit, if all is well.
    unit: str
    #: Such as "s21", or empty.
    parameter: str
    abbreviated: bool


def headings_of(cells: list[str]) -> list[Heading]:
    return [heading for n, cell in enumerate(cells) if (heading := _heading(n, cell))]


def is_unit(cell: str) -> bool:
    word = cell.casefold().strip(" ()[]")
    return word in DECIBELS or any(word in units for units in UNITS.values())


def _heading(column: int, text: str) -> Heading | None:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=S\d\d)", " ", text[:100]).casefold()
    words = [word for word in re.findall(r"[^\W_]+|°", spaced) if word not in _FILLERS]
    parameter = next((word for word in words if _PARAMETER.fullmatch(word)), "")
    words = [word for word in words if word != parameter]
    for quantity, names in _NAMES.items():
        if words and words[0] in names:
            unit = "db" if words[0] in DECIBELS else " ".join(words[1:])
            return Heading(column, text, quantity, unit, parameter, len(words[0]) == 1)
    # As in "S21 (dB)" and "S21 (deg)".
    if len(words) == 1 and (words[0] in DECIBELS or words[0] in UNITS["phase"]):
        quantity = "magnitude" if words[0] in DECIBELS else "phase"
        return Heading(column, text, quantity, words[0], parameter, False)
    return None
