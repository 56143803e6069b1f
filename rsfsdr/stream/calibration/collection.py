"""The CPIs that a calibration is made from."""

import threading
from contextlib import closing
from dataclasses import replace

from rsfsdr.config.checks import MOST_CPI_SAMPLES
from rsfsdr.config.schema import Search
from rsfsdr.errors import InputError, Stopped
from rsfsdr.stream.calibration.peaks import fixed_delays
from rsfsdr.stream.calibration.pulses import Take, remove_offset
from rsfsdr.stream.chunks import Source
from rsfsdr.stream.conditioning import observations
from rsfsdr.stream.sources import Stop

DEFAULT_CPIS = 16
#: All CPIs are held in memory together.
MOST_SAMPLES = MOST_CPI_SAMPLES


def collect(source: Source, known: float, cpis: int | None, stop: threading.Event) -> list[Take]:
    """The usable ones among the first ``cpis``, with room for an echo of delay ``known``."""
    config = source.config
    least, latest = fixed_delays(config)
    reach = (known + latest - least) * config.radio.sample_rate
    if config.waveform.pulses * reach > 2 * MOST_SAMPLES:
        raise InputError(
            "The delays to look through are over the memory limit; narrow --range or search.range."
        )
    most = MOST_SAMPLES // config.cpi_samples
    cpis = min(DEFAULT_CPIS, most) if cpis is None else cpis
    if cpis > most:
        raise InputError(f"--cpis {cpis} is over the memory limit; it can be {most} at most.")
    search = Search(delay=(least, known + latest), stretch=(1.0, 1.0))
    wide = replace(
        source,
        config=config.model_copy(update={"search": search}),
        chunks=lambda ending: source.chunks(Stop(ending, stop)),
    )
    takes = []
    with closing(observations(wide, cpis)) as usable:
        for seen in usable:
            if "clipped" in seen.warnings:
                raise InputError(
                    f"The samples of {source.name} are clipped; lower the gain or attenuate."
                )
            takes.append(Take(seen.samples, seen.train, seen.heard, seen.real))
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
