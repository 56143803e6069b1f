"""An array as the decisions see it: the ``EchoModel`` and ``Residual`` of ``scene``.

    ℓ = Σ_c ℓ_c

Each channel has a disturbance of its own, as one channel alone would. What is correlated between
them, such as wind from one direction, shows in the level of the beam that an echo is judged in.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from rsfsdr.estimator.array import mixing
from rsfsdr.estimator.array.beams import Compressed, beams_of
from rsfsdr.estimator.array.lobes import lobes_in
from rsfsdr.estimator.array.modes import ArrayModes, stacked, wave_in
from rsfsdr.estimator.cfar import likelihood_gain
from rsfsdr.estimator.decision import least_squares
from rsfsdr.estimator.decision.budget import Budget
from rsfsdr.estimator.decision.scene import (
    DEAF,
    Background,
    Bar,
    Colour,
    Echo,
    Lobes,
    Normal,
    Peak,
    Taps,
    Wave,
)
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.estimator.model.echo_model import PulseModel, PulseResidual
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.search.coarse import Equaliser
from rsfsdr.simd.arrays import Complexes, Doubles, Products

#: The chance that elements which are alike are given weights of their own.
_UNLIKE_RISK = 1e-3
#: Echoes are fitted again when a channel's share has changed by this much.
_REWEIGH = 0.25


@dataclass(frozen=True, eq=False)
class ArrayModel:
    channels: tuple[PulseModel, ...]
    #: Each channel's complex gain, beyond that of its pulses.
    gains: Products
    #: The variance of each channel's phase, in radians squared.
    phase_variance: float = 0.0

    @property
    def plan(self) -> Plan:
        return self.channels[0].plan

    @property
    def space(self) -> Space:
        return self.plan.space

    @property
    def budget(self) -> Budget:
        return self.channels[0].budget

    @property
    def degrees(self) -> float:
        return self.channels[0].degrees

    @property
    def has_high_sidelobes(self) -> bool:
        return self.channels[0].has_high_sidelobes

    @cached_property
    def noises(self) -> Doubles:
        return np.array([channel.noise for channel in self.channels])

    @cached_property
    def noise(self) -> float:
        return float(self.noises.mean())

    @cached_property
    def shares(self) -> Doubles:
        """By these each channel's energies count."""
        return self.noise / self.noises

    @cached_property
    def level_weights(self) -> Doubles:
        """Those of a beam's rows in the level of its gate, over the noise."""
        each = [one.disturbance.weights.levels for one in self.channels]
        return np.asarray(sum(each) / (len(each) * self.noise))

    @cached_property
    def beam_gains(self) -> Products:
        """Those of channels that are scaled to the array's noise, with a norm of 1."""
        gains = self.gains * np.sqrt(self.shares)
        return np.asarray(gains / math.sqrt(np.vdot(gains, gains).real))

    def steered(self, places: Doubles) -> tuple[Doubles, Products, Doubles]:
        """See ``mixing.steer``."""
        space = self.space
        assert space.aperture is not None
        geometry, steps = space.aperture.geometry, (1e-3 * space.units[0], 1e-3 * space.units[3])
        leaks = np.array([space.is_leakage(Place(*row[:2])) for row in places.tolist()], np.bool_)
        return mixing.steer(
            *geometry.line, geometry.direct, places, leaks, steps, self.gains,
            self.plan.pulses.mean_carrier,
        )  # fmt: skip

    def beams(self, places: Doubles) -> tuple[Products, Doubles]:
        """The factors that add each [channel, place] to a beam with the array's noise."""
        _, gains, own = self.steered(places)
        factors = gains.conj() * self.shares[:, None]
        return factors / np.sqrt((factors * gains).real.sum(axis=0)), own

    def echoes_in(self, echoes: Sequence[Echo]) -> list[list[Echo]]:
        """As each channel has them."""
        _, gains, places = self.steered(table_of([echo.place for echo in echoes]))
        found: list[list[Echo]] = [[] for _ in self.channels]
        for n, echo in enumerate(echoes):
            assert echo.bearing is not None
            own = gains[:, n] * echo.bearing.weights
            parts = np.abs(own) ** 2 / (np.abs(own) ** 2 @ self.shares)
            for c, (delay, dilation, _) in enumerate(places[:, n].tolist()):
                found[c].append(
                    Echo(
                        Place(delay, dilation, echo.place.curvature),
                        echo.amplitude * own.item(c),
                        echo.energy * parts.item(c),
                        echo.significance * parts.item(c) + 1e-300,
                        echo.distinct, echo.visible, echo.covariance, echo.bend,
                        wave_in(echo.wave, c), echo.phase_variance, echo.weighing, echo.spread,
                    )
                )  # fmt: skip
        return found

    def residual(self, echoes: Sequence[Echo]) -> "ArrayResidual":
        channels = (
            model.without([wave_in(echo.wave, c) for echo in echoes])
            for c, model in enumerate(self.channels)
        )
        return ArrayResidual(self, tuple(channels))

    def modes(self, taps: Sequence[Taps]) -> ArrayModes:
        steered, gains, places = self.steered(table_of([one.echo.place for one in taps]))
        channels = [
            model.modes_at(own, taps) for model, own in zip(self.channels, places, strict=True)
        ]
        gains = gains * np.transpose(
            [one.echo.bearing and one.echo.bearing.weights for one in taps]
        )
        counts = [len(one.mixes) for one in taps]
        return ArrayModes(channels, counts, gains, steered[mixing.BY_SINE], self.shares)

    def least_for(self, bar: Bar) -> float:
        return self.plan.search.least_for(bar) * self.noise

    def remeasured(self, echoes: Sequence[Echo]) -> tuple["ArrayModel", bool]:
        own = self.echoes_in(echoes)
        each = [model.remeasured(its) for model, its in zip(self.channels, own, strict=True)]
        model = replace(self, channels=tuple(channel for channel, _ in each))
        reweighed = bool(np.abs(model.shares / self.shares - 1).max() > _REWEIGH)
        return model, reweighed or any(changed for _, changed in each)

    def ties(self, echo: Echo) -> int:
        if not self.channels[0].may_tie:
            return 1
        own = [echoes[0] for echoes in self.echoes_in([echo])]
        best = max(range(len(own)), key=lambda c: own[c].significance * self.shares[c])
        return self.channels[best].ties(own[best])


