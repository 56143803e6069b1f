"""The uneven gain and phase of a radio's filters."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Cycles across the band, and phases at its middle. They belong to the radio and not to the scene's
# seed, so that a calibration made on one scene holds for another.
_GAIN_CYCLES, _GAIN_START = 2.3, 1.0
_PHASE_CYCLES, _PHASE_START = 1.6, 0.4


@dataclass(frozen=True)
class Ripple:
    """A filter H(f) whose gain swings by ±``decibels`` and whose phase swings by ±``degrees``."""

    decibels: float
    degrees: float
    middle: float
    band: float

    def response(
        self, frequency: NDArray[np.float64]
    ) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """H, and the tilt H′/(j2πH) in seconds.

        To first order across one pulse's band, the filter turns β(t) into H·(β + tilt·β′).
        """
        place = 2 * np.pi * (frequency - self.middle) / self.band
        gain, phase = _GAIN_CYCLES * place + _GAIN_START, _PHASE_CYCLES * place + _PHASE_START
        nepers, radians = self.decibels * math.log(10) / 20, math.radians(self.degrees)
        slope = nepers * _GAIN_CYCLES * np.cos(gain) + 1j * radians * _PHASE_CYCLES * np.cos(phase)
        return np.exp(nepers * np.sin(gain) + 1j * radians * np.sin(phase)), slope / 1j / self.band
