"""What is left of a target's estimates once its own motion is taken out.

The divided difference of order k over k + 1 successive estimates,

    d = Σ wᵢ·xᵢ,    wᵢ ∝ 1/Π (tᵢ − tⱼ) over j ≠ i,    Σ wᵢ² = 1,

is blind to any polynomial in time below degree k, and passes white noise at unit gain. Of a sine
that turns by θ from one estimate to the next it passes (2·sin(θ/2))ᵏ/√C(2k, k). So motion fades as
the order rises and noise does not: this is the variate difference method. A high order needs a long
track and gives fewer independent values, so it is used only where the low one will not do.
"""

import math
from collections import deque
from functools import lru_cache
from operator import mul
from typing import NamedTuple

#: The estimates in one difference, while the target is steady. Otherwise it takes all there are,
#: from the fewest to the most, which leave 10⁻⁴ of a swing of 7 estimates a cycle.
STENCIL, FEWEST, MOST = 5, 10, 13
#: A target is steady until a third or fourth difference is so many of its own standard deviations.
#: Motion shows in the third before it matters in the fourth.
_UNSTEADY = 4.0


class Residual(NamedTuple):
    value: float
    #: The √CRLB of the value.
    std: float
    #: Successive values share estimates, so this many of them count as one in a mean square.
    overlap: float


class Differences:
    """Of one quantity of one target."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=MOST)
        self._steady = True

    def add(self, time: float, value: float, std: float) -> Residual | None:
        """Times rise. None while there are too few estimates."""
        self._recent.append((time, value, std))
        if self._steady and len(self._recent) >= STENCIL:
            both = self._difference(STENCIL - 1), self._difference(STENCIL)
            self._steady = not any(abs(one.value) > _UNSTEADY * one.std for one in both)
            if self._steady:
                return both[1]
        return self._difference(MOST) if len(self._recent) >= FEWEST else None

    def _difference(self, count: int) -> Residual:
        times, values, stds = zip(*list(self._recent)[-count:], strict=True)
        weights, overlap = _weights(times)
        value = sum(w * (one - values[-1]) for w, one in zip(weights, values, strict=True))
        return Residual(value, math.hypot(*map(mul, weights, stds)), overlap)


@lru_cache(8)
def _weights(times: tuple[float, ...]) -> tuple[list[float], float]:
    """Range, velocity and the other targets of a CPI have the same times."""
    places = [(time - times[0]) / (times[-1] - times[0]) for time in times]
    weights = [1 / math.prod([a - b for b in places if b != a]) for a in places]
    norm = math.hypot(*weights)
    return [weight / norm for weight in weights], overlap_of(len(times) - 1)


def overlap_of(order: int) -> float:
    """Σρ² over all lags, where differences of white noise correlate by ±C(2k, k + lag)/C(2k, k)."""
    return math.comb(4 * order, 2 * order) / math.comb(2 * order, order) ** 2
