"""Whether the direct path was there, and in step, through the whole of a CPI.

``values`` are its pulses, with the LOs' wander turned out. Each test wrongly fails in under one
CPI in 10⁵, if the pulses differ from the model by noise alone.
"""

import math

import numpy as np

from rsfsdr.estimator.cfar import sigmas_of, with_estimated_noise
from rsfsdr.simd.arrays import Doubles, Products

#: The logarithm of the odds that noise must beat to pass for a direct path, or for a slip. It
#: allows for the 10⁸ places, clocks and carriers among which acquisition may have chosen.
LOG_ODDS = 30.0
#: A run of pulses is missing if it has under half of its amplitude, beyond this much noise.
_RUN_SIGMAS = sigmas_of(3e-6)
#: Ripple and wind leave each pulse uncertain by at least this share of its energy.
_MODEL_ERROR = 0.01


def has_slipped(values: Products, steps: Doubles, noise: float, energy: float) -> bool:
    """A likelihood-ratio test: do the later pulses fit far better a sample or two away?

    It needs the pulses as they were predicted, since a fit takes so small a slip for drift.
    """
    quarter = max(values.size // 4, 2)
    first = values[:quarter]
    mean = first.sum() / quarter
    # The ripple and the noise show in the first pulses, which most slips leave alone.
    scatter = min(np.vdot(first - mean, first - mean).real / (quarter - 1), energy)
    scatter = max(scatter, noise + _MODEL_ERROR * energy)
    turn, agreement = np.exp(1j * math.tau * steps[::-1]), values[::-1] * mean.conjugate()
    slips = np.array([turn, turn * turn, turn.conj(), turn.conj() ** 2])
    gains = ((slips - 1) * agreement).real.cumsum(axis=1)
    return bool(2 * gains.max() > scatter * LOG_ODDS)


def is_present(values: Products, noise: float, energy: float) -> bool:
    """Whether the pulses add up to more than noise does, and to most of their energy."""
    count, power = values.size, abs(complex(values.sum()) / values.size) ** 2
    # The noise comes from a median, which is worth half as many values as a mean.
    needed = min(with_estimated_noise(LOG_ODDS, count / 2), 20 * LOG_ODDS)
    return count * power >= noise * needed and 2 * power >= energy - noise


def is_unbroken(values: Products, expected: Products, noise: float) -> bool:
    """A slip spoils all pulses up to one end, so every run from either end is tested."""
    agreement, wanted = (values * expected.conj()).real, np.abs(expected) ** 2
    variance = noise / 2 + _MODEL_ERROR * abs(complex(values.sum()) / values.size) ** 2
    for order in (slice(None), slice(None, None, -1)):
        needed = wanted[order].cumsum()
        if (
            agreement[order].cumsum() < needed / 2 - _RUN_SIGMAS * np.sqrt(needed * variance)
        ).any():
            return False
    return True
