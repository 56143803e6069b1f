"""The still scene as what repeats with the code period, however long its echoes last.

Each sample of the background b is a weighted mean of the same sample y in earlier periods:

    W ← (1 − α)·W + 1/R,    b ← b + (y − b)/(R·W).

R is the power in that gate of all that is not background: noise, a clap, a mover. So b goes on
showing the empty scene under a mover, and 1/W is its variance. The rate α rises while successive
residuals y − b correlate, which is what a drift that is followed too slowly leaves.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from rsfsdr.background.choice import LEARNING_PERIODS, MEMORY_PERIODS
from rsfsdr.background.rows import Rows, Values, median_power, noise_levels, power
from rsfsdr.estimator.cfar import level_limit
from rsfsdr.simd.arrays import Doubles, Products

#: A mover that has stopped becomes background after this long, and at least two periods.
HOLD_SECONDS = 3.0
#: The limits of α. The background adds α/2 to the noise.
_SLOWEST, _FASTEST = 1 / MEMORY_PERIODS, 0.9
#: What a correlation of 1 adds to α: that of a gate's own residuals, and that of all gates'.
_OWN_STEP, _COMMON_STEP = 0.15, 0.4
#: The chance that noise passes for a mover in one gate, which costs only that gate's update.
_RISK = 1e-3
#: A mover has left when its gates have fallen by this factor, which range alone does not do. It
#: has stopped when they change by this much less than they hold.
_LEFT = 30.0
#: The difference of two CPIs has twice the noise of one, and this many times only if one is loud.
_NOISIER = 5.0
#: A wrong verdict of absence only ends a pause early, so 1 in 40 will do.
_ABSENT_SIGMAS = 2.0


@dataclass(eq=False)
class _Code:
    """What is known of one CPI of the period."""

    scene: Values
    #: For each gate: α, the periods for which it is still held for a mover, that mover's highest
    #: level, and the periods in which it agreed with the background.
    rates: Doubles
    held: Doubles
    highest: Doubles
    agreed: Doubles
    periods: int = 1
    #: W as [row, gate], and the last residual as [lag, row, gate]: over its RMS before the
    #: update, and as it was left after it.
    weights: Doubles = field(init=False)
    before: Products = field(init=False)
    after: Products = field(init=False)


class PeriodicBackground:
    def __init__(self, rows: Rows) -> None:
        self._rows, config = rows, rows.config
        self._codes: dict[int, _Code] = {}
        self._hold = max(math.ceil(HOLD_SECONDS / (config.code_period * config.cpi_seconds)), 2)
        self._limit = level_limit(rows.count, _RISK / rows.lags)
        #: The gates on both sides that one echo reaches.
        self._reach = 2 * math.ceil(rows.span * rows.gates / rows.pri) + 1
        #: Two deviations of the correlation between two CPIs of noise.
        self._chance = 2 / math.sqrt(rows.count * rows.pri / rows.span * 2)

    def expected(self, code: int) -> Values | None:
        """The buffer that the still scene would give. The caller may correct it in place."""
        return self._codes[code].scene if code in self._codes else None

    def begin(self, code: int, samples: Values) -> None:
        rates, held, highest, agreed = np.zeros((4, self._rows.gates))
        self._codes[code] = _Code(samples.copy(), rates + _SLOWEST, held, highest, agreed)

    def is_ready(self, code: int) -> bool:
        return self._codes[code].periods >= LEARNING_PERIODS

    def learn(self, code: int, residual: Values, compressed: Products, least: float) -> Doubles:
        """Take in y − b, whose noise has at least the power ``least``.

        Returns for each gate by what factor the error of b had raised the noise over the usual.
        """
        rows, known = self._rows, self._codes[code]
        values = rows.echoes(compressed, code)
        noise, levels = _levels(values, least)
        level, row_noise = _pooled(levels), noise.mean(axis=0)
        whitened, usual = values / np.sqrt(noise * np.maximum(level, 1)), np.ones(rows.gates)
        if known.periods == 1:
            # Either period may hold the mover, and both hold half of the noise.
            busy = level > self._limit
            disturbance = row_noise * np.where(busy, level, 1.0) / 2
            known.weights, known.held[busy], variance = 1 / disturbance, 1, disturbance
        else:
            correlation = (whitened * known.before.conj()).real.mean(axis=(0, 1))
            usual = self._follow_drift(code, _median(correlation), row_noise, least)
            both_noises, changes = _levels(values - known.after, least)
            change, busy = _pooled(changes), level > self._limit * usual
            changed = (change > self._limit * usual) & (_LEFT * change > level)
            # After a loud CPI no change would show, so nothing is known to be steady.
            changed |= _NOISIER * _pooled(power(values) / both_noises) < level
            released = self._watch(code, values, levels, busy, changed)
            held, variance = known.held > 0, 1 / known.weights
            # The skirts of a mover that pauses are too weak to be held, but are no drift.
            if (free := ~maximum_filter1d(held, 3, mode="wrap")).any():
                step = _OWN_STEP * correlation * free + _COMMON_STEP * correlation[free].mean()
                known.rates = (known.rates + step).clip(_SLOWEST, _FASTEST)
            known.weights *= 1 - np.where(held, _SLOWEST, known.rates)
            known.weights[:, released] = 1 / (row_noise * level[released])
            # Of a gate's level, the background's own error is no disturbance; but a change is.
            excess = np.maximum(level - variance / row_noise, change)
            disturbance = row_noise * np.where(held, np.maximum(excess, 1.0), 1.0)
        known.weights += 1 / disturbance
        gains = 1 / (disturbance * known.weights)
        known.scene += rows.spread(gains) * residual
        known.before, known.after, known.periods = whitened, values * (1 - gains), known.periods + 1
        # The estimator weighs each row by its noise, so a few quiet ones may be all that counts.
        shares = np.average(variance / row_noise, axis=0, weights=1 / row_noise[:, 0])
        return np.asarray(usual + np.maximum(shares - _median(shares), 0))

    def _follow_drift(self, code: int, correlation: float, noise: Doubles, least: float) -> Doubles:
        """What most gates' residuals share with the last ones is an error of the background.

        Returns the level that this gives each gate, since drift follows the scene's own power.
        """
        known, share = self._codes[code], max(correlation - self._chance, 0.0)
        if share:
            known.weights = np.minimum(known.weights, 1 / (share * noise))
        if 2 * share > 1:
            known.agreed[:], known.held = 0, np.minimum(known.held, 1)
        # A rate that keeps up with the drift takes away the correlation, but not the drift.
        if not (share := max(share, _median(known.rates) - 2 * self._chance)):
            return np.ones(self._rows.gates)
        scene = power(self._compressed_scene(code)).mean(axis=(0, 1))
        return np.asarray(1 + share * np.maximum(scene / (_median(scene) + least) - 1, 0))

    def _watch(
        self, code: int, values: Products, levels: Doubles, busy: Values, changed: Values
    ) -> Values:
        """Hold the gates that a mover has entered. Returns those that must be learned anew."""
        known = self._codes[code]
        # A mover is in most rows, and a clap in few.
        level = np.sort(levels, axis=1)[:, self._rows.count // 2].max(axis=0)
        moving, waiting = busy & changed, busy & ~changed & (known.held > 0)
        known.held[~busy] = known.highest[~busy] = 0
        known.agreed += ~busy
        new = moving & (known.held == 0)
        known.held[new] = np.where(known.agreed[new] >= LEARNING_PERIODS, self._hold, 1)
        known.highest[moving] = np.maximum(known.highest, level)[moving]
        if not waiting.any():
            return np.asarray(waiting)
        known.held[waiting] -= 1
        left = _LEFT * maximum_filter1d(level, self._reach, mode="wrap") < known.highest
        released = waiting & ((known.held == 0) | left | self._is_absence(code, values, waiting))
        # What was wrong there reaches the gates beside them, which may not be steady yet.
        beside = maximum_filter1d(released, self._reach, mode="wrap")
        known.held[beside], known.agreed[beside] = np.minimum(known.held[beside], 1), 0
        known.held[released] = known.highest[released] = 0
        return np.asarray(released)

    def _is_absence(self, code: int, values: Products, steady: Values) -> Values:
        """Where the residual is a part of the background that has gone, with its sign turned."""
        scene = self._compressed_scene(code)
        shared, own, whole = (
            uniform_filter1d(one.sum(axis=(0, 1)) * steady, self._reach, mode="wrap")
            for one in (-(values * scene.conj()).real, power(values), power(scene))
        )
        # Unrelated values correlate with a variance of one over twice their number.
        beyond_chance = 2 * self._rows.count * shared**2 > _ABSENT_SIGMAS**2 * own * whole
        return np.asarray((2 * shared > own) & beyond_chance)

    def _compressed_scene(self, code: int) -> Products:
        return self._rows.echoes(self._rows.compressed(self._codes[code].scene), code)


def _pooled(levels: Doubles) -> Doubles:
    """For each gate, the mean over the rows at the lag that has the highest."""
    return np.asarray(levels.mean(axis=1).max(axis=0))


def _median(values: Doubles) -> float:
    return float(np.sort(values)[values.size // 2])


def _levels(values: Products, least: float) -> tuple[Doubles, Doubles]:
    """The noise of each [lag, row], and the power of each value over it."""
    powers = power(values)
    noise = noise_levels(median_power(powers, -1), least)[..., None]
    return noise, powers / noise
