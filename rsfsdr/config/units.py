"""Numbers in SI units, which may also be typed as text such as "5.8 GHz"."""

import math
import re
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*?)\s*")
_MULTIPLES = {"": "1", "k": "1e3", "M": "1e6", "G": "1e9"}
_FRACTIONS = {
    "": "1",
    "m": "1e-3",
    "u": "1e-6",
    "µ": "1e-6",
    "μ": "1e-6",
    "n": "1e-9",
    "p": "1e-12",
}


class Section(BaseModel):
    """A table of the config: read-only, and closed to unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def quantity(example: str, units: dict[str, str]) -> BeforeValidator:
    """Accept a finite number, or text with one of ``units``, each given with its size in SI."""

    def convert(value: Any) -> float:
        number = math.nan
        if isinstance(value, str):
            match = _NUMBER.fullmatch(value.replace("−", "-"))
            if match and (not match[2] or match[2] in units):
                # Decimal arithmetic makes "100 us" the very same float as 100e-6.
                number = float(Decimal(match[1]) * Decimal(units.get(match[2], "1")))
        elif isinstance(value, Real) and not isinstance(value, bool):
            with suppress(OverflowError):
                number = float(value)
        if not abs(number) < 1e300:
            raise ValueError(f"should be a finite number, such as {example}")
        return number

    return BeforeValidator(convert)


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


_HERTZ = {p + u: size for p, size in _MULTIPLES.items() for u in ("Hz", "S/s", "Sps", "sps")}
_SECONDS = {prefix + "s": size for prefix, size in _FRACTIONS.items()}
_METRES = {"m": "1", "km": "1e3", "cm": "1e-2", "mm": "1e-3"}
_SPEEDS = {f"{unit}/s": size for unit, size in _METRES.items()} | {"km/h": str(1 / 3.6)}

Number = Annotated[float, quantity("0.5", {})]
Count = Annotated[int, BeforeValidator(_whole)]
Hertz = Annotated[float, quantity('5.8e9 or "5.8 GHz"', _HERTZ)]
Seconds = Annotated[float, quantity('100e-6 or "100 us"', _SECONDS)]
Metres = Annotated[float, quantity('1500 or "1.5 km"', _METRES)]
Area = Annotated[float, quantity('10 or "10 m²"', {"m²": "1", "m^2": "1", "m2": "1"})]
Speed = Annotated[float, quantity('30 or "108 km/h"', _SPEEDS)]
Acceleration = Annotated[
    float, quantity('0.5 or "0.5 m/s²"', {"m/s²": "1", "m/s^2": "1", "m/s2": "1"})
]
Degrees = Annotated[float, quantity('20 or "20 deg"', {"°": "1", "deg": "1"})]
Azimuth = Annotated[Degrees, Field(ge=-90, le=90)]
Decibels = Annotated[float, quantity('20 or "20 dB"', {"dB": "1"})]


def with_prefix(value: float, unit: str, digits: int = 6) -> str:
    """Text such as "16.5 MHz", which the config reads back."""
    prefixes = _MULTIPLES if unit in ("Hz", "S/s") else {p: _FRACTIONS[p] for p in ("", *"mun")}
    sizes = sorted((float(size), prefix) for prefix, size in prefixes.items())
    rounded = abs(float(f"{value:.{digits}g}"))  # 999.9996 ns is 1 us
    size, prefix = next((s for s in reversed(sizes) if rounded >= s[0]), sizes[0])
    return f"{value / size:.{digits}g} {prefix}{unit}" if value else f"0 {unit}"
