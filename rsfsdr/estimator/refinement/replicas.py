"""The exact echo and its derivatives, on just the samples under the pulses."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rsfsdr.estimator.disturbance.projections import Removed, mask_at, remove_leakage, remove_static
from rsfsdr.estimator.disturbance.whitening import Basis, analyse
from rsfsdr.estimator.pulses import Pulses, arrival_of, echo_phase, envelope
from rsfsdr.simd.arrays import Bytes, Complexes, Doubles, Integers, Singles
from rsfsdr.simd.compiler import brief_kernel, inline, kernel
from rsfsdr.simd.lanes import PAIRS, WIDTH, alternate, less, load, pair_ramp, splat, store
from rsfsdr.simd.phasors import aligned, times, times_j, tone, total, whole_registers

#: The middle delay in seconds, the dilation and the curvature.
Place = tuple[float, float, float]
#: A factor on each derivative.
Slopes = tuple[complex, complex, complex]
NO_SLOPES = 0j, 0j, 0j
_NOWHERE = np.empty((0, 0), dtype=np.complex64)


@dataclass(eq=False, slots=True)
class Replica:
    """An echo of unit amplitude, as the samples would hold it."""

    place: Place
    #: rows[pulse, part] begins at sample starts[pulse]; see ``render``.
    starts: Integers
    rows: Complexes
    #: Before anything was ``removed``.
    energy: float
    removed: Removed | None = None
    _cells: tuple[Basis, Complexes] | None = None

    def cells(self, basis: Basis, anchor: int) -> Complexes:
        """As ``analyse`` gives them. ``anchor`` is that of the first pulse."""
        if self._cells is None or self._cells[0] is not basis:
            lead, rows = self.starts.item(0) - anchor - basis.first, self.rows
            low, high = max(lead, 0), min(lead + rows.shape[2] - PAIRS, basis.length)
            cells = analyse(rows.ravel(), _row_starts(*rows.shape), low - lead, low, high, basis)
            self._cells = basis, cells
        return self._cells[1]


def replica_at(place: Place, pulses: Pulses, removed: Removed, units: Doubles) -> Replica:
    """With a derivative for each of the ``units``."""
    starts, rows, energy = render(
        pulses, removed.mask, removed.leakage, removed.members.size > 0, place, units
    )
    values, runs, length = rows.ravel(), _row_starts(*rows.shape), rows.shape[2] - PAIRS
    if removed.leakage:
        remove_leakage(values, runs, length, pulses, starts)
    if removed.members.size:
        carriers = np.arange(removed.bounds.size - 1)
        remove_static(values, runs, length, removed, starts, carriers, _NOWHERE)
    return Replica(place, starts, rows, energy, removed)


@lru_cache(64)
def _row_starts(pulses: int, parts: int, room: int) -> Integers:
    """Where each [part, pulse] begins among the flat rows."""
    return np.ascontiguousarray(np.arange(pulses * parts).reshape(pulses, parts).T * room)


@inline
def _row_span(pulses: Pulses, leakage: bool, static: bool, place: Place, starts: Integers) -> int:
    """Fill in the first sample of each pulse's row, and return the length that rows need."""
    span = pulses.width * pulses.rate
    earliest, latest, longest = math.inf, -math.inf, 0.0
    for k in range(starts.size):
        arrival, dilation = arrival_of(pulses, k, place[0], place[1], place[2])
        onset = pulses.positions[k] + arrival * pulses.rate
        longest = max(longest, span * (1 + dilation))
        starts[k] = math.ceil(onset)
        earliest = min(earliest, onset - pulses.anchors[k])
        latest = max(latest, onset - pulses.anchors[k] + span * (1 + dilation))
    blanked = leakage and earliest < span + 1 and latest > 0
    if not blanked and not static:
        return whole_registers(math.ceil(longest))
    # A projection spreads the echo over all the samples that it mixes.
    if blanked:
        earliest, latest = min(earliest, 0.0), max(latest, span + 1)
    for k in range(starts.size):
        starts[k] = pulses.anchors[k] + math.ceil(earliest)
    return whole_registers(math.ceil(latest - earliest))


