"""A scene is a set of echoes under a disturbance. It never changes, so a trial costs no undoing.

The protocols are all that the decisions know of the samples. Energies are in the samples' units,
and variances are per unit of noise power.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

from numpy.typing import NDArray

from rsfsdr.estimator.curvature import Bend
from rsfsdr.estimator.decision.budget import Budget
from rsfsdr.estimator.decision.space import Place, Space
from rsfsdr.simd.arrays import Doubles, Integers, Products

#: A channel is deaf to an echo if it has under this share of the amplitude that is due.
DEAF = 0.15


class Wave(NamedTuple):
    """An echo's samples: ``rows[pulse]`` begins at sample ``starts[pulse]``.

    For an array both have the channel as a further, first axis.
    """

    starts: Integers
    rows: NDArray[Any]


class Peak(NamedTuple):
    """One of the coarse search. Its exact power is between ``power`` and ``bound``, or nearly."""

    power: float
    bound: float
    place: Place


class Doubt(NamedTuple):
    """A scene that lost, by these odds, has no echo at this place."""

    place: Place
    odds: float


class Weighing(NamedTuple):
    """What came of weighing an echo against its rivals, when it had this significance."""

    doubts: tuple[Doubt, ...]
    significance: float


class Profile(NamedTuple):
    """How power is spread along one axis, as numbers in the tables of ``profiles``."""

    body: int = 0
    skirt: int = 0
    #: The skirt's share of the power.
    share: int = 0


class Spread(NamedTuple):
    """An echo of many scatterers, as a Gaussian process; see ``spread``."""

    #: In delay and in dilation.
    profiles: tuple[Profile, Profile]
    taps: int
    #: What its freedom costs in log-likelihood, and the complex values that it takes up.
    cost: float = 0.0
    values: float = 0.0
    #: The share of its power that a point at its centre has.
    core: float = 1.0
    #: In delay and dilation: the RMS width of its power, and the variance of its centre.
    rms: tuple[float, float] = (0.0, 0.0)
    glint: tuple[float, float] = (0.0, 0.0)
    #: The place that it was expanded about, and the gain there on each pulse, for unit energy.
    course: tuple[Place, Products] | None = None


class Bearing(NamedTuple):
    """What an array adds to an echo."""

    #: Of the sine, and of its change per second.
    variance: float
    turn_variance: float
    #: Each channel's amplitude over what its steering gives.
    weights: Products

    @property
    def heard(self) -> list[bool]:
        return [abs(weight) > DEAF for weight in self.weights.tolist()]


class Lobes(NamedTuple):
    """The tops of an echo's likelihood over the sine, and the noise to judge them against."""

    sines: Doubles
    powers: Doubles
    noise: float
    degrees: float


@dataclass(frozen=True, eq=False)
class Echo:
    """One echo at the top of its peak."""

    place: Place
    amplitude: complex
    #: Before any projection or weighting.
    energy: float
    #: The energy that this echo explains and those fitted with it do not.
    significance: float
    #: The significance as a share of what it would be alone.
    distinct: float
    #: The share of its energy that is not projected out with the still scene or the leakage.
    visible: float
    #: Variance of the delay, covariance, and variance of the dilation.
    covariance: tuple[float, float, float]
    #: What the samples say of its curvature, fitted or not. None if they were not asked.
    bend: Bend | None
    wave: Wave
    phase_variance: float
    weighing: Weighing | None = None
    #: None for a point.
    spread: Spread | None = None
    #: None for one channel.
    bearing: Bearing | None = None


class Taps(NamedTuple):
    """Shapes of an echo: each row of ``mixes`` mixes its replicas from so many seconds later."""

    echo: Echo
    offsets: Doubles
    mixes: Products


def freedom_of(echoes: Iterable[Echo]) -> float:
    """As a number of points, each of which takes up two complex values."""
    return sum(1 + (echo.spread.values / 2 if echo.spread else 0) for echo in echoes)