def table_of(places: Sequence[Place]) -> Doubles:
    return np.array([place.row for place in places]).reshape(-1, least_squares.PARAMETERS)


@dataclass(frozen=True, eq=False)
class ArrayResidual:
    model: ArrayModel
    channels: tuple[PulseResidual, ...]

    def normal(self, places: Doubles, fades: Doubles | None = None) -> Normal:
        model, space, count = self.model, self.model.space, len(self.channels)
        assert space.aperture is not None
        steered, gains, own = model.steered(places)
        normals = [
            residual.normal(one, fades) for residual, one in zip(self.channels, own, strict=True)
        ]
        tables, partners = (np.array([normal[n] for normal in normals]) for n in range(2))
        free = ~steered[mixing.BY_SINE].any(axis=0) | (not space.aperture.geometry.calibrated)
        limits = np.array([likelihood_gain(n * (count - 1), _UNLIKE_RISK) for n in (1, 2)])
        weights = mixing.weights_of(
            tables,
            partners,
            gains,
            steered[mixing.BY_SINE],
            model.noises,
            free,
            limits,
            places / space.units,
        )
        gains = gains * weights
        # With one channel left, the azimuth would drag the delay along without any limit.
        steered[mixing.BY_SINE] *= (np.abs(weights) > DEAF).sum(axis=0) > 1
        table, partner, mixes = mixing.mixed(
            tables, partners, gains, steered, model.shares, np.array(space.units),
            model.plan.pulses.mean_carrier,
        )  # fmt: skip
        energies = np.abs(gains) ** 2 * model.shares[:, None] * [one.energies for one in normals]
        whitened = (energies * [one.whitened for one in normals]).sum(axis=0)
        model.budget.spend(least_squares.work(len(table)))

        def wave(n: int, factors: Products) -> Wave:
            parts = factors @ mixes[:, n]
            return stacked([one.wave(n, its) for one, its in zip(normals, parts, strict=True)])

        total = energies.sum(axis=0)
        return Normal(table, partner, wave, total, whitened / (total + 1e-300), weights)

    def least_noise(self, explained: float) -> float:
        return self.model.noise

    def product(self, echoes: Sequence[Echo]) -> float:
        return sum(
            share * residual.product_with([wave_in(echo.wave, c) for echo in echoes])
            for c, (residual, share) in enumerate(
                zip(self.channels, self.model.shares, strict=True)
            )
        )

    def gated(self, places: Doubles, gates: int, stride: int) -> Complexes:
        """As ``PulseResidual.gated``, in the beam of each place."""
        factors, own = self.model.beams(places)
        return np.asarray(
            sum(
                residual.gated(its, gates, stride) * factor[:, None, None].astype(np.complex64)
                for residual, its, factor in zip(self.channels, own, factors, strict=True)
            )
        )

    def background(self, place: Place, fitted: float) -> Background:
        """That of the channel with the fewest values there, with the levels of the beam."""
        model, (factors, own) = self.model, self.model.beams(table_of([place]))
        gated = sum(
            residual.around(its)[0] * (factor / residual.shares_around([place]) ** 0.5)
            for residual, its, factor in zip(self.channels, own, factors[:, 0], strict=True)
        )
        levels = model.level_weights @ np.abs(gated) ** 2
        nearest = model.plan.search.nearest_gate(place)
        worst = min(self.channels, key=lambda one: one.model.disturbance.equaliser.kept[nearest])
        found = worst.judged(levels.tolist(), place, fitted, model.noise)
        return found if found.local else found._replace(degrees=found.degrees * len(self.channels))

    def each_gain(self, echo: Echo) -> Products:
        """waveᴴR⁻¹y for each [channel, pulse]."""
        each = [one.gains_of(wave_in(echo.wave, c)) for c, one in enumerate(self.channels)]
        return np.asarray(each * self.model.shares[:, None])

    def gains(self, echo: Echo) -> Products:
        return np.asarray(self.each_gain(echo).sum(axis=0))

    def level_along(self, other: "ArrayResidual", echo: Echo) -> float:
        pairs = zip(self.channels, other.channels, self.model.echoes_in([echo]), strict=True)
        return max(one.level_along(two, own) for one, two, (own,) in pairs)

    def peaks(
        self,
        bar: Bar,
        near: Sequence[Place] | None = None,
        barred: Sequence[Place] = (),
        wide: bool = False,
        curved: bool = False,
    ) -> list[list[Peak]]:
        model = self.model
        searches = [channel.search_for(wide) for channel in model.channels]
        search, equalisers = searches[0][0], [equaliser for _, equaliser in searches]
        curved, gated, scales = curved and search is model.plan.search, [], []
        layers, equaliser = search.layers(curved), _shared(equalisers, model.noise)
        for residual, own, share in zip(self.channels, equalisers, model.shares, strict=True):
            pulses = residual.model.disturbance.cpi.pulses
            values, wanted = search.compressed(residual.samples, pulses, own, layers, near)
            gated.append(values)
            scales.append(np.sqrt(own.weights.levels / equaliser.weights.levels * share))
        compressed = Compressed(gated, wanted, model.beam_gains, scales)
        layers = search.equalised(layers, equaliser)
        found, work = beams_of(search).peaks(search, compressed, layers, equaliser, bar, barred)
        # The budget grows with the channels, but not with the beams that a wide spacing takes.
        beams = search.space.aperture.beams.size if search.space.aperture else 1
        model.budget.allow_for((wide, curved), work / beams if wide or curved else search.work)
        model.budget.spend(work + 600_000)
        return found

    def colour(self, place: Place) -> Colour:
        return max(residual.colour(place) for residual in self.channels)

    @property
    def phase_variance(self) -> float:
        return self.model.phase_variance

    def lobes(self, echo: Echo) -> Lobes:
        if echo.place not in self._lobes:
            self._lobes[echo.place] = lobes_in(self, echo)
        return self._lobes[echo.place]

    @cached_property
    def _lobes(self) -> dict[Place, Lobes]:
        return {}


def _shared(equalisers: Sequence[Equaliser], noise: float) -> Equaliser:
    """That of a beam. An echo keeps the mean of the shares that the channels leave it."""
    first, gains = equalisers[0], [one.gains for one in equalisers if one.gains is not None]
    kept, mean = reduce(np.minimum, (one.kept for one in equalisers)), None
    if gains:
        shares = sum(1 / np.where(one > 0, one, np.inf) for one in gains) / len(gains)
        mean = np.asarray(1 / np.where(shares > 0, shares, np.inf), np.float32)
    weights = min((one.weights for one in equalisers), key=lambda one: one.pulses.sum())
    return Equaliser(noise, weights, first.shares, kept, mean)
