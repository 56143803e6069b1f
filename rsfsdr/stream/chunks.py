"""What every source of samples hands to the receiver."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config import Config

Samples = NDArray[np.complex64] | NDArray[np.float32]
#: The (delay, stretch) of each true target in the CPI that starts at a given sample. With an array,
#: its azimuth follows, in degrees at the CPI's middle.
Truth = Callable[[int], Sequence[tuple[float, ...]]]
#: Whether any sample from one number up to another is needed.
Needed = Callable[[int, int], bool]


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive samples. The receiver keeps the array, so its maker must not write to it again.

    With ``sync = "start"``, sample number i·K·Tr·fs starts CPI i. A loss of known size is a jump
    in ``start``. The first chunk may start anywhere; reports begin with the first whole CPI.
    """

    #: complex64, or float32 for real samples; shape (n,), or (channels, n) for more than one.
    samples: Samples
    #: The number of the first sample. It never goes back.
    start: int
    #: An unknown number of samples was lost before this chunk, so ``start`` no longer tells time.
    slipped: bool = False
    #: The magnitude at which I or Q clips, where there is one.
    full_scale: float | None = None
    #: Host-paced retuning: the chunk is one PRI's capture, and this is when its pulse was sent,
    #: in seconds on the radio's clock. NaN says that the radio has no clock.
    pulse_time: float | None = None

    @property
    def end(self) -> int:
        return self.start + int(self.samples.shape[-1])


@runtime_checkable
class Skippable(Protocol):
    """The ``chunks`` of a source that several processes can read, each only where it needs to."""

    def __call__(self, stop: threading.Event) -> Generator[Chunk, None, None]: ...

    def skipping(self, stop: threading.Event, needed: Needed) -> Generator[Chunk, None, None]:
        """The same chunks, but those that are not needed may come without their samples."""

    def since(self, sample: int) -> "Skippable":
        """The same chunks, from the one that holds this sample."""

    def spans(self) -> Iterator[range]:
        """The numbers of the samples that are there."""


@dataclass(frozen=True)
class Source:
    """A radio, a socket, a file or the simulator."""

    #: The config that describes the samples, with any value that the radio or the file settled.
    config: Config
    #: Starts the stream; call it once. The generator ends within a fraction of a second after
    #: the event is set, and releases whatever it holds when it ends or is closed.
    chunks: Callable[[threading.Event], Generator[Chunk, None, None]]
    #: A few words for the user, such as the file's name.
    name: str
    #: The samples will not wait: when the receiver falls behind, it sheds CPIs.
    live: bool = False
    #: How many CPIs to expect, where that is known.
    cpis: int | None = None
    truth: Truth | None = None
    #: A sentence, if the samples do not look like the type that they are read as.
    doubt: str | None = None
    #: Lines on the radio, its driver and their versions, for a report of a problem.
    details: Callable[[], list[str]] = list
