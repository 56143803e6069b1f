"""The samples of one CPI, less the echoes that have been fitted to them."""

import math
from dataclasses import dataclass, field

import numpy as np

from rsfsdr.estimator.kernels.newton import refine
from rsfsdr.estimator.kernels.phasors import Complexes, Integers
from rsfsdr.estimator.kernels.replicas import add_echo, remove_leakage, remove_static
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.search import Candidate, Search

#: Single-precision samples carry no more than this share of their peak amplitude.
_RESOLUTION = 1e-6


@dataclass(eq=False)
class Fit:
    """One echo at the top of its peak. Energies and variances are per unit noise power."""

    delay: float
    dilation: float
    amplitude: complex
    #: The echo's energy before any projection or weighting.
    energy: float
    #: The energy that this echo explains and those fitted with it do not.
    significance: float
    #: Variance of the middle delay, covariance, and variance of the dilation.
    spread: tuple[float, float, float]
    starts: Integers
    rows: Complexes
    #: Other peaks that might have been this echo, and the power down to which they are listed.
    rivals: list[Candidate] = field(default_factory=list)
    listed_to: float = 0.0


class Residual:
    """Works in place on ``samples``, which are zero outside ``heard`` and within ``peak``."""

    def __init__(
        self, samples: Complexes, heard: tuple[int, int], real: bool, peak: float, plan: Plan
    ) -> None:
        self._samples, self._real, self._plan = samples, real, plan
        self._pulses = pulses = plan.pulses._replace(
            first=np.maximum(plan.pulses.first, heard[0]),
            last=np.minimum(plan.pulses.last, heard[1]),
        )
        if plan.train.dwell is not None:
            ends, starts = [0, *pulses.last.tolist()], [*pulses.first.tolist(), samples.size]
            for end, start in zip(ends, starts, strict=True):
                samples[end:start] = 0
        if plan.task.remove_leakage:
            length = math.ceil(pulses.width * pulses.rate) + 2
            remove_leakage(samples, pulses.anchors, length, pulses, pulses.anchors)
        if plan.task.remove_clutter:
            remove_static(samples, plan.segments, plan.train.pri_samples, pulses, plan.removed)
        self.search = Search(samples, pulses, plan, max((_RESOLUTION * peak) ** 2, 1e-30))
        self.fits: list[Fit] = []

    def climb(self, *places: Candidate | Fit) -> list[Fit]:
        """Fit echoes together, from these places, to what the subtracted ones leave."""
        plan, search = self._plan, self.search
        weights = np.empty(plan.train.starts.size)
        weights[plan.owners] = search.weights
        guesses = np.array([(place.delay, place.dilation) for place in places])
        estimates, starts, rows = refine(
            self._samples, self._pulses, plan.removed, weights, guesses, plan.units,
            search.noise.power, plan.task.moving,
        )  # fmt: skip
        fits = []
        for i, values in enumerate(estimates.tolist()):
            delay, dilation, real, imaginary, energy, significance, *spread = values
            amplitude = complex(real, imaginary)
            energy *= abs(amplitude) ** 2
            fits.append(
                Fit(delay, dilation, amplitude, energy, significance, spread, starts[i], rows[i])
            )
        return fits

    def subtract(self, fit: Fit) -> None:
        add_echo(self._samples, fit.starts, fit.rows, -fit.amplitude, self._real)
        self.search.touch(fit.delay, fit.dilation)
        self.fits.append(fit)

    def restore(self, fit: Fit) -> None:
        add_echo(self._samples, fit.starts, fit.rows, fit.amplitude, self._real)
        self.search.touch(fit.delay, fit.dilation)
        self.fits.remove(fit)

    def neighbours(self, place: Fit) -> list[Fit]:
        """The subtracted echoes whose pulses overlap this one's, directly or through others."""
        chain = [place]
        for link in chain:
            chain += [f for f in self.fits if f not in chain and self.overlap(f, link)]
        return chain[1:]

    def overlap(self, one: Fit, other: Fit) -> bool:
        train, levers = self._plan.train, self._plan.pulses.levers
        walk = abs(one.dilation - other.dilation) * max(-levers[0], levers[-1])
        reach = train.envelope.width * (1 + max(one.dilation, other.dilation)) + walk
        pri = train.pri_samples / train.sample_rate * (1 + one.dilation)
        return abs(math.remainder(one.delay - other.delay, pri)) < reach
