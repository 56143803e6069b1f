"""The grid of the coarse search, laid out from the train's own bandwidth and duration.

Delay is cut into gates, over which the envelope hardly moves, and each gate into fine delays.
Dilation is cut into groups, over which a pulse's Doppler shift and the echo's walk are small, and
each group into steps. A radar has one group; a sonar has dozens.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rsfsdr.errors import InputError
from rsfsdr.estimator.pulses import middle_of
from rsfsdr.estimator.search.scan import Cells
from rsfsdr.simd.arrays import Doubles, Integers
from rsfsdr.simd.lanes import WIDTH
from rsfsdr.waveform.train import PulseTrain
from rsfsdr.waveform.window import Window

MOST_BYTES = 1 << 30

# How far a peak may lie from the nearest cell, as the RMS phase error in radians.
_FINE_ERROR, _DILATION_ERROR, _GATE_ERROR, _GROUP_ERROR = 0.73, 0.61, 0.41, 0.28


@dataclass(frozen=True, eq=False)
class Grid:
    """Delays here are middle delays; see ``Pulses``."""

    #: The tone of each row, as a flat index into the train's table; rows are sorted by carrier.
    tones: Integers
    cells: Cells
    #: The dilation at the centre of each group, and the delay of each [group, gate].
    dilations: Doubles
    delays: Doubles
    #: Samples from gate to gate.
    stride: int
    #: The fine delay step of each group.
    delay_steps: Doubles
    dilation_step: float
    #: Dilations on either side of a group's centre.
    half: int
    #: The share of a peak's power that its best cell is sure to show, and its gate after climbing.
    losses: tuple[float, float]
    #: The inverse of a peak's second derivatives within a gate, in steps.
    inverse: Doubles
    #: The bytes that a search of it takes.
    size: int

    @property
    def gates(self) -> int:
        return int(self.delays.shape[1])

    def offsets(self) -> Doubles:
        """The dilation of each cell, in steps from its group's centre, as [sign, dilation]."""
        return np.outer([1, -1], np.arange(self.cells.gains.shape[3]) + 0.5)


def guard_of(train: PulseTrain, window: Window) -> float:
    """How far the grid reaches past the window in delay, so that echoes there are recognised."""
    return train.envelope.width / window.stretch[0]


def _phase_spreads(train: PulseTrain) -> tuple[Doubles, Doubles, Doubles]:
    """In radians per delay and per dilation: the tones' phases, their covariance, and the RMS
    phase within a pulse."""
    envelope, carriers = train.envelope, train.carriers.ravel()
    slow_times = np.repeat(train.starts - train.starts.mean(), train.carriers.shape[1])
    slopes = math.tau * np.stack([carriers, carriers * slow_times])
    slopes -= slopes.mean(axis=1, keepdims=True)
    edge = math.tau * envelope.rms_bandwidth
    doppler = math.tau * carriers.max() * envelope.rms_duration
    within = np.array([edge, math.hypot(edge * slow_times.std(), doppler)])
    return slopes, slopes @ slopes.T / carriers.size, within


def metric_of(train: PulseTrain, window: Window) -> tuple[Doubles, Doubles]:
    """The ``metric`` and the ``slopes`` of a ``Space``."""
    slopes, between, within = _phase_spreads(train)
    typical = 2 / (1 / window.stretch[0] + 1 / window.stretch[1])
    return (between + np.diag(within**2)) * typical**2, slopes * (typical / math.tau)


