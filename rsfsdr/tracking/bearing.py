"""A track's azimuth θ: the IMM filter of its range, run once more across the line of sight.

The state is the arc R·θ, and the velocity w and acceleration across the line of sight, at the CPI's
middle. They are in metres, so the same models of motion serve. A target that goes straight keeps
its angular momentum R·w, so as the range goes from R0 to R1 in the time t,

    R1·θ1 = (R1/R0)·R0·θ0 + w·t,    w ← (R0/R1)·w

A detection is on a wrong lobe with the chance p, and its azimuth may then be anywhere. Against a
stray detection, which is uniform over π, it has the likelihood ratio (1 − p)·π·density + p.
"""

import math
from collections.abc import Sequence

import numpy as np

from rsfsdr.results.reports import DOUBT, Detection
from rsfsdr.simd.arrays import Doubles
from rsfsdr.tracking import imm
from rsfsdr.tracking.extent import UNLIKELY, Direction, azimuth_of, cell_of, is_flagged
from rsfsdr.tracking.models import MODELS, tables_of

_SIDEWAYS = [model for model in MODELS if not (model.parked or model.jumps or model.limbs)]
_MODELS, _PRIORS, _TRANSITIONS = tables_of(_SIDEWAYS)
#: A new filter expects no scatter, or it would take any first few azimuths to agree.
_PRIORS = _PRIORS * [not model.scatter for model in _SIDEWAYS]
_PRIORS /= _PRIORS.sum()
#: The chance that a detection is on a wrong lobe though it is sure; and the same with a warning,
#: since ``p_wrong_peak`` rests on the echo's model.
_RARELY, _FLAGGED = 0.003, 0.2
#: A track has an azimuth once so many agree, and the odds that all are wrong are under these.
_AGREEING, _ODDS = 3, 1e-3
#: After so many sure ones in a row have disagreed with it, they are another object's.
_DISAGREEING = 2
#: The odds that a doubtful one is right, should it meet the prediction, from which it counts.
_CLEARLY = 20.0
#: In radians: the resolution of the smallest array, and the error, beyond twice a detection's, at
#: which an azimuth is forgotten.
_WIDEST_CELL, _VAGUE = 1.2, 0.2
#: A target crosses while it moves so many times as fast across the line of sight as along it.
_ACROSS = 5.0
#: The powers of R1/R0 that multiply the means and covariances of a bank, and its chances.
_POWERS = np.array([1, -1, 0, 2, 0, 1, -2, -1, 0, 0])
_FIRST = np.zeros(1, np.int64)


class Bearing:
    """One track's, whose CPIs are so many seconds long."""

    def __init__(self, length: float) -> None:
        self._length, self._range = length, 1.0
        self._bank: Doubles | None = None
        self._agreed = self._disagreed = 0
        self._odds, self._std = 1.0, 0.0
        #: Its doubtful detections of late, less its sure ones.
        self._doubts = 0

    @property
    def is_ambiguous(self) -> bool:
        """A doubt that lasts while range and velocity keep to a track is that of the lobe."""
        return self._doubts >= _AGREEING

    def predict(self, elapsed: float, range_: float) -> None:
        """Move on by so many seconds, to a CPI in which the target has this positive range."""
        if self._bank is not None:
            scaled = self._bank * (range_ / self._range) ** _POWERS
            self._bank, self._range = imm.predict(scaled, elapsed, _MODELS, _TRANSITIONS), range_
            if (now := self.at(0.0)) and not now[1] < _VAGUE + 2 * self._std:
                self._bank, self._agreed, self._disagreed = None, 0, 0

    def scores(self, detections: Sequence[Detection]) -> list[float]:
        """For each, the logarithm of the likelihood ratio of its azimuth."""
        logs = []
        for found in detections:
            ratio, wrong = self._ratio(found), _wrong(found)
            if not ratio and wrong < DOUBT and self._disagreed >= _DISAGREEING:
                logs.append(-math.inf)
            else:
                logs.append(math.log((1 - wrong) * ratio + wrong))
        return logs

    def update(self, found: Detection) -> None:
        if (own := azimuth_of(found)) is None:
            return
        ratio, wrong, now = self._ratio(found), _wrong(found), self.at(0.0)
        step = -1 if found.p_wrong_peak < DOUBT else 1
        self._doubts = min(max(self._doubts + step, 0), 2 * _AGREEING)
        if now is None:
            if wrong >= UNLIKELY:
                return
        elif wrong >= DOUBT:
            # It counts if the prediction is so sharp that a wrong lobe would hardly have met it.
            # The greatest likelihood ratio is √(π/2)/σ.
            if not (ratio > 1 and (1 - wrong) * (math.pi / 2) ** 0.5 > _CLEARLY * wrong * now[1]):
                return
        elif not ratio:
            self._disagreed += 1
            return
        if self._bank is None or not ratio:
            self._range = max(abs(found.range_m), found.crlb_std.range_m)
            self._bank = imm.start(self._row(found, own), 0, self._length, _MODELS, _PRIORS)
            self._agreed, self._odds = 0, 1.0
        # To the filter it is a range without a velocity, from a CPI that has no length.
        imm.update(self._bank, self._row(found, own), _FIRST, _FIRST, 0.0, _MODELS)
        self._agreed, self._disagreed = self._agreed + 1, 0
        self._odds, self._std = self._odds * min(wrong / (1 - wrong), 1.0), own[1]

    def at(self, before: float) -> Direction | None:
        """The azimuth so many seconds before the CPI's middle, if the track has one."""
        if self._bank is None or self._agreed < _AGREEING or self._odds >= _ODDS:
            return None
        arc, _, acceleration, variance, _, _ = imm.states(self._bank, 2 * before, _MODELS)[0]
        # The detections are means over a CPI of length T, which adds a·T²/24.
        azimuth = float(arc - acceleration * self._length**2 / 24) / self._range
        return min(max(azimuth, -math.pi / 2), math.pi / 2), math.sqrt(variance) / self._range

    def crosses(self, velocity: float) -> bool:
        """Whether a target with this radial velocity clearly moves across the line of sight."""
        if self._bank is None or self.at(0.0) is None:
            return False
        _, across, _, _, variance, _ = imm.states(self._bank, 0.0, _MODELS)[0]
        return bool(abs(across) - math.sqrt(variance) > _ACROSS * abs(velocity))

    def _ratio(self, found: Detection) -> float:
        """π·density, which is 0 for an azimuth that disagrees and 1 where either is unknown."""
        if self._bank is None or (own := azimuth_of(found)) is None:
            return 1.0
        row = self._row(found, own)
        score = imm.scores(self._bank, row, 0.0, _MODELS, np.zeros(1)).item()
        stray = imm.STRAY_RANGE_DENSITY / (2 * math.sqrt(row[0, imm.HALF_CELL]) * own[1])
        return math.pi * stray * math.exp(score) if score else 0.0

    def _row(self, found: Detection, own: Direction) -> Doubles:
        arc, std = (self._range * angle for angle in own)
        half_cell = max(min(cell_of(found, own[1]), _WIDEST_CELL) / (2 * own[1]), 1.0) ** 2
        nan = math.nan
        return np.array([[arc, std, nan, nan, 0.0, nan, nan, half_cell, is_flagged(found)]])


def _wrong(found: Detection) -> float:
    """The chance that it is on a wrong lobe."""
    return max(_FLAGGED if is_flagged(found) else _RARELY, min(1.0, found.p_wrong_peak))
