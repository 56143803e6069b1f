"""Three counts of time, and the truth that follows from them.

The transmitter counts CPIs. The receiver's converter counts *ticks* of its own clock, from 0. The
stream numbers its *samples* like the ticks, except that it falls behind by every loss whose size
the driver does not report.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.simulator.motion import place_of, target_bodies, target_motions
from rsfsdr.simulator.seeding import uniform


@dataclass(frozen=True)
class Run:
    """Samples from ``start`` up to ``end`` with none lost between them."""

    start: int
    end: float
    #: Add this to a sample's number to get its tick.
    behind: int
    #: The driver says that it lost an unknown number of samples just before.
    slipped: bool


class Timeline:
    """Places are exact fractions, so that they stay exact however long the stream runs."""

    def __init__(self, config: Config) -> None:
        scene = config.scene
        clock = 1 + Fraction(scene.clock_offset_ppm) / 10**6
        if scene.start_offset == "random":
            period = config.code_period * config.cpi_samples
            offset = float(uniform(scene.seed, "start", 1)[0]) * period
        else:
            offset = scene.start_offset
        #: Ticks per second and per CPI of the transmitter.
        self.rate = config.radio.sample_rate * float(clock)
        self.cpi_ticks = config.cpi_samples * clock
        self._first = (Fraction(scene.lag * config.radio.sample_rate) - Fraction(offset)) * clock
        self.runs, self._pulses = list(_runs(config)), config.waveform.pulses

    def tick_of(self, cpi: int) -> Fraction:
        """When the direct path of a CPI begins."""
        return self._first + cpi * self.cpi_ticks

    def cpi_at(self, tick: int) -> Fraction:
        """The inverse of ``tick_of``."""
        return (tick - self._first) / self.cpi_ticks

    def cpi_of(self, sample: int) -> float:
        """To the nearest pulse: a lock on a code that repeats may begin at any of its repeats."""
        behind = max((run.behind for run in self.runs if run.start <= sample), default=0)
        return round(self.cpi_at(sample + behind) * self._pulses) / self._pulses


def _runs(config: Config) -> Iterator[Run]:
    losses = sorted(config.scene.losses, key=lambda loss: loss.at)
    for one, following in pairwise(losses):
        if following.at <= one.at + one.count:
            raise InputError(
                f"scene.losses at {one.at} and {following.at} run into each other; join them, or "
                f"move the second to {one.at + one.count + 1} or later."
            )
    tick, behind, slipped = 0, 0, False
    for loss in losses:
        yield Run(tick - behind, loss.at - behind, behind, slipped)
        tick, slipped = loss.at + loss.count, loss.reported == "event"
        behind += 0 if loss.reported == "size" else loss.count
    yield Run(tick - behind, math.inf, behind, slipped)


def truth_of(config: Config) -> Callable[[int], list[tuple[float, ...]]]:
    """The (delay, stretch) of each of ``scene.targets`` in the CPI that starts near a sample.

    Delays count from the direct path, on the transmitter's clock. Where the velocity changes, the
    pair stands for the range at the CPI's start and the velocity at its middle. With an array
    it is as the origin sees it, and the azimuth at the middle follows, in degrees.
    """
    timeline = Timeline(config)
    targets = list(zip(target_motions(config), target_bodies(config), strict=True))
    # Without a lock on the direct path, the receiver's CPIs start ahead of it by the lag.
    ahead = round(config.scene.lag * timeline.rate) if config.radio.sync == "start" else 0

    def truth(sample: int) -> list[tuple[float, ...]]:
        cpi = timeline.cpi_of(sample + ahead)
        if config.radio.sync == "start":
            cpi = round(cpi)
        return [
            place_of(motion, body, cpi, config) for motion, body in targets if cpi < motion.gone
        ]

    return truth