def lay_out(train: PulseTrain, window: Window, moving: bool = True, copies: int = 1) -> Grid:
    """An array holds so many ``copies`` of the gates at once."""
    rate, lines, carriers = train.sample_rate, train.carriers.shape[1], train.carriers.ravel()
    middle, fastest, (slopes, between, within) = (
        middle_of(train),
        window.stretch[1],
        _phase_spreads(train),
    )
    edge = within[0]
    spread = np.sqrt(between.diagonal() + within**2) * fastest

    step = 2 * _DILATION_ERROR / spread[1] if moving else 0.0
    # Doppler sidelobes of an echo this many steps outside sink under the local threshold.
    guard = step * (1.5 + math.sqrt(train.starts.size / 12) / 2)
    low, high = 1 / window.stretch[1] - 1 - guard, 1 / window.stretch[0] - 1 + guard
    groups = max(math.ceil((high - low) * within[1] * fastest / (2 * _GROUP_ERROR)), 1)
    width = (high - low) / groups
    half = math.ceil(width / step / 2) if moving else 1
    step = width / (2 * half)

    # OFDM tones add up to spikes, which are more sensitive to the envelope's position.
    gate_error = _GATE_ERROR / (1 if lines == 1 else 2)
    stride = max(int(2 * gate_error * rate / (edge * fastest) + 0.1), 1)
    depth = window.delay[1] - window.delay[0] + 2 * guard_of(train, window) + width * abs(middle)
    gates = math.ceil(depth * rate / stride) + 1
    fine = 4 * math.ceil(stride / rate * spread[0] / (2 * _FINE_ERROR) / 4)
    padded = -(-half // WIDTH) * WIDTH
    size = 8 * copies * groups * gates * (carriers.size + padded) + 8 * fine * carriers.size
    _check_size(size)

    dilations = low + (np.arange(groups) + 0.5) * width
    origins = (
        window.delay[0] - guard_of(train, window) + dilations * middle - width * abs(middle) / 2
    )
    delay_step = stride / rate / fine * fastest
    tones, bounds, offsets = _pair_up(carriers)
    angles = math.tau * delay_step * np.outer(np.arange(fine // 2) + 0.5, offsets)
    twiddles = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(fine // 4, 2, -1, 2)
    across = np.zeros((offsets.size, 2, -(-fine // 2 // WIDTH) * WIDTH), dtype=np.float32)
    across[..., : fine // 2] = twiddles.reshape(fine // 2, -1, 2).transpose(1, 2, 0)
    gains = np.zeros((groups, 1, 2, padded), dtype=np.float32)
    gains[:, :, : 1 + moving, :half] = 1
    cells = Cells(
        bounds,
        slopes[0, tones] * (delay_step / math.tau),
        np.outer(step / (1 + dilations), slopes[1, tones] / math.tau),
        np.ascontiguousarray(twiddles.swapaxes(1, 2), np.float32).reshape(fine // 4, -1, 4),
        across,
        gains,
        half,
    )

    steps = np.array([delay_step, step * fastest])
    in_steps = between * np.outer(steps, steps)
    errors = np.sqrt(in_steps.diagonal()) / 2
    gate_loss = math.exp(-((edge * fastest * stride / rate / 2 * (1 + (lines > 1))) ** 2))
    gate_loss *= math.exp(-((within[1] * fastest * width / 2) ** 2)) * 0.97
    return Grid(
        tones=tones,
        cells=cells,
        dilations=dilations,
        delays=origins[:, None] + np.arange(gates) * (stride / rate),
        stride=stride,
        delay_steps=delay_step * (1 + dilations),
        dilation_step=float(step),
        half=half,
        losses=(gate_loss * float(np.prod(np.cos(errors) ** 2)), gate_loss),
        # The added diagonal keeps steps short along a ridge, where a gate cannot see the top.
        inverse=np.linalg.inv(in_steps + 0.03 * np.eye(2)),
        size=size,
    )


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"The search needs {size / 2**30:.3g} GiB per worker, over the memory limit of "
            f"{MOST_BYTES >> 30} GiB; narrow search.range or search.velocity (or delay or stretch)."
        )


def _pair_up(carriers: Doubles) -> tuple[Integers, Integers, NDArray[np.float64]]:
    """Sort tones into carriers that lie at ±offset from the centre of the band.

    Returns the order of the tones, the bounds of each carrier's run, and the offsets. A carrier
    without a partner is paired with an empty run.
    """
    offsets = carriers - (carriers.min() + carriers.max()) / 2
    # Partners may differ by the rounding of carrier + step·code.
    keys = np.rint(np.abs(offsets) / (carriers.max() * 1e-13))
    order = np.argsort(keys, kind="stable")
    pair = np.empty(keys.size, dtype=np.int64)
    pair[order] = np.concatenate([[0], np.cumsum(np.diff(keys[order]) > 1)])
    runs = 2 * pair + (offsets < 0)
    distances = np.zeros(pair.max() + 1)
    distances[pair] = np.abs(offsets)
    counts = np.bincount(runs, minlength=2 * distances.size)
    return np.argsort(runs, kind="stable"), np.concatenate([[0], np.cumsum(counts)]), distances
