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

from rsfsdr.background.rows import Rows, Values, median_power, noise_levels, power
from rsfsdr.estimator.cfar import level_limit
from rsfsdr.simd.arrays import Doubles, Products

#: A mover that has stopped becomes background after this long, and at least two periods.
HOLD_SECONDS = 3.0
#: Periods that are heard before anything is reported, and that confirm a gate's background.
LEARNING_PERIODS = 3
#: The limits of α. The background adds α/2 to the noise.
_SLOWEST, _FASTEST = 1 / 32, 0.9
#: What a correlation of 1 adds to α: that of a gate's own residuals, and that of all gates'.
_OWN_STEP, _COMMON_STEP = 0.15, 0.4
#: The chance that noise passes for a mover in one gate, which costs only that gate's update.
_RISK = 1e-3
#: A mover has left when its gates have fallen by this factor, which range alone does not do.
_LEFT = 30.0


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
        self.learning_cpis = LEARNING_PERIODS * config.code_period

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
        known, values = self._codes[code], self._rows.echoes(compressed, code)
        noise, levels = _levels(values, least)
        level, row_noise = levels.mean(axis=1).max(axis=0), noise.mean(axis=0)
        busy, whitened = level > self._limit, values / np.sqrt(noise * np.maximum(level, 1))
        if known.periods == 1:
            # Either period may hold the mover, and both hold half of the noise.
            disturbance = row_noise * np.where(busy, level, 1.0) / 2
            known.weights, known.held[busy], variance = 1 / disturbance, 1, disturbance
        else:
            change = _levels(values - known.after, least)[1].mean(axis=1).max(axis=0)
            variance = 1 / known.weights
            released = self._watch(known, code, values, levels, busy, change > self._limit)
            held = known.held > 0
            self._adapt(known, whitened, ~held)
            known.weights *= 1 - np.where(held, _SLOWEST, known.rates)
            known.weights[:, released] = 1 / (row_noise * level[released])
            # Of a gate's level, the background's own error is no disturbance; but a change is.
            excess = np.maximum(level - variance / row_noise, change)
            disturbance = row_noise * np.where(held, np.maximum(excess, 1.0), 1.0)
        known.weights += 1 / disturbance
        gains = 1 / (disturbance * known.weights)
        known.scene += self._rows.spread(gains) * residual
        known.before, known.after, known.periods = whitened, values * (1 - gains), known.periods + 1
        shares = (variance / row_noise).mean(axis=0)
        return np.asarray(1 + np.maximum(shares - np.sort(shares)[shares.size // 2], 0))

    def _watch(
        self,
        known: _Code,
        code: int,
        values: Products,
        levels: Doubles,
        busy: Values,
        changed: Values,
    ) -> Values:
        """Hold the gates that a mover has entered. Returns those that must be learned anew."""
        # A mover is in most rows, and a clap in few.
        level = np.sort(levels, axis=1)[:, self._rows.count // 2].max(axis=0)
        moving, waiting = busy & changed, busy & ~changed & (known.held > 0)
        known.held[~busy] = known.highest[~busy] = 0
        known.agreed += ~busy
        known.held[moving] = np.where(known.agreed[moving] >= LEARNING_PERIODS, self._hold, 1)
        known.highest[moving] = np.maximum(known.highest, level)[moving]
        if not waiting.any():
            return np.asarray(waiting)
        known.held[waiting] -= 1
        left = _LEFT * maximum_filter1d(level, self._reach, mode="wrap") < known.highest
        # Where something of the background has gone, the gates hold less than they did.
        scene = self._rows.echoes(self._rows.compressed(known.scene), code)
        then, now = (
            uniform_filter1d(power(one).sum(axis=(0, 1)), self._reach, mode="wrap")
            for one in (scene, scene + values)
        )
        released = waiting & ((known.held == 0) | left | (2 * now < then))
        known.held[released] = known.highest[released] = 0
        return np.asarray(released)

    def _adapt(self, known: _Code, whitened: Products, free: Values) -> None:
        if free.any():
            correlation = (whitened * known.before.conj()).real.mean(axis=(0, 1))
            step = _OWN_STEP * correlation * free + _COMMON_STEP * correlation[free].mean()
            known.rates = (known.rates + step).clip(_SLOWEST, _FASTEST)


def _levels(values: Products, least: float) -> tuple[Doubles, Doubles]:
    """The noise of each [lag, row], and the power of each value over it."""
    powers = power(values)
    noise = noise_levels(median_power(powers, -1), least)[..., None]
    return noise, powers / noise