class Normal(NamedTuple):
    """The normal equations of some echoes. B has a column for each, and for each derivative."""

    #: BᴴR⁻¹B, of which the upper triangle counts, and then a column with BᴴR⁻¹y.
    table: Products
    #: Where R is not circular, the real product of columns a ≤ b with complex factors u and v is
    #: Re(conj(u)·v·table[a, b] + u·v·partner[a, b]).
    partner: Products
    #: The sum of one echo's columns of B, with these factors.
    wave: Callable[[int, Products], Wave]
    #: Each echo's energy at unit amplitude, and the share of it that whitening alone leaves.
    energies: Doubles
    whitened: Doubles
    #: For an array, those of ``Bearing`` as [channel, echo].
    weights: Products | None = None


def waves_of(starts: Integers, columns: NDArray[Any]) -> Callable[[int, Products], Wave]:
    """``Normal.wave`` for B as [echo, column, pulse, sample]."""

    def wave(echo: int, factors: Products) -> Wave:
        own = columns[echo]
        flat = factors[: len(own)].astype(own.dtype) @ own.reshape(len(own), -1)
        return Wave(starts[echo], flat.reshape(own.shape[1:]))

    return wave


class Background(NamedTuple):
    """The noise that an echo is judged against."""

    power: float
    #: The number of independent values that its estimate rests on.
    degrees: float
    #: It was measured in the echo's own gate, as in a cell-averaging CFAR.
    local: bool = False
    #: That gate holds more than the disturbance explains.
    misfit: bool = False
    #: The gate's own mean power, and the number of its values.
    gate_power: float = 0.0
    gate_degrees: float = math.inf
    #: The scene has no other echo.
    sole: bool = False
    #: A gate beside it holds more than noise.
    beside: bool = False


class Colour(NamedTuple):
    """Noise that is correlated, and so raises one echo's filter by more than it does the gate."""

    factor: float = 1.0
    misfit: bool = False
    #: It could have made the whole echo, as a swaying branch or a tone can.
    may_be_cause: bool = True


class Bar(NamedTuple):
    """A peak is listed if it has ``least`` times the noise's power.

    In a gate that would hold more than noise without it, the peak needs a ``share`` of its energy.
    With no share, all peaks over ``least`` are listed, and not only the best and its rivals.
    """

    least: float
    share: float = 0.0


class Modes(Protocol):
    """The shapes of some echoes, each of unit energy, with a free gain for each of their pulses.

    R⁻¹ is diagonal in certain mixtures of the pulses, the cells. In an array a spread echo has its
    shapes twice, for the sum of the channels and then for their difference.
    """

    @property
    def gram(self) -> Products:
        """As in ``Normal``, for each [cell, mode, mode]."""

    @property
    def partner(self) -> Products: ...

    @property
    def scales(self) -> Sequence[float]:
        """The amplitude at which each echo has unit energy."""

    def cells(self, echo: int, functions: Doubles) -> Products:
        """What gains of these [pulse, function] give an echo in each [cell, function]."""

    def products(self, waves: Sequence[Wave]) -> Products:
        """Of each [mode, pulse] with R⁻¹y, once these waves are taken from y."""

    def wave(self, echo: int, gains: Products) -> Wave:
        """For gains on that echo's [mode, pulse]."""


