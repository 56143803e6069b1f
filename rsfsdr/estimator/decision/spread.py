"""The joint fit of spread echoes and of the points that overlap them.

With the basis U and the variances Λ of ``profiles``, the samples have the covariance R + U·Λ·Uᴴ. By
Woodbury's identity, its log-likelihood is that of the posterior mean

    c = (UᴴR⁻¹U + Λ⁻¹)⁻¹·UᴴR⁻¹y

taken as known, less the cost cᴴΛ⁻¹c + ln det(I + Λ·UᴴR⁻¹U). So a spread echo is subtracted as a
point is, and pays that cost beside its price. Λ is fitted in turn, to what the other coefficients
leave of each one, as in sparse Bayesian learning.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.decision import profiles as bases
from rsfsdr.estimator.decision.posterior import Columns, Posterior, tables_of
from rsfsdr.estimator.decision.profiles import TAPS, WIDTHS, Axis
from rsfsdr.estimator.decision.scene import Echo, EchoModel, Profile, Scene, Spread, Taps, Wave
from rsfsdr.estimator.decision.widths import SKIRT_PRICE, Centre, centre_of, fitted
from rsfsdr.simd.arrays import Doubles, Products

#: A coefficient whose variance is under this share of its noise is left out.
_FAINTEST = 0.1
#: An echo takes up no more than this share of a gate's values. A gate of few pulses has further
#: values in their shapes.
_MOST_SHARE, FEW_VALUES = 0.5, 30
#: The most fits of the profiles on one basis, and the most bases.
_MOST_FITS, _MOST_BASES = 3, 4
#: The profiles are settled when they change the log-likelihood by less.
_SETTLED = 5.0
#: No centre moves further on one basis, in radians.
_LONGEST_SHIFT = 0.7
#: The least error of a centre, as a share of its body's width. No real object is Gaussian.
_LEAST_GLINT, _MOST_SKIRT = 0.35, 0.2
#: With that share, this puts the mean of a skirt off by a fifth of its width, as for 25 scatterers.
_UNEVEN = 0.6
#: A gate's level is as the fit assumed, to within this factor.
_STEADY = 2.5


#: No object subtends more radians than a hand does at arm's length, or a car across a street.
SUBTENDED = 0.25
#: The shares of ``across`` that are tried, and the one that a fit begins with.
_ACROSS, _FIRST_ACROSS = np.geomspace(1e-7, 1, 15), 1e-3


def fit_spread(model: EchoModel, others: Sequence[Echo], echoes: list[Echo]) -> list[Echo]:
    """These echoes, refitted to what the others leave. The points keep their places."""
    # Wheels have sidelobes that are almost as high as they are, so they would pass for noise in a
    # raised gate. The fit therefore begins as if the gate were clear.
    noise, known = model.noise, all(echo.spread.values for echo in echoes if echo.spread)
    most = math.inf if known else _level(Scene(model, (*others, *echoes)), echoes)
    for _ in range(_MOST_BASES):
        echoes, settled, short = _Fit(model, others, echoes, noise).result()
        scene, assumed = Scene(model, (*others, *echoes)), noise
        noise = min(_level(scene, echoes), most)
        steady = assumed / _STEADY < noise < assumed * _STEADY
        # Echoes that have been fitted before move little, and will be fitted again.
        if ((settled or known) and steady and not short) or not model.budget.allows_tests:
            break
        # Noise that the fit had not allowed for fills any number of taps.
        if short and (noise < assumed * _STEADY or model.degrees < FEW_VALUES):
            echoes = [_with_more_taps(e) if n in short else e for n, e in enumerate(echoes)]
            noise = min(noise, assumed)
    return echoes


def _level(scene: Scene, echoes: list[Echo]) -> float:
    return max(scene.background(echo.place).power for echo in echoes if echo.spread)


def _with_more_taps(echo: Echo) -> Echo:
    assert echo.spread is not None
    return replace(echo, spread=echo.spread._replace(taps=TAPS[TAPS.index(echo.spread.taps) + 1]))


class _Guess(NamedTuple):
    """One echo's power and profiles, with what their fit has said of its centre and its body."""

    power: float
    profiles: tuple[Profile, Profile]
    centre: Centre = Centre((0.0, 0.0), (0.0, 0.0))
    bodies: tuple[int, int] = (0, 0)
    #: It needs more taps.
    short: bool = False
    #: In an array, the power of the channels' difference over that of their sum.
    across: float = _FIRST_ACROSS


