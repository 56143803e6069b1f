"""The small data of one CPI, which is all that the estimator works on."""

from dataclasses import dataclass

import numpy as np

from rsfsdr.estimator.decimation import Timing
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses, within
from rsfsdr.simd.arrays import Complexes, Doubles

#: Samples carry no more than this share of their peak amplitude: in single precision, and after
#: the filter of the down-conversion.
_RESOLUTION, _FILTERED_RESOLUTION = 1e-6, 1e-5


@dataclass(frozen=True, eq=False)
class Cpi:
    """It is never changed."""

    #: Those of one channel. The positions of ``pulses`` index them.
    samples: Complexes
    #: The train, with the samples in which each pulse was heard.
    pulses: Pulses
    others: Pulses | None
    real: bool
    #: The least noise power that there can be.
    floor: float
    #: Each pulse was turned by the phase of its own direct path, which is in the still scene.
    turned: bool = False
    #: After a down-conversion, the power that each [row, block] had in the whole band.
    wideband: Doubles | None = None


def cpi_of(
    samples: Complexes,
    valid: tuple[int, int],
    real: bool,
    peak: float,
    plan: Plan,
    timing: Timing | None = None,
    turned: bool = False,
) -> Cpi:
    """``samples`` are zero outside ``valid`` and within ``peak``. Only a plan that decimates can
    apply a ``timing``."""
    floor = max(_rounding_noise(samples[slice(*valid)], plan, real), 1e-30)
    if (decimation := plan.decimation) is None:
        pulses, others = within(plan.pulses, *valid), plan.others and within(plan.others, *valid)
        floor = max(floor, (_RESOLUTION * peak) ** 2)
        return Cpi(samples, pulses, others, real, floor, turned)
    timing, pulses = timing or Timing(), plan.pulses
    if rows := decimation.rows_within(valid, timing):
        pulses = within(pulses, *rows)
    if timing.clock:
        pulses = pulses._replace(rate=pulses.rate * (1 + timing.clock))
    (small, powers), floor = (
        decimation.apply(samples, timing),
        max(floor, (_FILTERED_RESOLUTION * peak) ** 2),
    )
    wideband = None if plan.task.remove_clutter else powers
    return Cpi(small, pulses, None, False, floor, turned, wideband)


def _rounding_noise(samples: Complexes, plan: Plan, real: bool) -> float:
    """If most samples are exactly zero, the noise is under the converter's step and cannot be
    measured between the pulses. Rounding still adds its share wherever there is an echo."""
    train = plan.decimation.train if plan.decimation else plan.train
    # The settling times of retune hopping are zeros too.
    some = samples[samples.size // 2 :][
        : min(train.pri_samples, 512) if train.dwell is None else train.pri_samples
    ]
    if 2 * np.count_nonzero(some) > min(train.dwell or some.size, some.size):
        return 0.0
    sizes = np.abs(samples.view(np.float32))
    step = float(sizes.min(where=sizes > 0, initial=np.inf))
    return step**2 / (12 if real else 6) if step < np.inf else 0.0
