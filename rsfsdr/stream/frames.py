"""A CPI that has been cut from the stream."""

from dataclasses import dataclass, replace

from rsfsdr.results.reports import Status
from rsfsdr.simd.arrays import Complexes
from rsfsdr.stream.backlog import Excerpt, Reading
from rsfsdr.sync.direct_path import Refit
from rsfsdr.sync.lock import Lock
from rsfsdr.sync.observation import Observation


@dataclass(frozen=True, eq=False)
class Locked:
    """Samples on the receiver's clock, from number ``origin`` on, and the lock that fits them."""

    lock: Lock
    samples: Complexes
    origin: int
    reading: Reading
    real: bool
    refit: Refit | None = None
    #: This channel's direct path comes so many samples after that of the lock.
    shift: float = 0.0
    #: The received samples were divided by this.
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Frame:
    """One CPI on its way to a worker. It has samples only if its status is ``ok``."""

    cpi: int
    start: int
    status: Status
    samples: Excerpt | Locked | Observation | None = None
    #: The CPI's place in the code period.
    code: int = 0
    #: In host-paced retuning, sample numbers do not tell time, but the radio's clock does.
    time: float | None = None
    #: By how many samples the leakage was found here to have slipped.
    slip: float = 0.0
    #: For an array: each channel's samples, unless an excerpt has them all; the channel that the
    #: lock is from; those that can be used; and why others cannot.
    parts: tuple[Locked | Observation | None, ...] = ()
    lead: int = 0
    live: tuple[int, ...] = (0,)
    faults: tuple[str, ...] = ()

    def of_channel(self, channel: int) -> "Frame":
        if self.parts:
            return replace(self, samples=self.parts[channel])
        if channel and isinstance(self.samples, Excerpt):
            return replace(self, samples=replace(self.samples, channel=channel))
        return self

    def emptied(self, status: Status) -> "Frame":
        return replace(self, status=status, samples=None, parts=())