@inline
def _add_tone(
    waves: Singles, length: int, phase: float, step: float, size: float, slope: float, first: bool
) -> None:
    """Add a tone to the first of each two registers, and j·slope times it to the second.

    One register of the tone is turned by a phasor for each place. Those are kept at the end.
    """
    base, phasors = tone(0.0, step) * size, 4 * length
    turned = times_j(base)
    for n in range(0, length // PAIRS, PAIRS):
        store(waves, phasors + 2 * n, tone(phase + n * PAIRS * step, PAIRS * step))
    for n in range(length // PAIRS):
        at = np.uint64(phasors + 2 * n)
        cos, sin = splat(waves[at]), splat(waves[at + np.uint64(1)])
        plain, offset = base * cos + turned * sin, (turned * cos - base * sin) * slope
        if not first:
            plain += load(waves, 2 * WIDTH * n)
            offset += load(waves, 2 * WIDTH * n + WIDTH)
        store(waves, 2 * WIDTH * n, plain)
        store(waves, 2 * WIDTH * n + WIDTH, offset)


@inline
def _render_pulse(
    pulses: Pulses, k: int, mask: Bytes, place: Place, units: Doubles, start: int,
    rows: Complexes, waves: Singles,
) -> float:  # fmt: skip
    _, parts, room = rows.shape
    length, edge, width = room - PAIRS, pulses.edge, pulses.width
    arrival, dilation = arrival_of(pulses, k, place[0], place[1], place[2])
    stretch = 1 / (1 + dilation)
    for line in range(pulses.carriers.shape[1]):
        phase, step = echo_phase(pulses, k, line, arrival, stretch, start)
        slope = math.tau * (pulses.carriers[k, line] - pulses.mean_carrier)
        _add_tone(waves, length, phase, step, pulses.magnitudes[k, line], slope, line == 0)
    by_delay, by_dilation = -stretch * units[0], -stretch * units[1]
    # The tangent to (t² − mean t²)/2 at the pulse's centre.
    centre, ratio = pulses.slow_times[k] + width / 2, units[units.size - 1] / units[1]
    tilt, lift = centre * ratio, (centre**2 + pulses.mean_square) / 2 * by_dilation * ratio
    pitch, since = stretch / (width * pulses.rate), pulses.slow_times[k] * by_dilation
    lead = (start - pulses.positions[k] - arrival * pulses.rate) * pitch
    low, high = pulses.first[k] - start, pulses.last[k] - start
    power, spin = splat(0.0), math.tau * pulses.mean_carrier
    for n in range(0, length, PAIRS):
        fraction = pair_ramp(pitch) + (lead + n * pitch)
        shape, rise = envelope(fraction, edge)
        if low > 0 or high < length or mask.size:
            valid = less(low - n - 0.5, pair_ramp(1.0)) * less(pair_ramp(1.0), high - n - 0.5)
            valid = valid * mask_at(mask, start + n)
            shape, rise = shape * valid, rise * valid
        plain = load(waves, 4 * n)
        echo, change = (
            shape * plain,
            rise * plain * (1 / width) + shape * load(waves, 4 * n + WIDTH),
        )
        whole_change = change + times_j(echo) * spin
        time_offset = fraction * (width * by_dilation) + since
        at = parts * k * room + n
        store(rows, at, echo)
        store(rows, at + room, change * by_delay)
        store(rows, at + 2 * room, whole_change * time_offset)
        if parts > 3:
            store(rows, at + 3 * room, whole_change * (time_offset * tilt - lift))
        power += echo * echo
    for part in range(parts):
        store(rows, (parts * k + part + 1) * room - PAIRS, splat(0.0))
    return total(power)


@kernel
def render(
    pulses: Pulses, mask: Bytes, leakage: bool, static: bool, place: Place, units: Doubles
) -> tuple[Integers, Complexes, float]:
    """Each pulse's first sample, rows[pulse] with the echo and its derivatives, and its energy.

    Derivatives are per ``units``, which curvature may lack. The one by delay leaves out the phase
    that all tones share, which the amplitude takes up: at RF it would swamp the rest. Each row
    ends in one register of zeros, and is long enough for the ``leakage`` and ``static``
    projections.
    """
    starts, energy = np.empty(pulses.slow_times.size, dtype=np.int64), 0.0
    length = _row_span(pulses, leakage, static, place, starts)
    rows = np.empty((starts.size, units.size + 1, length + PAIRS), dtype=np.complex64)
    waves = aligned(5 * length + WIDTH)
    for k in range(starts.size):
        energy += _render_pulse(pulses, k, mask, place, units, starts[k], rows, waves)
    return starts, rows, energy


@brief_kernel
def add_echo(
    samples: Complexes, starts: Integers, rows: Complexes, amplitude: complex, slopes: Slopes,
    sign: float, real: bool,
) -> None:  # fmt: skip
    """Add a rendered echo to the samples, or take it away; if they are real, its mirror too."""
    _, parts, room = rows.shape
    scale = (alternate(2.0, 0.0) if real else splat(1.0)) * sign
    for k, start in enumerate(starts):
        for n in range(0, room - PAIRS, PAIRS):
            if 0 <= start + n <= samples.size - PAIRS:
                at = k * parts * room + n
                echo = times(load(rows, at), amplitude) + times(load(rows, at + room), slopes[0])
                echo += times(load(rows, at + 2 * room), slopes[1])
                echo += times(load(rows, at + (parts - 1) * room), slopes[2])
                store(samples, start + n, load(samples, start + n) + echo * scale)
