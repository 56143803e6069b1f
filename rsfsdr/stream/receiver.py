"""The processing block: arrays in, reports out."""

import numpy as np
from numpy.typing import ArrayLike

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.estimation import Estimation
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.reports import Report
from rsfsdr.stream.sources import framer_for


class Receiver:
    """Estimates every CPI of one stream. The results do not depend on how the stream is cut."""

    def __init__(self, config: Config) -> None:
        if not isinstance(config, Config):
            raise InputError('Receiver needs a config, such as load_config("sdr").')
        self._layout = layout = Layout(config)
        # A search that is too large is refused now, not at the first CPI.
        layout.plan(0)
        self._estimation, self._framer = Estimation(layout), framer_for(layout)

    def push(self, samples: ArrayLike, *, lost: int | None = 0) -> list[Report]:
        """Take the next samples, and return the reports of the CPIs that they complete.

        Samples are complex, or real where ``radio.center`` is 0. With a reference channel their
        shape is (2, n). ``lost`` says how many samples are missing before them; None stands for
        a loss of unknown size. The array is not kept.
        """
        values, framer = self._checked(samples), self._framer
        if lost is not None and (not isinstance(lost, int | np.integer) or lost < 0):
            raise InputError(f"lost must be a number of samples or None, not {lost!r}.")
        kind = np.complex64 if np.iscomplexobj(values) else np.float32
        start, step, frames = framer.backlog.end + int(lost or 0), self._layout.size, []
        if lost and not framer.backlog.end:
            # The stream began with the samples that were lost.
            frames += framer.push(Chunk(np.array(values[..., :0], dtype=kind), 0))
        reports = [self._estimation.report(frame) for frame in frames]
        for done in range(0, max(values.shape[-1], 1), step):
            with np.errstate(over="ignore"):
                part = np.array(values[..., done : done + step], dtype=kind, order="C")
            chunk = Chunk(part, start + done, slipped=lost is None and not done)
            reports += map(self._estimation.report, framer.push(chunk))
        return reports

    def flush(self) -> list[Report]:
        """End the stream: report the whole CPIs that were waiting for the echoes after them.

        The next ``push`` begins a new stream.
        """
        framer, self._framer = self._framer, framer_for(self._layout)
        return [self._estimation.report(frame) for frame in framer.flush()]

    def _checked(self, samples: ArrayLike) -> np.ndarray:
        config, values = self._layout.config, np.asarray(samples)
        if values.dtype.kind not in "cfi":
            raise InputError(f"Samples must be complex or real numbers, not {values.dtype}.")
        if config.channels == 2 and not values.size:
            return values.reshape(2, 0)
        if values.shape[:-1] != (2,) * (config.channels - 1) or not values.ndim:
            wanted = "(2, n), the echoes and the reference" if config.channels == 2 else "(n,)"
            raise InputError(f"Samples must have the shape {wanted}, not {values.shape}.")
        if values.size and values.dtype.kind != "c" and config.center != 0:
            raise InputError(
                "These samples are real, but the config has an LO; pass complex samples, or set "
                "radio.center = 0."
            )
        return values
