"""A look inside one CPI, for displays."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rsfsdr.results.reports import Report
from rsfsdr.waveform.train import PulseTrain


@dataclass(frozen=True, eq=False)
class View:
    report: Report
    train: PulseTrain
    #: The search's power over the noise, before any target is subtracted: the largest value in
    #: each cell. Rows follow ``stretches`` and columns ``delays``; neither has more than 256.
    power: NDArray[np.float32]
    #: Centres of the cells, rising and evenly spaced.
    delays: NDArray[np.float64]
    stretches: NDArray[np.float64]
    #: Up to 65536 received samples, from the start of the CPI.
    samples: NDArray[np.complex64]
    #: The processor time that the CPI took, with its map.
    seconds: float = 0.0


class Viewer(Protocol):
    """The pipeline calls these, not always from one thread, so both must return at once."""

    def wants_view(self) -> bool:
        """Asked once per CPI that is about to be estimated."""

    def show(self, view: View) -> None: ...
