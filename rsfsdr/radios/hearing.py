"""Tell the user when a radio that transmits hears nothing of itself."""

import logging
import math
import time
from collections.abc import Generator
from contextlib import closing

import numpy as np

from rsfsdr.config import Config
from rsfsdr.stream.chunks import Chunk
from rsfsdr.sync.power_profile import peaks_of

log = logging.getLogger(__name__)

#: Seconds of hearing nothing before the user is told, and of rest after something was heard.
PATIENCE, _REST = 3.0, 2.0


class Hearing:
    """Adds up the power at each sample of the PRI until the pulses show, by any path.

    That needs neither the code nor a lock. In three seconds it finds what the receiver would.
    """

    def __init__(self, config: Config, remedy: str) -> None:
        self._config, self._remedy = config, remedy
        envelope, rate = config.train().envelope, config.radio.sample_rate
        self._envelope = envelope(np.arange(math.ceil(envelope.width * rate) + 1) / rate)
        self._told, self._resting_until = False, -math.inf
        self._begin()

    def along(self, chunks: Generator[Chunk, None, None]) -> Generator[Chunk, None, None]:
        with closing(chunks):
            for chunk in chunks:
                if chunk.end > chunk.start and (now := time.monotonic()) >= self._resting_until:
                    self._listen(chunk, now)
                yield chunk

    def _begin(self) -> None:
        pri = self._config.pri_samples
        self._sums, self._counts = np.zeros(pri), np.zeros(pri)
        self._since: float | None = None
        self._due = self._config.waveform.pulses

    def _listen(self, chunk: Chunk, now: float) -> None:
        self._add(chunk)
        self._since = now if self._since is None else self._since
        pris, late = int(self._counts.min()), now - self._since > PATIENCE
        if pris < self._due and not (late and pris):
            return
        self._due, dwell = 2 * pris, self._config.dwell
        profile = (self._sums / self._counts)[:dwell]
        if peaks_of(profile, self._envelope, pris, cyclic=dwell is None):
            if self._told:
                log.info("The radio hears its transmitter now.")
            self._told, self._resting_until = False, now + _REST
        elif not late:
            return
        elif not self._told:
            self._told = True
            log.warning(
                "The radio has heard nothing of its own transmitter for %.0f s: no leakage, cable "
                "or echo. The likely causes are too low a gain, the wrong antenna port, or a loose "
                "or missing cable; %s.",
                PATIENCE,
                self._remedy,
            )
        self._begin()

    def _add(self, chunk: Chunk) -> None:
        samples = chunk.samples if chunk.samples.ndim == 1 else chunk.samples[0]
        pri = self._sums.size
        with np.errstate(all="ignore"):
            powers = samples.real**2 + samples.imag**2
        at = chunk.start % pri
        head = min(-at % pri, powers.size)
        rows, rest = divmod(powers.size - head, pri)
        self._sums[at : at + head] += powers[:head]
        self._counts[at : at + head] += 1
        if rows:
            self._sums += powers[head : head + rows * pri].reshape(rows, pri).sum(axis=0)
            self._counts += rows
        self._sums[:rest] += powers[powers.size - rest :]
        self._counts[:rest] += 1
