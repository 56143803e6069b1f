"""Each channel's gain, phase and delay against the first one's, from a reflector at a known place.

The estimator finds the reflector in each channel alone, so the leakage and other echoes may overlap
it. What its amplitudes and delays differ by, beyond the geometry, is the channels' own.
"""

import logging
import math
import threading
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from rsfsdr.calibration.checkup import Checkup
from rsfsdr.calibration.collection import DEFAULT_CPIS
from rsfsdr.calibration.measurement import Measurement, measure
from rsfsdr.config import Config
from rsfsdr.config.calibration import Calibration, Channel
from rsfsdr.config.checks import AN_ARRAY
from rsfsdr.config.schema import Search
from rsfsdr.errors import InputError
from rsfsdr.estimator.decision.estimates import Estimate
from rsfsdr.estimator.decision.space import CELL
from rsfsdr.estimator.detector import detect
from rsfsdr.estimator.geometry import Geometry
from rsfsdr.estimator.model.replicas import subtract_wave
from rsfsdr.estimator.phases import phase_of
from rsfsdr.simd.arrays import Doubles
from rsfsdr.stream.channels import channels_of, direct_ratios, small_data
from rsfsdr.stream.chunks import Chunk, Source
from rsfsdr.stream.conditioning import observe_all
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.sources import frames_of
from rsfsdr.sync.observation import Observation

log = logging.getLogger(__name__)

#: The reflector is looked for within so many resolution cells of its range, and so many samples.
_CELLS, _SAMPLES = 1.5, 2.0
#: Each phase must be known to so many degrees.
MOST_PHASE_STD = 3.0
#: Other echoes in that stretch must be so many times weaker than the reflector.
_CLEAR = 4.0
#: A direct path is kept if its phasors' means over the CPIs are this long.
_STEADY = 0.95


class _Sighting(NamedTuple):
    """The reflector in each channel of one CPI."""

    frame: Frame
    heard: list[Observation]
    estimates: list[Estimate]
    #: As [channel, what]: the log of its magnitude, and its phase and delay less the geometry's.
    values: Doubles


def measure_array(
    source: Source,
    range_: float,
    azimuth: float,
    cpis: int | None,
    stop: threading.Event,
    checkup: Checkup,
) -> tuple[Calibration, Measurement | None]:
    """Also gives the first channel's own calibration, if the reflector was clear enough for one."""
    config = source.config.model_copy(update={"calibration": None})
    if (geometry := Layout(config).task.array) is None:
        raise InputError(f"--azimuth needs {AN_ARRAY}.")
    if not (range_ > 0 and abs(azimuth) <= 90):
        raise InputError("--azimuth is from -90 to 90 degrees, and needs the reflector's --range.")
    delays = geometry.delays(range_ / config.medium.speed, math.sin(math.radians(azimuth)))
    chunks, base, why = list[Chunk](), None, ""

    def kept(ending: threading.Event) -> Generator[Chunk, None, None]:
        with closing(source.chunks(ending)) as inner:
            for chunk in inner:
                chunks.append(chunk)
                yield chunk

    def again(ending: threading.Event) -> Generator[Chunk, None, None]:
        yield from chunks

    try:
        seeming = delays.item(0) * config.medium.speed / 2
        base = measure(replace(source, chunks=kept), seeming, cpis, stop, checkup)
    except InputError as error:
        if not chunks:
            raise
        why = f" The fixed delay and the ripple were not measured either: {error}"
    made = base.calibration if base else _neutral(config)
    layout = _layout(config, made, delays)
    with closing(frames_of(Source(layout.config, again, source.name), layout, stop)) as frames:
        usable = [
            frame for frame in islice(frames, cpis or DEFAULT_CPIS) if frame.samples is not None
        ]
    found = [one for frame in usable if (one := _sighting(frame, layout, delays))]
    if len(found) < max(len(usable) / 2, 2):
        raise InputError(
            f"All channels show one clear, still echo near --range {range_:g} in only {len(found)} "
            f"of {len(usable)} usable CPIs; check the range, or use a stronger reflector.{why}"
        )
    made = made.model_copy(update={"channels": _channels(found)})
    if why:
        log.warning("Only the channels are calibrated.%s", why.replace(" either", ""))
    return _with_direct_path(made, found, _layout(config, made, delays), geometry), base


def _neutral(config: Config) -> Calibration:
    return Calibration(
        sample_rate=config.radio.sample_rate,
        center=config.center,
        hopping=config.radio.hopping,
        origin=config.origin,
        delay=0.0,
        carriers=tuple(config.carriers.tolist()),
        gain_db=(0.0,) * config.carriers.size,
        phase_deg=(0.0,) * config.carriers.size,
    )


