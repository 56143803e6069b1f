"""What follows from a sweep's frequencies and times alone."""

import math
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from rsfsdr.estimator.plan import Plan, Task
from rsfsdr.estimator.pulses import FOR_EVER
from rsfsdr.simd.arrays import Doubles

#: Frequencies that were rounded to this share of a step still count as multiples of it.
_ROUNDING = 0.02
#: Frequencies that are this much closer than the average are one frequency, repeated.
_REPEATED = 1e-3
#: The share of a peak's power that the search's best cell is sure to show.
_SEARCH_LOSS = 0.6
_MOST_DILATION = 0.1
#: A few frequencies far from the rest put fringes on the peak. The search cannot tell those apart
#: that are within so many radians of RMS phase.
_CLOSE_FRINGES = 2.5


def step_of(frequencies: Doubles) -> tuple[float, bool]:
    """The step that all frequencies are multiples of, and True; or else their median spacing."""
    distinct = np.unique(frequencies)
    gaps, offsets = np.diff(distinct), distinct - distinct[0]
    apart = gaps[gaps > _REPEATED * gaps.mean()]
    # No two neighbours of a sparse comb need be just one step apart.
    for parts in range(1, 5):
        single = apart[apart < apart.min() * (1 + 4 * _ROUNDING / parts)].mean() / parts
        step = float(offsets[-1] / np.rint(gaps / single).sum())
        if np.abs(offsets / step - np.rint(offsets / step)).max() < _ROUNDING:
            return step, True
    return float(np.median(apart)), False


def unambiguous_delays(frequencies: Doubles) -> tuple[float, float]:
    """One period in delay. It starts half a resolution cell early, so as to hold delay 0."""
    early = -0.5 / float(np.ptp(frequencies))
    return early, early + 1 / step_of(frequencies)[0]


def unambiguous_dilation(frequencies: Doubles, times: Doubles) -> float:
    """That which turns the highest frequency by half a cycle from one value to the next.

    It is 0 if no dilation at all would show, as when every value has the same time.
    """
    if math.tau * _decoupled(frequencies, times - times.min())[1].std() * _MOST_DILATION < 1:
        return 0.0
    interval = float(np.median(np.diff(np.unique(times))))
    return min(0.5 / (float(frequencies.max()) * interval), _MOST_DILATION)


def _decoupled(frequencies: Doubles, times: Doubles) -> tuple[float, Doubles]:
    """The time at which errors in delay and dilation do not correlate, and f·(t − that time).

    If the frequency rises steadily it lies far outside the sweep: that is range-Doppler coupling.
    """
    offsets = frequencies - frequencies.mean()
    middle = float(offsets @ (frequencies * times) / (offsets @ offsets))
    return middle, frequencies * (times - middle)


class SweepPlan(Plan):
    """Frequencies must be sorted. Times count from the first, and are zeros if unknown."""

    alias_error, kept_share = 0.0, 1.0

    def __init__(self, frequencies: Doubles, times: Doubles, task: Task) -> None:
        self.frequencies, self.times, self.task, self.window = frequencies, times, task, task.window
        self.middle, walks = _decoupled(frequencies, times)
        #: Each value's phase lag in turns, per middle delay and per dilation, less the mean.
        self.slopes = np.stack([frequencies - frequencies.mean(), walks - walks.mean()])
        curvature = np.diag(math.tau**2 * np.mean(self.slopes**2, axis=1))
        self.curvature = curvature.tolist()
        self.units = np.where(curvature.diagonal() > 0, curvature.diagonal(), 1.0) ** -0.5
        fringe = 1 / float(np.abs(self.slopes[0]).max())
        self.ridge = (fringe, 0.0) if fringe < _CLOSE_FRINGES * self.units[0] else None
        self.one_peak = min(Plan.one_peak, fringe / self.units[0] / 2)
        self.step, self.is_comb = step_of(frequencies)
        self.degrees_of_freedom = float(frequencies.size)
        # There is one gate, which no pulse bounds.
        self.half_pulse_gates, self.correlation, self.lobe = FOR_EVER, 1.0, math.inf
        self.pulses = cast(Any, SimpleNamespace(width=math.inf))
        losses = _SEARCH_LOSS, _SEARCH_LOSS
        self.grid = cast(
            Any, SimpleNamespace(gates=1, stride=1, losses=losses, curvature=curvature)
        )
        self.curvatures = cast(
            Any, SimpleNamespace(unit=math.inf, searched=None, unasked=[], smears=False, depth=0.0)
        )
        self._find_threshold()
        level = max(math.log(max(self.cells, 1.0)), 1.0)
        #: Noise has only a few peaks over this power. Those under it are not listed as rivals.
        self.listed_to = level + math.log(level) * (1 + task.moving) / 2
