"""What is left of a target's estimates once its own motion is taken out.

The divided difference of order k over k + 1 successive estimates,

    d = Σ wᵢ·xᵢ,    wᵢ ∝ 1/Π (tᵢ − tⱼ) over j ≠ i,    Σ wᵢ² = 1,

is blind to any polynomial in time below degree k, and passes white noise at unit gain. Of a sine
that turns by θ from one estimate to the next it passes (2·sin(θ/2))ᵏ/√C(2k, k). So motion fades as
the order rises and noise does not: this is the variate difference method. A high order needs a long
track and gives fewer independent values, so it is used only where the low one will not do.
"""

import math
from functools import cache, lru_cache
from operator import mul
from typing import NamedTuple

#: The estimates in one difference, while the target is steady. Otherwise it takes all there are,
#: from the fewest to the most, which leave 10⁻⁴ of a swing of 7 estimates a cycle.
STENCIL, FEWEST, MOST = 5, 10, 13
#: A target is steady until a third or fourth difference is so many of its own standard deviations.
#: Motion shows in the third before it matters in the fourth.
_UNSTEADY = 4.0
#: Times are rounded to so many steps of their span, so that evenly spaced ones share their weights.
_STEPS = 12 * 10**9


class Residual(NamedTuple):
    value: float
    #: The √CRLB of the value.
    std: float
    #: Successive values share estimates, so this many of them count as one in a mean square.
    overlap: float


class Differences:
    """Of one quantity of one target."""

    def __init__(self) -> None:
        #: The newest first.
        self._times: tuple[float, ...] = ()
        self._values: tuple[float, ...] = ()
        self._stds: tuple[float, ...] = ()
        self._steady = True

    def add(self, time: float, value: float, std: float) -> Residual | None:
        """Times rise. None while there are too few estimates."""
        times = self._times = (time, *self._times[: MOST - 1])
        self._values, self._stds = (
            (value, *self._values[: MOST - 1]),
            (std, *self._stds[: MOST - 1]),
        )
        if self._steady and len(times) >= STENCIL:
            weights, lower = _weights(times[:STENCIL])
            left, bound = self._sum(weights)
            third, its_bound = self._sum(lower)
            self._steady = abs(left) <= _UNSTEADY * bound and abs(third) <= _UNSTEADY * its_bound
            if self._steady:
                return Residual(left, bound, overlap_of(STENCIL - 1))
        if len(times) < FEWEST:
            return None
        return Residual(*self._sum(_weights(times)[0]), overlap_of(len(times) - 1))

    def _sum(self, weights: list[float]) -> tuple[float, float]:
        # The weights add up to 0 only to within rounding, which a far target's range would show.
        offset = self._values[0] * sum(weights)
        value = math.fsum(map(mul, weights, self._values)) - offset
        return value, math.hypot(*map(mul, weights, self._stds))


@lru_cache(4)
def _weights(times: tuple[float, ...]) -> tuple[list[float], list[float]]:
    """Also those of one order less, at any scale. All of a CPI's quantities share the times."""
    first, span = times[0], times[-1] - times[0]
    return _weights_at(tuple([round((time - first) / span * _STEPS) for time in times]))


@lru_cache(64)
def _weights_at(steps: tuple[int, ...]) -> tuple[list[float], list[float]]:
    weights = [1 / math.prod([(a - b) / _STEPS for b in steps if b != a]) for a in steps]
    norm = math.hypot(*weights)
    lower = [weight * (_STEPS - a) / _STEPS for weight, a in zip(weights, steps, strict=True)]
    return [weight / norm for weight in weights], lower


@cache
def overlap_of(order: int) -> float:
    """Σρ² over all lags, where differences of white noise correlate by ±C(2k, k + lag)/C(2k, k)."""
    return math.comb(4 * order, 2 * order) / math.comb(2 * order, order) ** 2
