"""Maximum likelihood for one echo or several at once, by Newton's method on the exact function.

    θ̂ = argmin rᴴR⁻¹r,    r = y − Σ_i a_i·s(θ_i),    step = J⁻¹·2·Re(DᴴR⁻¹r),    J = 2·Re(DᴴR⁻¹D)

θ is a place, a the complex amplitude, R the covariance of the disturbance, and D the derivatives of
the model by all real unknowns. For given places the amplitudes follow by least squares (variable
projection; Golub and Pereyra 1973). Steps use the expected Hessian J, which is the Fisher matrix,
so the joint Cramér-Rao bound comes with the estimate (scoring; Kay 1993, section 7.7). A curvature
that is held at 0 still gets the step that it would take, which is Rao's score test.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rsfsdr.estimator.curvature import Bend
from rsfsdr.estimator.decision import least_squares as ls
from rsfsdr.estimator.decision.scene import Background, Bearing, Echo, EchoModel, Normal, Residual
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.simd.arrays import Doubles

#: Stop when a step would gain less than this many noise powers. That step of 0.3σ is still taken,
#: and misses the top by a few hundredths of σ.
_SETTLED = 0.05
#: A whole step of δ radians misses the top by about δ of its length, which is √(2E·δ⁴)·σ for an
#: echo of energy E. So it is the last one too if E·δ⁴ is under this many noise powers. What the
#: noise does to the Hessian limits δ itself.
_LINEAR, _SHORT_STEP = 0.002, 0.035
#: The most steps, and those that are taken even after the budget is spent.
_MOST_STEPS, _LAST_STEPS = 30, 3
#: The longest step, in radians of RMS phase.
_LONGEST_STEP = 0.7
#: To follow a distorted pulse, two echoes would run into each other with ever larger amplitudes
#: that cancel. They are held where each still has this share of its energy to itself.
CLOSEST = 0.03
#: Single precision cannot tell explained energies apart that differ by less than this share.
_ROUNDING = 2e-6
#: A climb gains up to so many times what its first step promises.
_HOPE = 1.5
#: An azimuth is held steady unless its rate is so many deviations from 0.
_TURNING = 3.0


def refine(
    model: EchoModel, residual: Residual, places: Sequence[Place], least: float = -math.inf
) -> list[Echo] | None:
    """Climb from these places to a joint maximum. A step that loses is shortened.

    None as soon as the echoes cannot hope to explain the ``least`` energy.
    """
    space, count = model.space, len(model.space.units)
    fitted = _fitted(places, space)
    trial = top = np.array([one.row[:count] for one in places])
    units, free, best, reach, hoped = np.array(space.units), fitted, -math.inf, 1.0, 0.0
    gates, fades = list[Background](), [place.fade for place in places]
    for tries in range(_MOST_STEPS):
        tried = residual.normal(trial, np.array(fades) if any(fades) else None)
        found, explained, promise, closest = ls.solve(tried.table, tried.partner, free)
        if not tries:
            normal, solution, best, expected = tried, found, explained, promise
        elif closest < CLOSEST and (merging := _merging(found, solution, free)).any():
            held = merging & (solution[:, ls.DISTINCT] < 2 * CLOSEST)
            free, reach = free & ~held[:, None], reach * (1.0 if held.any() else 0.4)
            solution, _, expected, _ = ls.solve(normal.table, normal.partner, free)
        elif explained >= best - _ROUNDING * abs(best):
            if explained - best < 0.25 * hoped and hoped > 5 * _ROUNDING * explained:
                reach *= 0.5
            top, normal, solution, best, expected = trial, tried, found, explained, promise
        else:
            reach *= 0.4
        if space.aperture and (turning := _turning(solution, top, fitted, space, model.noise)):
            fitted[turning, ls.TURN], free[turning, ls.TURN] = True, free[turning, ls.DELAY]
            solution, _, expected, _ = ls.solve(normal.table, normal.partner, free)
        longest, missed = ls.step_sizes(solution, free, normal.energies)
        if not math.isfinite(expected) or (best + 3 * expected) * (1 + _ROUNDING) < least:
            return None
        share = min(reach, _LONGEST_STEP / longest)
        hoped = expected * share * (2 - share)
        if tries == _LAST_STEPS:
            gates = [residual.background(place, 0) for place in places]
        noise = _noise(residual, gates, best + expected)
        trial = top + solution[:, :count] * free * (share * units)
        spent = tries >= _LAST_STEPS and not model.budget.allows_tests
        if (
            spent
            or hoped < max(_SETTLED * noise / len(places), 1e-13 * best)
            or (share == 1 and longest < _SHORT_STEP and missed < _LINEAR * noise)
        ):
            break
    else:
        trial, share, hoped = top, 0.0, 0.0
    bounds = solution if free is fitted else ls.solve(normal.table, normal.partner, fitted)[0]
    echoes = _echoes(model, normal, solution, bounds, trial, free, fitted, share, hoped)
    return [
        replace(echo, place=echo.place._replace(fade=fade)) if fade else echo
        for echo, fade in zip(echoes, fades, strict=True)
    ]


def hopes(residual: Residual, space: Space, places: Sequence[Place]) -> list[float]:
    """The most that an echo near each of these places can hope to explain alone.

    That is what it explains there and, with a margin, what Newton's first step would add.
    """
    count, found = len(space.units), []
    table, partner, *_ = residual.normal(np.array([place.row[:count] for place in places]))
    size = len(table) // len(places)
    for n, place in enumerate(places):
        own, free = slice(n * size, (n + 1) * size), _fitted([place], space)
        block = np.c_[table[own, own], table[own, -1]]
        _, explained, promise, _ = ls.solve(block, partner[own, own].copy(), free)
        found.append(explained + _HOPE * promise)
    return found


def _fitted(places: Sequence[Place], space: Space) -> NDArray[np.bool_]:
    rows = [(True, space.task.moving, p.curvature is not None, True, p.turn != 0) for p in places]
    return np.array([row[: len(space.units)] for row in rows])


def _noise(residual: Residual, gates: list[Background], explained: float) -> float:
    """What the echoes leave. Where that is much, they climb slowly and need not be exact."""
    left = [gate.gate_power - explained / gate.gate_degrees for gate in gates]
    return max([residual.least_noise(explained), *left])


def _turning(
    solution: Doubles, places: Doubles, fitted: NDArray[np.bool_], space: Space, noise: float
) -> list[int]:
    """The echoes whose azimuth surely moves, by Rao's test, at a rate that a target can have."""
    return [
        n
        for n, (step, variance) in enumerate(solution[:, [ls.TURN, ls.VAR_TURN]].tolist())
        if not fitted[n, ls.TURN]
        and _TURNING * math.sqrt(variance * noise)
        < min(abs(step), space.fastest_turn(places.item(n, 0)) / space.units[ls.TURN])
    ]


