"""The ``[calibration]`` table: a radio's fixed delay, and its gain and phase at each carrier."""

import cmath
import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from rsfsdr.config.units import Decibels, Hertz, Number, Seconds, Section


class Channel(Section):
    """One element of an array against the first, in the middle of the band."""

    gain_db: Annotated[Decibels, Field(ge=-100, le=100)] = 0.0
    phase_deg: Number = 0.0
    delay: Annotated[Seconds, Field(ge=-1, le=1)] = 0.0
    phase_std_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    #: The phase that the direct path then had beyond that at each carrier, if there was one.
    direct_deg: tuple[Number, ...] = ()

    @property
    def gain(self) -> complex:
        return cmath.rect(10 ** (self.gain_db / 20), math.radians(self.phase_deg))


class Calibration(Section):
    """The radio delays the samples by ``delay`` and then multiplies each tone by its gain."""

    version: Literal[1] = 1
    sample_rate: Hertz
    center: Hertz
    hopping: Literal["digital", "retune"]
    #: What the delay counts from: the first sample, the direct path or the reference channel.
    origin: Literal["start", "direct", "channel"]
    delay: Seconds
    carriers: tuple[Hertz, ...]
    gain_db: tuple[Decibels, ...]
    phase_deg: tuple[Number, ...]
    #: The direct path or a cable, or a reflector at a known range. Older files do not say.
    made_on: Literal["direct", "reflector"] | None = None
    #: The standard deviation that noise leaves in every delay measured with this calibration.
    delay_std: Annotated[Seconds, Field(ge=0)] | None = None
    #: For an array, one for each element.
    channels: tuple[Channel, ...] | None = None

    @model_validator(mode="after")
    def _one_gain_per_carrier(self) -> Self:
        if not len(self.carriers) == len(self.gain_db) == len(self.phase_deg) > 0:
            raise ValueError("needs one gain_db and one phase_deg for each of its carriers")
        if max(abs(gain) for gain in self.gain_db) > 100:
            raise ValueError("needs every gain_db within ±100")
        if any(len(one.direct_deg) not in (0, len(self.carriers)) for one in self.channels or ()):
            raise ValueError("needs one direct_deg in each channel for each of its carriers")
        return self

    def nearest(self, carriers: NDArray[np.float64]) -> NDArray[np.intp]:
        """For each of ``carriers``, the index of the closest measured one."""
        return np.asarray(np.abs(carriers[..., None] - np.array(self.carriers)).argmin(axis=-1))

    def gains(self, carriers: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The complex gain at each of ``carriers``."""
        measured = 10 ** (np.array(self.gain_db) / 20) * np.exp(1j * np.radians(self.phase_deg))
        distinct, inverse = np.unique(carriers, return_inverse=True)
        return np.asarray(measured[self.nearest(distinct)][inverse].reshape(carriers.shape))
