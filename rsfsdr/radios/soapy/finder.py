"""Finding one reference pulse in samples that carry no time."""

import numpy as np
from numpy.typing import NDArray

from rsfsdr.theory.peak_interpolation import vertex

#: Power of the matched filter's peak over its median: 16 dB over the noise, which never gets there.
_LEAST_CONTRAST = 60.0
#: The share of the local variation that must have the pulse's shape. A step or the decay of a
#: retune's DC transient is strong, but does not.
_LEAST_LIKENESS = 0.5


def find_pulse(samples: NDArray[np.complex64], envelope: NDArray[np.float64]) -> float | None:
    """Where the strongest pulse starts, to a fraction of a sample, or None if there is none.

    The pulse needs its own length of samples on each side.
    """
    margin = envelope.size
    shape = np.pad(envelope, margin)
    shape -= shape.mean()  # blind to the receiver's DC offset
    shape /= np.linalg.norm(shape)
    if samples.size < 4 * shape.size:
        return None
    power = np.abs(np.correlate(samples.astype(np.complex128), shape)) ** 2
    floor = _LEAST_CONTRAST * np.median(power)
    while power[peak := int(power.argmax())] > floor:
        variation = samples[peak : peak + shape.size].var() * shape.size
        if power[peak] > _LEAST_LIKENESS * variation:
            inside = 0 < peak < power.size - 1
            return peak + margin + (vertex(*power[peak - 1 : peak + 2]) if inside else 0.0)
        power[max(peak - margin, 0) : peak + margin] = 0
    return None
