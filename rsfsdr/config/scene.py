"""The ``[scene]`` table: what the simulator puts in front of the radio."""

from typing import Literal

from rsfsdr.config.units import Count, Decibels, Metres, Number, Seconds, Section, Speed


class Target(Section):
    range: Metres | None = None
    delay: Seconds | None = None
    velocity: Speed | None = None
    stretch: Number | None = None
    snr_db: Decibels = 20.0


class Scene(Section):
    motion: Literal["continuous", "repeat"] = "continuous"
    seed: Count = 1
    targets: tuple[Target, ...] = ()