def _layout(config: Config, made: Calibration, delays: Doubles) -> Layout:
    """All that overlaps the reflector is fitted with it."""
    width, pri = config.waveform.pulse_width, config.waveform.pri
    slow = 0.5 / (config.waveform.carrier * pri * config.waveform.pulses)
    window = max(float(delays.min()) - width / 2, 0.0), float(delays.max()) + width / 2
    search = Search(
        delay=window, stretch=(1 - min(slow, 0.01), 1 + min(slow, 0.01)), max_targets=16
    )
    return Layout(config.model_copy(update={"search": search, "calibration": made}))


def _sighting(frame: Frame, layout: Layout, delays: Doubles) -> _Sighting | None:
    config, geometry = layout.config, layout.task.array
    if frame.faults:
        raise InputError(frame.faults[0])
    frame = replace(frame, live=tuple(range(config.elements)))
    heard = observe_all(frame, layout, np.empty((config.elements, layout.size), np.complex64))
    if isinstance(heard, str) or not all(one.has_history for one in heard):
        return None
    if any("clipped" in one.warnings for one in heard):
        raise InputError("The samples are clipped; lower the gain or attenuate.")
    assert geometry is not None
    estimates, rows = [], []
    for channel, (seen, delay) in enumerate(zip(heard, delays + layout.offset, strict=True)):
        plan = layout.plan_for(seen, frame.code, channel)
        space, cpi = plan.space, small_data(seen, plan)
        reach = _CELLS * CELL * space.units[0] + _SAMPLES / config.radio.sample_rate
        # Whatever lies nearer to the direct path than to the reflector is no rival.
        least = (delay + geometry.direct.item(channel)) / 2
        near = [
            one
            for one in detect(cpi, plan).estimates
            if abs(one.echo.place.delay - delay) < reach
            and abs(one.echo.place.dilation) < space.units[1]
            and one.echo.place.delay > least
        ]
        if not near or any(_CLEAR * one.snr > near[0].snr for one in near[1:]):
            return None
        echo = near[0].echo
        phase = phase_of(echo, space, cpi.pulses, layout.carrier, space.half_cpi)[0]
        turns = layout.carrier * delay
        turns += config.center * geometry.zeros[channel] * (config.radio.sync == "direct")
        size = math.log(math.sqrt(echo.energy) * seen.scale)
        estimates.append(near[0])
        rows.append((size, phase + math.tau * turns, echo.place.delay - delay))
    return _Sighting(frame, heard, estimates, np.array(rows))


def _channels(found: Sequence[_Sighting]) -> tuple[Channel, ...]:
    """What other echoes leave beside the reflector stays the same, and does not average out."""
    sizes, phases, delays = np.transpose([one.values - one.values[0] for one in found], (2, 0, 1))
    means = np.angle(np.exp(1j * phases).sum(axis=0))
    scatters = np.angle(np.exp(1j * (phases - means))).var(axis=0, ddof=1) / len(found)
    left = np.mean([[(e.local_noise - 1) / e.significance for e in s.estimates] for s in found], 0)
    # The first channel has a part in each difference.
    stds = np.degrees(np.sqrt(left + np.r_[scatters[1:].mean(), scatters[1:]] / 2))
    if stds.max() > MOST_PHASE_STD:
        raise InputError(
            f"The phase of channel {stds.argmax()} is uncertain by {stds.max():.2g}°, over the "
            f"limit of {MOST_PHASE_STD:g}°; use a stronger reflector further from other echoes, "
            "and keep it still."
        )
    return tuple(
        Channel(
            gain_db=round(20 / math.log(10) * size, 4),
            phase_deg=round(math.degrees(mean), 4),
            delay=delay,
            phase_std_deg=round(std, 4),
        )
        for size, mean, delay, std in zip(
            np.median(sizes, axis=0).tolist(),
            means.tolist(),
            np.median(delays, axis=0).tolist(),
            stds.tolist(),
            strict=True,
        )
    )


def _with_direct_path(
    made: Calibration, found: Sequence[_Sighting], layout: Layout, geometry: Geometry
) -> Calibration:
    """Its phases without the reflector, which will be gone when they are looked at again."""
    assert made.channels is not None
    sums, counts = np.zeros((2, len(made.channels), layout.config.carriers.size), complex)
    for frame, heard, estimates, _ in found:
        plan = layout.plan_for(heard[0], frame.code)
        (cpis, gains, *_), _ = channels_of(heard, frame, plan, layout)
        cpis = tuple(replace(cpi, samples=cpi.samples.copy()) for cpi in cpis)
        for cpi, estimate in zip(cpis, estimates, strict=True):
            subtract_wave(cpi.samples, *estimate.echo.wave, cpi.real)
        if (ratios := direct_ratios(cpis, gains, geometry, layout.config)) is None:
            return made
        sums, counts = sums + ratios, counts + (ratios != 0)
    if (np.abs(sums) <= _STEADY * counts.real).any():
        return made
    channels = (
        one.model_copy(update={"direct_deg": tuple(np.degrees(np.angle(row)).round(4).tolist())})
        for one, row in zip(made.channels, sums, strict=True)
    )
    return made.model_copy(update={"channels": tuple(channels)})