@dataclass(frozen=True)
class _Part:
    """One echo's basis. Its coefficients are [q, d]."""

    echo: Echo
    #: Those of delay and of dilation. None for a point.
    axes: tuple[Axis, Axis] | None
    modes: slice
    #: The P, at each pulse and in each cell.
    functions: Doubles
    cells: Products
    #: Each coefficient's product with the samples, and with itself.
    products: Products
    norms: Doubles

    @property
    def sides(self) -> int:
        """An array has each shape of a spread echo for its sum, and for its difference."""
        return 2 if self.axes and self.echo.bearing else 1

    def variances(self, power: float, profiles: Sequence[Profile], across: float) -> Doubles:
        if self.axes is None:
            return np.array([[math.inf]])
        delay, time = (axis.powers(one) for axis, one in zip(self.axes, profiles, strict=True))
        variances = delay[:, None] * (power * time)
        if self.echo.bearing:
            variances = np.vstack([variances, across * variances])
        variances[0, 0] = math.inf
        return np.asarray(variances)


class _Fit:
    def __init__(
        self, model: EchoModel, others: Sequence[Echo], echoes: list[Echo], noise: float
    ) -> None:
        self._model, self._waves, self._noise = model, [echo.wave for echo in others], noise
        self._most = max(
            int(_MOST_SHARE * model.degrees), FEW_VALUES * (model.space.width < math.inf), 3
        )
        delays = [e.spread and bases.delay_basis(model.space, e.spread.taps) for e in echoes]
        taps = [
            Taps(echo, delay.offsets, delay.mixes) if delay else Taps(echo, *bases.POINT)
            for echo, delay in zip(echoes, delays, strict=True)
        ]
        self._modes = model.modes(taps)
        self._tables = tables_of(self._modes)
        products, own = self._modes.products(self._waves), self._modes.gram.diagonal(0, 1, 2).real
        time, self._parts, first = bases.time_basis(model.space, products.shape[1]), [], 0
        for n, (echo, delay) in enumerate(zip(echoes, delays, strict=True)):
            sides = 2 if delay and echo.bearing else 1
            modes = slice(first, first := first + sides * len(taps[n].mixes))
            functions = time.functions[:, : time.count_for(_speed(echo, model)) if delay else 1]
            cells, axes = (
                self._modes.cells(n, functions),
                delay and (delay.axis, time.axis.first(functions.shape[1])),
            )
            norms = own[:, modes].T @ np.abs(cells) ** 2 + 1e-12
            self._parts.append(
                _Part(echo, axes, modes, functions, cells, products[modes] @ functions, norms)
            )

    def result(self) -> tuple[list[Echo], bool, list[int]]:
        """The echoes, whether their centres have stayed, and which of them need more taps."""
        guesses = [
            _Guess(echo.energy, echo.spread.profiles if echo.spread else (Profile(), Profile()))
            for echo in (part.echo for part in self._parts)
        ]
        posterior = self._posterior(guesses)
        for _ in range(_MOST_FITS):
            before, guesses = (
                guesses,
                [self._refit(n, one, posterior) for n, one in enumerate(guesses)],
            )
            if [(g.profiles, g.across) for g in guesses] == [
                (g.profiles, g.across) for g in before
            ]:
                break
            trial = self._posterior(guesses)
            if (
                gain := (trial.likelihood(self._noise) - posterior.likelihood(self._noise))
            ) < -_SETTLED:
                # Each coefficient was judged alone, which can mislead where they are alike.
                guesses = [
                    new._replace(profiles=old.profiles, across=old.across)
                    for new, old in zip(guesses, before, strict=True)
                ]
                break
            posterior = trial
            if gain < _SETTLED:
                break
        # The products of ``Modes`` are approximate. One step on the exact residual mends that.
        waves = [self._wave(n, posterior) for n in range(len(guesses))]
        left = self._modes.products([*self._waves, *waves])
        posterior.correct([left[part.modes] @ part.functions for part in self._parts])
        echoes = [self._echo(n, guess, posterior) for n, guess in enumerate(guesses)]
        settled = all(
            shift**2 <= max(variance, (_LEAST_GLINT * WIDTHS[body]) ** 2)
            for guess in guesses
            for shift, variance, body in zip(*guess.centre, guess.bodies, strict=True)
        )
        return echoes, settled, [n for n, guess in enumerate(guesses) if guess.short]

    def _posterior(self, guesses: list[_Guess]) -> Posterior:
        """Of the coefficients that matter."""
        columns = []
        for part, guess in zip(self._parts, guesses, strict=True):
            variances = part.variances(guess.power, guess.profiles, guess.across)
            snrs, least = variances * part.norms, _FAINTEST * self._noise
            if np.count_nonzero(snrs >= least) > (most := self._most * part.sides):
                least = np.partition(snrs.ravel(), -most)[-most]
            chosen = (snrs >= least).nonzero()
            columns.append(
                Columns(
                    part.modes, part.cells, part.products, chosen, self._noise / variances[chosen]
                )
            )
        posterior = Posterior(self._tables, columns)
        self._model.budget.spend(posterior.work)
        return posterior

    def _refit(self, n: int, guess: _Guess, posterior: Posterior) -> _Guess:
        part, model = self._parts[n], self._model
        if not (part.axes and part.echo.spread):
            return guess
        (delay, time), taps, means = part.axes, part.echo.spread.taps, posterior.means(n)
        measured, norms = posterior.measured(n, part.norms)
        squares, noises = np.abs(measured) ** 2, self._noise / norms.astype(float)
        count = len(delay.shift)
        differences = squares[count:], noises[count:]
        measured, means = measured[:count], means[:count]
        squares, noises = squares[:count], noises[:count]
        power, widest = float(np.vdot(means, means).real), bases.widest_for_taps(taps)
        across = power * time.powers(guess.profiles[1])
        one, one_body = fitted(
            squares.T.copy(), noises.T.copy(), across, guess.profiles[0], delay, widest
        )
        fastest = bases.widest_for_speed(_speed(part.echo, model))
        two, two_body = fitted(
            squares, noises, power * delay.powers(one), guess.profiles[1], time, fastest
        )
        wide = one._replace(body=one_body), two._replace(body=two_body)
        centre = centre_of(
            measured, means, part.variances(power, wide, 0.0)[:count] + noises, delay, time
        )
        short = widest in one[:2] or power * delay.powers(one)[-1] > 10 * noises[-1, 0]
        short &= len(noises) == taps < min(TAPS[-1], self._most * 0.6)
        share = guess.across
        if part.echo.bearing:
            tried = _ACROSS[max((SUBTENDED / 3 / model.space.units[3]) ** 2, 1e-6) > _ACROSS]
            totals = tried[:, None, None] * part.variances(power, (one, two), 1.0)[count:]
            totals += differences[1]
            share = tried.item((differences[0] / totals + np.log(totals)).sum(axis=(1, 2)).argmin())
        return _Guess(power, (one, two), centre, (one_body, two_body), bool(short), share)

    def _wave(self, n: int, posterior: Posterior) -> Wave:
        return self._modes.wave(n, posterior.means(n) @ self._parts[n].functions.T)

    def _echo(self, n: int, guess: _Guess, posterior: Posterior) -> Echo:
        echo, means, space = self._parts[n].echo, posterior.means(n), self._model.space
        significance, distinct = posterior.significance(n)
        (a, b, c), loss = echo.covariance, max(echo.distinct / distinct, 1.0)
        echo = replace(
            echo,
            amplitude=means.item(0) * self._modes.scales[n],
            energy=float(np.vdot(means, means).real),
            significance=significance,
            distinct=distinct,
            covariance=(a * loss, b * loss, c * loss),
            wave=self._wave(n, posterior),
        )
        if echo.spread is None:
            return echo
        penalty, log_determinant, values = posterior.freedom(n, len(means) // self._parts[n].sides)
        cost = (
            penalty / self._noise
            + log_determinant
            + SKIRT_PRICE * sum(one.share > 0 for one in guess.profiles)
        )
        # A skirt with much of the power is a part of the body.
        bodies = [
            bases.rms_of(one) if bases.SHARES[one.share] > _MOST_SKIRT else WIDTHS[body]
            for one, body in zip(guess.profiles, guess.bodies, strict=True)
        ]
        # The mean velocity of a few wheels or limbs is not the body's.
        bodies[1] = math.hypot(
            bodies[1],
            _UNEVEN * bases.SHARES[guess.profiles[1].share] * WIDTHS[guess.profiles[1].skirt],
        )
        shifts, widths, glints = (
            np.array(radians) * np.array(space.units[:2]) ** power
            for radians, power in (
                (np.clip(guess.centre.shifts, -_LONGEST_SHIFT, _LONGEST_SHIFT), 1),
                ([bases.rms_of(one) for one in guess.profiles], 1),
                (
                    np.maximum(guess.centre.variances, (_LEAST_GLINT * np.array(bodies)) ** 2),
                    2,
                ),
            )
        )
        place = echo.place._replace(
            delay=echo.place.delay + shifts.item(0), dilation=echo.place.dilation + shifts.item(1)
        )
        spread = Spread(
            guess.profiles,
            echo.spread.taps,
            cost,
            values,
            abs(means.item(0)) ** 2 / (echo.energy or math.inf),
            (widths.item(0), widths.item(1)),
            (glints.item(0), glints.item(1)),
            (echo.place, self._parts[n].functions @ means[0]),
        )
        return replace(
            echo,
            place=space.folded(place),
            significance=significance + penalty,
            # It keeps the curvature of the point that it grew from.
            bend=None if place.curvature is None else echo.bend,
            spread=spread,
        )


def _speed(echo: Echo, model: EchoModel) -> float:
    return echo.place.dilation / model.space.units[1]
