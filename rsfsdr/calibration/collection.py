"""The CPIs that a calibration is made from."""

import threading
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np

from rsfsdr.calibration.checkup import Checkup
from rsfsdr.calibration.known_echo import fixed_delays
from rsfsdr.calibration.readings import Take, remove_offset
from rsfsdr.config.checks import MOST_CPI_SAMPLES
from rsfsdr.config.schema import Search
from rsfsdr.errors import InputError, Stopped
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.conditioning import observe
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sources import Stop, frames_of
from rsfsdr.sync.observation import Observation

DEFAULT_CPIS = 16
#: All CPIs are held in memory together.
MOST_SAMPLES = MOST_CPI_SAMPLES


def _observations(
    source: Source, cpis: int, checkup: Checkup
) -> Generator[Observation, None, None]:
    """Those among the source's first ``cpis`` CPIs that are usable."""
    layout = Layout(source.config)
    with closing(frames_of(source, layout, threading.Event())) as frames:
        for frame in islice(frames, cpis):
            observation = observe(
                frame.of_channel(0), layout, np.empty(layout.size, dtype=np.complex64)
            )
            checkup.count(frame, "ok" if isinstance(observation, Observation) else observation)
            if isinstance(observation, Observation) and observation.has_history:
                yield observation


def collect(
    source: Source, known: float, cpis: int | None, stop: threading.Event, checkup: Checkup
) -> list[Take]:
    """The usable ones among the first ``cpis``, with room for an echo of delay ``known``."""
    config = source.config
    least, latest = fixed_delays(config)
    reach = (known + latest - least) * config.radio.sample_rate
    if config.waveform.pulses * reach > 2 * MOST_SAMPLES:
        raise InputError(
            "The delays to look through are over the memory limit; narrow --range or search.range."
        )
    most = MOST_SAMPLES // (config.cpi_samples * config.elements)
    cpis = min(DEFAULT_CPIS, most) if cpis is None else cpis
    if cpis > most:
        raise InputError(f"--cpis {cpis} is over the memory limit; it can be {most} at most.")
    search = Search(delay=(least, known + latest), stretch=(1.0, 1.0))
    wide = replace(
        source,
        config=config.model_copy(update={"search": search}),
        chunks=lambda ending: checkup.along(source.chunks(Stop(ending, stop))),
    )
    takes = []
    with closing(_observations(wide, cpis, checkup)) as usable:
        for observation in usable:
            if "clipped" in observation.warnings:
                raise InputError(
                    f"The samples of {source.name} are clipped; lower the gain or attenuate."
                )
            takes.append(
                Take(observation.samples, observation.train, observation.valid, observation.real)
            )
    if stop.is_set():
        raise Stopped("Stopped before the calibration was complete.")
    if not takes:
        raise InputError(
            f"{source.name} gave no usable CPI: samples were lost or invalid, or the direct path "
            "or reference is too weak to lock on; rsfsdr run or replay shows which."
        )
    for take in takes:
        remove_offset(take)
    return takes
