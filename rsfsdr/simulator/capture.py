"""A simulated receive stream: the front end's samples, less those that the driver loses."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.simulator.clocks import Timeline
from rsfsdr.simulator.elements import elements_of
from rsfsdr.simulator.impairments import FrontEnd
from rsfsdr.simulator.motion import target_motions

log = logging.getLogger(__name__)

MOST_ARRAY_SAMPLES = 2**29


@dataclass(frozen=True, eq=False)
class Piece:
    """Consecutive samples, with the stream's number for the first."""

    samples: NDArray[np.complex64] | NDArray[np.float32]
    start: int
    #: The driver reports that an unknown number of samples was lost just before.
    slipped: bool


class Capture:
    """Any stretch of the stream. A sample's value depends on the config and its number alone."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._timeline = Timeline(config)
        self._front_end = FrontEnd(config, self._timeline)
        self.full_scale = self._front_end.full_scale

    def length(self, cpis: int) -> int:
        """Where the stream ends after ``cpis`` whole CPIs and the echoes that spill from them."""
        config, timeline = self._config, self._timeline
        if cpis < 1:
            raise InputError(f"The number of CPIs must be at least 1, not {cpis}.")
        rate, pri = config.radio.sample_rate, config.pri_samples
        last_start = (config.cpi_samples - pri) / rate
        _, reach = config.window.reach(0.0, last_start, config.waveform.pulse_width)
        reach += max(config.calibration.delay, 0.0) if config.calibration else 0.0
        # No way to an element is longer than the origin's by more than that through the origin.
        reach += max(element.delay(0) for element in elements_of(config))
        if config.radio.sync == "start":
            lag = 0.0 if config.calibration else config.scene.lag
            return cpis * config.cpi_samples + max(math.ceil((reach + lag) * rate) - pri, 0)
        first = max(math.ceil(timeline.cpi_at(0)), 0)
        return math.ceil(timeline.tick_of(first + cpis)) + max(math.ceil(reach * rate) - pri, 0)

    def pieces(self, start: int = 0, end: int | None = None) -> Iterator[Piece]:
        """The samples numbered from ``start`` up to ``end``, or for ever."""
        size = self._config.cpi_samples
        leaving = dict(enumerate(target_motions(self._config)))
        for run in self._timeline.runs:
            sample, stop = max(run.start, start), min(run.end, math.inf if end is None else end)
            while sample < stop:
                number, skip = divmod(sample + run.behind, size)
                count = int(min(size - skip, stop - sample))
                samples = self._front_end.block(number)[..., skip : skip + count]
                slipped = run.slipped and sample == run.start
                yield Piece(samples.copy() if count < size else samples, sample, slipped)
                sample += count
                cpi = self._timeline.cpi_at(sample + run.behind)
                for target in [n for n, motion in leaving.items() if cpi > motion.gone + 0.5]:
                    motion = leaving.pop(target)
                    log.warning(
                        "scene.targets.%d %s; it is gone from CPI %d on.",
                        *(target, motion.fate, motion.gone),
                    )


def simulate(config: Config, cpis: int = 1) -> NDArray[np.complex64] | NDArray[np.float32]:
    """The received samples of the config's scene: ``cpis`` CPIs and the echoes that spill over.

    They are complex64, or float32 where ``radio.center`` is 0, and of shape (channels, n) with an
    array or a reference channel. Lost samples are simply absent.
    """
    capture = Capture(config)
    end = capture.length(cpis)
    if end * config.channels > MOST_ARRAY_SAMPLES:
        raise InputError(
            f"{cpis} CPIs are over the limit of {MOST_ARRAY_SAMPLES} samples in one array; ask for "
            "fewer, or write them to a file with rsfsdr simulate."
        )
    shape = (end,) if config.channels == 1 else (config.channels, end)
    samples = np.empty(shape, np.float32) if config.center == 0 else np.empty(shape, np.complex64)
    filled = 0
    for piece in capture.pieces(end=end):
        count = piece.samples.shape[-1]
        samples[..., filled : filled + count] = piece.samples
        filled += count
    return samples if filled == end else samples[..., :filled].copy()
