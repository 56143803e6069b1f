"""The processing block: arrays in, reports out."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rsfsdr.background.choice import learning_cpis
from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.results.reports import Report
from rsfsdr.simd.recycling import Recycler
from rsfsdr.stream.chunks import Chunk, Samples
from rsfsdr.stream.estimation import Estimation
from rsfsdr.stream.explaining import explain
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.pipeline import estimated
from rsfsdr.stream.references.choice import framer_for
from rsfsdr.stream.views import Detail, RangeVelocityMap, View
from rsfsdr.stream.watchdog import Watchdog
from rsfsdr.tracking import stage_of, track_stage, watch_of

#: To copy fewer samples costs less than to borrow them.
_FEWEST_LENT = 16384
_COPIES = Recycler()


class Receiver:
    """Estimates every CPI of one stream. The results do not depend on how the stream is cut."""

    def __init__(self, config: Config) -> None:
        self._layout = layout = Layout(_checked_config(config))
        # A search that is too large is refused now, not at the first CPI.
        layout.plan(0)
        self._estimation, self._framer = Estimation(layout), framer_for(layout)
        self._track, self._watchdog = track_stage(config), _watchdog(config)
        self._fewest_lent = max(config.cpi_samples, _FEWEST_LENT)

    def push(self, samples: ArrayLike, *, lost: int | None = 0) -> list[Report]:
        """Take the next samples, and return the reports of the CPIs that they complete.

        Samples are complex, or real where ``radio.center`` is 0. With an array or a reference
        channel their shape is (channels, n). ``lost`` says how many samples are missing before
        them; None stands for a loss of unknown size. The array is not kept.
        """
        values, framer = _checked(samples, self._layout.config), self._framer
        if lost is not None and (not isinstance(lost, int | np.integer) or lost < 0):
            raise InputError(f"lost must be a number of samples or None, not {lost!r}.")
        start, step = framer.backlog.end + int(lost or 0), self._layout.size
        reports: list[Report] = []
        if lost:
            # The lost samples belong to the stream even if they are its first.
            nothing = Chunk(_copy(values[..., :0]), framer.backlog.end)
            reports += map(self._report, framer.push(nothing))
        for done in range(0, max(values.shape[-1], 1), step):
            part, slipped = values[..., done : done + step], lost is None and not done
            reports += self._take(part, start + done, slipped)
        return list(map(self._track, reports))

    def _take(self, values: NDArray[Any], start: int, slipped: bool) -> list[Report]:
        """Samples that are used up at once need no copy."""
        framer, count = self._framer, values.shape[-1]
        lent = values.dtype == np.complex64 and values.flags.aligned and count >= self._fewest_lent
        lent = lent and self._watchdog.done and not framer.watches(start, start + count)
        chunk = Chunk(values if lent else _copy(values), start, slipped)
        self._watchdog.keep(chunk)
        frames = framer.push(chunk)
        try:
            return list(map(self._report, frames))
        finally:
            if lent:
                framer.backlog.give_back()

    def flush(self) -> list[Report]:
        """End the stream: report the whole CPIs that were waiting for the echoes after them.

        The next ``push`` begins a new stream. If this one held no echo, the reason is logged
        a moment later, from a thread.
        """
        framer, self._framer = self._framer, framer_for(self._layout)
        track, self._track = self._track, track_stage(self._layout.config)
        reports = [track(self._report(frame)) for frame in framer.flush()]
        watchdog, self._watchdog = self._watchdog, _watchdog(self._layout.config)
        explain(watchdog, self._layout.config)
        return reports

    def _report(self, frame: Frame) -> Report:
        report = self._estimation.report(frame)
        self._watchdog.see(report)
        return report


def first_report(samples: ArrayLike, config: Config, cpi: int) -> Report:
    """The first whole CPI of samples that begin where CPI number ``cpi`` would."""
    layout = Layout(_checked_config(config))
    chunk, frames = _first_frames(samples, layout, cpi)
    report, watchdog = Estimation(layout).report(next(frames)), Watchdog(config, estimated)
    watchdog.see(report)
    watchdog.keep(chunk)
    explain(watchdog, config)
    return stage_of(None, watch_of(config))(report)


class _Mapper(list[View]):
    show = list.append

    def wants_view(self) -> Detail:
        return Detail.MAP


def first_map(samples: ArrayLike, config: Config, cpi: int) -> RangeVelocityMap:
    """That of the first one that is searched."""
    layout, views = Layout(_checked_config(config)), _Mapper()
    estimation, states = Estimation(layout, None, views), dict[str, None]()
    for frame in _first_frames(samples, layout, cpi)[1]:
        report = estimation.report(frame)
        if views and (picture := views[0].picture):
            return picture.map
        states |= dict.fromkeys(report.warnings or [report.status])
    raise InputError(f"No CPI of these samples could be searched; they are {', '.join(states)}.")


def _first_frames(samples: ArrayLike, layout: Layout, cpi: int) -> tuple[Chunk, Iterator[Frame]]:
    """There is at least one frame."""
    if cpi < 0:
        raise InputError(f"CPIs count from 0, so cpi cannot be {cpi}.")
    config, framer = layout.config, framer_for(layout)
    values, most = _checked(samples, config), (32 + learning_cpis(config)) * layout.size
    chunk = Chunk(_copy(values[..., :most]), cpi * config.cpi_samples)
    frames = chain(framer.push(chunk), framer.flush())
    if (first := next(frames, None)) is None:
        raise InputError(
            f"These {values.shape[-1]} samples hold no whole CPI, which is {config.cpi_samples}."
        )
    return chunk, chain([first], frames)


def _watchdog(config: Config) -> Watchdog:
    watchdog = Watchdog(config, estimated)
    watchdog.early = True
    return watchdog


def _checked_config(config: Config) -> Config:
    if not isinstance(config, Config):
        raise InputError(f'A config is needed, such as load_config("sdr"), not {config!r:.40}.')
    return config


def _checked(samples: ArrayLike, config: Config) -> NDArray[Any]:
    values = np.asarray(samples)
    if values.dtype.kind not in "cfi":
        raise InputError(f"Samples must be complex or signed real numbers, not {values.dtype}.")
    if (count := config.channels) > 1 and not values.size:
        return values.reshape(count, 0)
    if values.shape[:-1] != (count,) * (count > 1) or not values.ndim:
        rows = ["a row for each of array.positions" if config.array else "the echoes"]
        rows += ["the reference"] * (count > config.elements)
        wanted = f"({count}, n), {' and '.join(rows)}" if count > 1 else "(n,)"
        raise InputError(f"Samples must have the shape {wanted}, not {values.shape}.")
    if values.size and values.dtype.kind != "c" and config.center != 0:
        raise InputError(
            "These samples are real, but the config has an LO; pass complex samples, or set "
            "radio.center = 0."
        )
    return values


def _copy(values: NDArray[Any]) -> Samples:
    # What is too large for single precision becomes infinite, and its CPI invalid.
    copy = _COPIES.empty(values.shape, np.complex64 if values.dtype.kind == "c" else np.float32)
    with np.errstate(over="ignore"):
        copy[...] = values
    return copy
