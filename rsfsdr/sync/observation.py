"""What sync hands to the estimator: samples, and a train that can be taken at its word."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from rsfsdr.estimator.decimation import Timing
from rsfsdr.simd.arrays import Complexes, Doubles
from rsfsdr.waveform.train import PulseTrain


class Subtracted(NamedTuple):
    """A learned background, and what it left of the samples."""

    scene: NDArray[Any]
    residual: NDArray[Any]
    #: By what factor its own error raises the noise in each gate of the PRI.
    noise: Doubles


@dataclass(frozen=True, eq=False)
class Observation:
    samples: Complexes
    #: Its positions index ``samples``.
    train: PulseTrain
    #: The samples are zero outside this range, and no larger than ``peak``.
    valid: tuple[int, int]
    peak: float
    real: bool
    warnings: tuple[str, ...]
    #: What the sync or the phases rest on, as an SNR or else as an energy in these samples.
    reference_snr: float = math.inf
    reference_energy: float = math.inf
    #: The variance of the place from which delays count, beyond what noise gives, in s². None
    #: where that place is no known path.
    origin_variance: float | None = None
    #: Each pulse was turned by the phase of its own direct path.
    turned: bool = False
    #: The train holds this CPI's own times or phases, and not just those of its code.
    measured: bool = False
    subtracted: Subtracted | None = None
    #: The samples are still on the receiver's clock and LO, and this relates them to the train.
    timing: Timing | None = None
    #: The received samples were divided by this.
    scale: float = 1.0

    def snr_of_reference(self, noise: float) -> float:
        return min(self.reference_snr, self.reference_energy / noise)

    @property
    def has_history(self) -> bool:
        return "learning_clutter" not in self.warnings