class Residual(Protocol):
    """The samples y of a CPI, less some echoes."""

    def normal(self, places: Doubles, fades: Doubles | None = None) -> Normal:
        """For echoes at these [echo, parameter], with derivatives in the units of the space."""

    def least_noise(self, explained: float) -> float:
        """The power of the white noise, once so much energy has been taken from these samples."""

    def product(self, echoes: Sequence[Echo]) -> float:
        """Re Σ waveᴴR⁻¹y."""

    def background(self, place: Place, fitted: float) -> Background:
        """At a place whose gate has had so many echoes fitted to it."""

    def gains(self, echo: Echo) -> Products:
        """waveᴴR⁻¹y for each of its pulses."""

    def level_along(self, other: Self, echo: Echo) -> float:
        """The noise in the direction in which another residual differs, under this echo's pulses.

        It is given over the white noise, and is 1 unless it is surely higher.
        """

    def peaks(
        self,
        bar: Bar,
        near: Sequence[Place] | None = None,
        barred: Sequence[Place] = (),
        wide: bool = False,
        curved: bool = False,
    ) -> list[list[Peak]]:
        """A list for each peak that overlaps no stronger one: itself, and then its rivals.

        Only echoes that overlap one of ``near`` are looked for, if that is given, and none in the
        gates of the ``barred``. A ``wide`` search goes far beyond the window, and a ``curved`` one
        tries accelerations that were not asked for.
        """

    def colour(self, place: Place) -> Colour: ...


class Steerable(Protocol):
    """The residual of an array."""

    @property
    def phase_variance(self) -> float:
        """That of each channel's unknown error of phase, in radians squared."""

    def lobes(self, echo: Echo) -> Lobes: ...


class EchoModel(Protocol):
    """One CPI's samples, an echo's response in them, and their disturbance as last measured."""

    @property
    def space(self) -> Space: ...

    @property
    def budget(self) -> Budget: ...

    @property
    def noise(self) -> float:
        """The power of the white noise."""

    @property
    def degrees(self) -> float:
        """The number of independent values in a gate."""

    @property
    def has_high_sidelobes(self) -> bool:
        """Whether a sidelobe of an echo outside the window can pass for one that fits badly."""

    def residual(self, echoes: Sequence[Echo]) -> Residual: ...

    def modes(self, taps: Sequence[Taps]) -> Modes: ...

    def least_for(self, bar: Bar) -> float:
        """The least power that a peak must really have to be worth a trial."""

    def remeasured(self, echoes: Sequence[Echo]) -> tuple["EchoModel", bool]:
        """With the disturbance that these echoes leave, and whether that moves their estimates."""

    def ties(self, echo: Echo) -> int:
        """The places in the window, its own included, that a repeating code cannot tell apart."""


@dataclass(frozen=True, eq=False)
class Scene:
    model: EchoModel
    echoes: tuple[Echo, ...] = ()
    _backgrounds: dict[Place, Background] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def space(self) -> Space:
        return self.model.space

    @cached_property
    def residual(self) -> Residual:
        return self.model.residual(self.echoes)

    def background(self, place: Place) -> Background:
        if place not in self._backgrounds:
            found = self.residual.background(place, freedom_of(self.crowd(place)))
            host = max(self.crowd(place), key=lambda echo: echo.energy, default=None)
            if host and not found.misfit and self._is_top(host, place):
                found = found if not (theirs := self.background(host.place)).misfit else theirs
            self._backgrounds[place] = found._replace(sole=True) if len(self.echoes) == 1 else found
        return self._backgrounds[place]

    def _is_top(self, echo: Echo, place: Place) -> bool:
        """Whether an echo elsewhere is the strongest of its own gate too."""
        return echo.place != place and all(
            one.energy <= echo.energy for one in self.crowd(echo.place)
        )

    def crowd(self, place: Place) -> list[Echo]:
        """The echoes in the gate of a place."""
        delay, reach = place.delay, self.space.width / 2
        return [echo for echo in self.echoes if abs(echo.place.delay - delay) < reach]

    def overlapping(self, places: Sequence[Place]) -> list[Echo]:
        """The echoes that share samples with these places, directly or through others."""
        chain, found, overlap = list(places), list[Echo](), self.space.overlap
        for link in chain:
            more = [e for e in self.echoes if e not in found and overlap(e.place, link)]
            found += more
            chain += [echo.place for echo in more]
        return found

    def described_as(self, echoes: Iterable[Echo]) -> "Scene":
        """The same residual, with another description of the echoes that leave it."""
        scene = Scene(self.model, tuple(echoes))
        vars(scene).update(vars(self), echoes=scene.echoes, residual=self.residual)
        return scene
