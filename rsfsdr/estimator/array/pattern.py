"""The lobes of an echo's likelihood over azimuth, with each element's own delay on each carrier.

    P(u) = |Σ_c Σ_k x_ck·exp(j2π·f_k·(Δ_c(u) − Δ_c(u₀)))|²

x is what channel c holds of the echo in pulse k, matched at the sine u₀. At one carrier, grating
lobes are all as high as the main lobe. They lie at other sines on other carriers, so the hops lower
them. The pulses of a spread echo have gains of their own, and add in power instead.
"""

import cmath
import math

import numpy as np

from rsfsdr.estimator.geometry import Constants, fill_offsets
from rsfsdr.simd.arrays import Doubles, Integers, Products
from rsfsdr.simd.compiler import brief_kernel, inline

#: The lobes are looked for at this pitch, in radians.
PITCH = 0.4


@brief_kernel
def by_carrier(values: Products, slots: Integers, count: int) -> Products:
    """The sums of [channel, pulse] over the pulses of each carrier."""
    sums = np.zeros((len(values), count), np.complex128)
    for c in range(len(values)):
        for k in range(slots.size):
            sums[c, slots[k]] += values[c, k]
    return sums


@inline
def _power(
    elements: Doubles, constants: Constants, values: Products, carriers: Doubles, delay: float,
    sine: float, coherent: bool, offsets: Doubles,
) -> float:  # fmt: skip
    """``offsets[0]`` holds those of u₀."""
    fill_offsets(elements, constants, delay, sine, offsets[1])
    total, power = 0j, 0.0
    for k in range(carriers.size):
        beam = 0j
        for c in range(len(values)):
            beam += values[c, k] * cmath.rect(
                1.0, math.tau * carriers[k] * (offsets[1, c] - offsets[0, c])
            )
        total, power = total + beam, power + beam.real**2 + beam.imag**2
    return total.real**2 + total.imag**2 if coherent else power


@brief_kernel
def lobes_of(
    elements: Doubles, constants: Constants, values: Products, carriers: Doubles, delay: float,
    sine: float, unit: float, limits: tuple[float, float], coherent: bool,
) -> Doubles:  # fmt: skip
    """The sine and the power of each top, as [2, lobe], with the sines between the ``limits``."""
    offsets, step = np.empty((2, len(values))), PITCH * unit
    fill_offsets(elements, constants, delay, sine, offsets[0])
    first, last = (
        math.floor((limits[0] - sine) / step) - 2,
        math.ceil((limits[1] - sine) / step) + 2,
    )
    powers, found, count = np.zeros(last - first + 3), np.empty((2, last - first + 1)), 0
    for n in range(first, last + 1):
        at = sine + n * step
        powers[n - first + 1] = _power(
            elements, constants, values, carriers, delay, at, coherent, offsets
        )
    highest = powers.max()
    for n in range(1, powers.size - 1):
        before, top, after = powers[n - 1], powers[n], powers[n + 1]
        if top < before or top <= after or (top < highest / 4 and abs(n - 1 + first) > 1):
            continue
        at, reach = sine + (n - 1 + first) * step, step
        # Two lobes may differ by a millionth, so each parabola is far narrower than the last.
        for _ in range(3 * (before > 0 and after > 0)):
            bend = max(2 * top - before - after, 1e-300)
            at, reach = at + reach * min(max((after - before) / (2 * bend), -4.0), 4.0), reach / 16
            top = _power(elements, constants, values, carriers, delay, at, coherent, offsets)
            if reach > step / 300:
                before = _power(
                    elements, constants, values, carriers, delay, at - reach, coherent, offsets
                )
                after = _power(
                    elements, constants, values, carriers, delay, at + reach, coherent, offsets
                )
        found[0, count], found[1, count], count = at, top, count + 1
    return found[:, :count]
