"""What the estimator is asked to look for."""

import math
from dataclasses import dataclass

from rsfsdr.estimator.geometry import Geometry
from rsfsdr.waveform.window import Window

FOR_EVER = 1 << 60


@dataclass(frozen=True)
class Task:
    window: Window
    false_alarm: float = 1e-4
    max_targets: int = 1
    remove_clutter: bool = False
    #: The pulse at delay 0 served as the phase reference, so whatever looks like it is removed.
    remove_leakage: bool = False
    #: False when the times of the pulses are unknown, so that only delay can be estimated.
    moving: bool = True
    #: Delay 0 is the direct path, which is subtracted like any echo but is no target.
    direct_path: bool = False
    #: The transmission repeats after so many pulses.
    period: int = FOR_EVER
    #: That of the wave, in m/s. Where it is infinite, nothing is taken to accelerate.
    speed: float = math.inf
    #: The accelerations to search, in m/s². With them, every echo's is fitted.
    acceleration: tuple[float, float] | None = None
    #: Where targets move to and fro, as hands do, the angular frequency that they may have.
    sway: float = 0.0
    #: None for one channel. With an array, the ``window`` is wider on both sides by its reach.
    array: Geometry | None = None

    @property
    def channels(self) -> int:
        return len(self.array.positions) if self.array else 1