def _merging(found: Doubles, before: Doubles, free: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The echoes that a step has taken too near to the others."""
    closer = found[:, ls.DISTINCT] < np.minimum(before[:, ls.DISTINCT], CLOSEST)
    return np.asarray(closer & free[:, 0])


def _echoes(
    model: EchoModel,
    normal: Normal,
    solution: Doubles,
    bounds: Doubles,
    places: Doubles,
    free: NDArray[np.bool_],
    fitted: NDArray[np.bool_],
    share: float,
    gain: float,
) -> list[Echo]:
    """The echoes after a last ``share`` of their steps, which is taken to first order."""
    space, (factors, gains) = model.space, ls.last_step(solution, free, share, gain)
    echoes, (a, b, c, *others) = [], space.units
    for n, (row, (delay, dilation, curvature, *azimuth)) in enumerate(
        zip(bounds.tolist(), places.tolist(), strict=True)
    ):
        bent, amplitude, bend = fitted.item(n, 2), factors.item(n, 0), None
        if space.curvatures.tested:
            bend = Bend(
                curvature if bent else row[ls.CURVATURE] * c,
                row[ls.VAR_CURVATURE] * c * c,
                row[ls.DELAY_SLOPE] * a / c,
                row[ls.DILATION_SLOPE] * b / c,
            )
        bearing = None
        if normal.weights is not None:
            variances = row[ls.VAR_SINE] * others[0] ** 2, row[ls.VAR_TURN] * others[1] ** 2
            bearing = Bearing(*variances, normal.weights[:, n])
        energy = normal.energies.item(n) * abs(amplitude) ** 2
        significance = row[ls.SIGNIFICANCE] + gains.item(n)
        echo = Echo(
            space.folded(Place(delay, dilation, curvature if bent else None, *azimuth)),
            amplitude,
            energy,
            significance,
            row[ls.DISTINCT],
            row[ls.SIGNIFICANCE]
            / (row[ls.DISTINCT] * energy * normal.whitened.item(n) or math.inf),
            (row[ls.VAR_DELAY] * a * a, row[ls.COVARIANCE] * a * b, row[ls.VAR_DILATION] * b * b),
            bend,
            normal.wave(n, factors[n]),
            row[ls.VAR_PHASE],
            bearing=bearing,
        )
        echoes.append(echo)
    return echoes
