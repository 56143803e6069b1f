"""The pulse train as the kernels see it. Phases are in turns.

At t′ seconds after pulse k is sent, the echo of one of its tones is

    β(γ·(t′ − a_k))·exp(j2π(f_k·γ·(t′ − a_k) − f_LO·t′)),    a_k = τ_m + ξ·(t_k − t_m),

with the envelope β, the carrier f_k and the LO f_LO in hertz, the stretch γ = 1/(1 + ξ), and the
delay τ_m, in seconds, at the middle t_m of the train. The dilation ξ is positive when receding.
An accelerating target gives each pulse its own a_k and ξ; see ``curvature``.
"""

import math
from typing import NamedTuple

import numpy as np

from rsfsdr.simd.arrays import Doubles, Integers
from rsfsdr.simd.compiler import inline
from rsfsdr.simd.lanes import Lanes, less, maximum, minimum
from rsfsdr.simd.phasors import sine, wrapped
from rsfsdr.waveform.train import PulseTrain

FOR_EVER = 1 << 60


class Pulses(NamedTuple):
    """A pulse train as the kernels see it.

    An echo is given by its dilation ξ = 1/γ − 1 and its middle delay τ + ξ·middle, because errors
    in these two hardly correlate. Pulse k then arrives ``middle delay + ξ·slow_times[k]`` late.
    """

    #: Start of each pulse, counted from the middle of the train, in seconds.
    slow_times: Doubles
    positions: Doubles
    #: Whole sample numbers that keep the same distance from ``positions``.
    anchors: Integers
    los: Doubles
    carriers: Doubles
    magnitudes: Doubles
    phases: Doubles
    #: Pulse k is heard only in samples first[k] ≤ n < last[k].
    first: Integers
    last: Integers
    rate: float
    width: float
    edge: float
    mean_carrier: float
    #: The mean square time from the middle of the train to the centre of a pulse, in s².
    mean_square: float


def pulse_table(train: PulseTrain, middle: float) -> Pulses:
    anchors = np.rint(train.positions - train.positions[0]).astype(np.int64)
    anchors += math.floor(train.positions[0])
    first, last = np.full(anchors.size, -FOR_EVER), np.full(anchors.size, FOR_EVER)
    if train.dwell is not None:
        first, last = anchors, anchors + train.dwell
    return Pulses(
        slow_times=train.starts - middle,
        positions=np.array(train.positions, dtype=np.float64),
        anchors=anchors,
        los=np.array(train.los, dtype=np.float64),
        carriers=np.array(train.carriers, dtype=np.float64, order="C"),
        magnitudes=np.ascontiguousarray(np.abs(train.gains)),
        phases=np.ascontiguousarray(np.angle(train.gains) / math.tau),
        first=first,
        last=last,
        rate=float(train.sample_rate),
        width=float(train.envelope.width),
        edge=float(train.envelope.edge),
        mean_carrier=float(train.carriers.mean()),
        mean_square=float(train.starts.var()),
    )


@inline
def arrival_of(
    pulses: Pulses, pulse: int, delay: float, dilation: float, curvature: float
) -> tuple[float, float]:
    """a_k and the pulse's own dilation: the tangent to the round trip at the pulse's centre."""
    arrival = delay + dilation * pulses.slow_times[pulse]
    if curvature == 0:
        return arrival, dilation
    time = pulses.slow_times[pulse] + pulses.width / 2
    root = math.sqrt(min(max(1 - curvature * time / (1 + dilation / 2), 0.6), 1.4))
    rise = 2 * curvature * time / (root * (1 + root))
    bend = curvature * (2 * (time / (1 + root)) ** 2 - pulses.mean_square / 2)
    return arrival + bend - rise * pulses.width / 2, min(max(dilation + rise, -0.7), 2.0)


@inline
def envelope(fraction: Lanes, edge: float) -> tuple[Lanes, Lanes]:
    """β and T·dβ/dt at t = fraction·T; ``edge`` is that of ``Envelope``."""
    x = minimum(maximum(fraction, 0.0), 1.0)
    if edge == 0:
        arch = 4.0 * x * (1.0 - x)
        return arch * arch * arch, arch * arch * (12.0 - 24.0 * x)
    rise = minimum(minimum(x, 1.0 - x) * (0.5 / edge), 0.5)
    sign = less(x, 0.5) * 2.0 - 1.0
    return 0.5 - 0.5 * sine(rise + 0.25), sine(rise) * sign * (math.pi / (2 * edge))


@inline
def echo_phase(
    pulses: Pulses, pulse: int, line: int, arrival: float, stretch: float, sample: int
) -> tuple[float, float]:
    """The phase of one tone's echo at a sample, and its step from each sample to the next."""
    local = (sample - pulses.positions[pulse]) / pulses.rate
    carrier = pulses.carriers[pulse, line] * stretch
    offset = carrier - pulses.los[pulse]
    phase = pulses.phases[pulse, line] + offset * local - wrapped(carrier * arrival)
    return phase, offset / pulses.rate
