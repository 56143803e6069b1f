"""The exact echo and its derivatives, on just the samples under the pulses."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.disturbance.projections import Removed, mask_at, remove_leakage, remove_static
from rsfsdr.estimator.pulses import Pulses, arrival_of, echo_phase
from rsfsdr.estimator.shapes import shape_at
from rsfsdr.simd.arrays import Bytes, Complexes, Doubles, Integers, Singles
from rsfsdr.simd.compiler import brief_kernel, inline, kernel
from rsfsdr.simd.lanes import PAIRS, WIDTH, alternate, less, load, pair_ramp, splat, store
from rsfsdr.simd.phasors import aligned, times_j, tone, total, whole_registers

_NOWHERE = np.empty((0, 0), dtype=np.complex64)


class Replicas(NamedTuple):
    """Echoes of unit amplitude, as the samples would hold them."""

    #: rows[echo, column, pulse] begins at sample starts[echo, pulse]. Column 0 is the echo, and the
    #: others are its derivatives. Each row ends in one register of zeros.
    starts: Integers
    rows: Complexes
    #: Before anything was projected out.
    energies: Doubles


def replicas_at(
    places: Doubles, pulses: Pulses, removed: Removed, units: Doubles, fades: Doubles | None = None
) -> Replicas:
    """With a derivative for each of the ``units``, which curvature may lack."""
    static = removed.members.size > 0
    replicas = Replicas(
        *render(pulses, removed.mask, removed.leakage, static, places, units, False)
    )
    if fades is not None:
        gains = 1 + np.outer(fades, pulses.slow_times + pulses.width / 2).astype(np.float32)
        replicas.rows[:] *= gains[:, None, :, None]
    for starts, rows in zip(replicas.starts, replicas.rows, strict=True):
        if removed.leakage:
            _project_leakage(rows, starts, pulses)
        project_static(rows, starts, removed)
    return replicas


def aligned_replicas(
    places: Doubles, pulses: Pulses, removed: Removed
) -> tuple[Integers, Complexes, Doubles]:
    """Echoes alone, as [echo, pulse, sample] from common starts. Their means are not removed."""
    static = removed.members.size > 0
    starts, rows, energies = render(
        pulses, removed.mask, removed.leakage, static, places, np.ones(2), True
    )
    echoes = np.ascontiguousarray(rows[:, 0])
    if removed.leakage:
        _project_leakage(echoes, starts[0], pulses)
    return starts[0], echoes, energies


def project_static(rows: Complexes, starts: Integers, removed: Removed) -> None:
    """Take each carrier's mean from these [column, pulse, sample], as from the samples."""
    if removed.members.size:
        length = rows.shape[2] - PAIRS
        remove_static(rows.ravel(), row_starts(*rows.shape), length, removed, starts, _NOWHERE)


def _project_leakage(rows: Complexes, starts: Integers, pulses: Pulses) -> None:
    remove_leakage(rows.ravel(), row_starts(*rows.shape), rows.shape[2] - PAIRS, pulses, starts)


@lru_cache(64)
def row_starts(columns: int, pulses: int, room: int) -> Integers:
    """Where each [column, pulse] begins among one echo's flat rows."""
    return np.arange(columns * pulses).reshape(columns, pulses) * room


@inline
def _row_span(
    pulses: Pulses, leakage: bool, static: bool, places: Doubles, echo: int, starts: Integers
) -> int:
    """Fill in the first sample of each pulse's row, and return the length that rows need."""
    span, tail = pulses.shape.span, pulses.shape.tail
    earliest, latest, longest = math.inf, -math.inf, 0.0
    for k in range(starts.shape[1]):
        arrival, stretch = arrival_of(pulses, k, places, echo)
        onset, length = (
            pulses.positions[k] + arrival * pulses.rate - tail,
            span / stretch + 2 * tail,
        )
        longest, starts[echo, k] = max(longest, length), math.ceil(onset)
        earliest = min(earliest, onset - pulses.anchors[k])
        latest = max(latest, onset - pulses.anchors[k] + length)
    blanked = leakage and earliest < span + 1 and latest > 0
    if not blanked and not static:
        return whole_registers(math.ceil(longest - 0.01))
    # A projection spreads the echo over all the samples that it mixes.
    if blanked:
        earliest, latest = min(earliest, 0.0), max(latest, span + 1)
    for k in range(starts.shape[1]):
        starts[echo, k] = pulses.anchors[k] + math.ceil(earliest)
    return whole_registers(math.ceil(latest - 0.01 - math.ceil(earliest)))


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
    pulses: Pulses, k: int, mask: Bytes, places: Doubles, echo: int, units: Doubles, start: int,
    rows: Complexes, waves: Singles,
) -> float:  # fmt: skip
    _, columns, count, room = rows.shape
    length, pitch, first = room - PAIRS, count * room, (echo * columns * count + k) * room
    arrival, stretch = arrival_of(pulses, k, places, echo)
    lead, common = (
        start - pulses.positions[k] - arrival * pulses.rate,
        pulses.mean_carrier / stretch,
    )
    for line in range(pulses.carriers.shape[1]):
        phase, step = echo_phase(pulses, k, line, places[echo, 0], arrival, stretch)
        size, slope = pulses.magnitudes[k, line], math.tau * (pulses.carriers[k, line] - common)
        _add_tone(waves, length, phase + step * lead, step, size, slope, line == 0)
    by_delay, by_dilation = -stretch * units[0], -stretch * units[1]
    # The tangent to (t² − mean t²)/2 at the pulse's centre.
    centre, ratio = pulses.slow_times[k] + pulses.width / 2, units[units.size - 1] / units[1]
    tilt, lift = centre * ratio, (centre**2 + pulses.mean_square) / 2 * by_dilation * ratio
    tick = stretch / pulses.rate * by_dilation
    since = pulses.slow_times[k] * by_dilation + lead * tick
    low, high, power = pulses.first[k] - start, pulses.last[k] - start, splat(0.0)
    for n in range(0, length, PAIRS):
        shape, rise = shape_at(pulses.shape, lead, stretch, n)
        if low > 0 or high < length or mask.size:
            valid = less(low - n - 0.5, pair_ramp(1.0)) * less(pair_ramp(1.0), high - n - 0.5)
            valid = valid * mask_at(mask, start + n)
            shape, rise = shape * valid, rise * valid
        plain = load(waves, 4 * n)
        wave = shape * plain
        change = rise * plain * pulses.rate + shape * load(waves, 4 * n + WIDTH)
        whole_change = change + times_j(wave) * (math.tau * common)
        time_offset = pair_ramp(tick) + (since + n * tick)
        store(rows, first + n, wave)
        store(rows, first + pitch + n, change * by_delay)
        store(rows, first + 2 * pitch + n, whole_change * time_offset)
        if columns > 3:
            store(rows, first + 3 * pitch + n, whole_change * (time_offset * tilt - lift))
        power += wave * wave
    for column in range(columns):
        store(rows, first + column * pitch + length, splat(0.0))
    return total(power)


@kernel
def render(
    pulses: Pulses,
    mask: Bytes,
    leakage: bool,
    static: bool,
    places: Doubles,
    units: Doubles,
    common: bool,
) -> tuple[Integers, Complexes, Doubles]:
    """The fields of ``Replicas``, with rows long enough for the projections that are to come."""
    echoes, count, length = len(places), pulses.slow_times.size, 0
    starts, energies = np.empty((echoes, count), dtype=np.int64), np.zeros(echoes)
    for echo in range(echoes):
        length = max(length, _row_span(pulses, leakage, static, places, echo, starts))
    lag = 0
    for k in range(count * common):
        first = last = starts[0, k]
        for echo in range(echoes):
            first, last = min(first, starts[echo, k]), max(last, starts[echo, k])
        lag = max(lag, last - first)
        for echo in range(echoes):
            starts[echo, k] = first
    length += whole_registers(lag)
    rows = np.empty((echoes, units.size + 1, count, length + PAIRS), dtype=np.complex64)
    waves = aligned(5 * length + WIDTH)
    for echo in range(echoes):
        for k in range(count):
            start = starts[echo, k]
            energies[echo] += _render_pulse(
                pulses, k, mask, places, echo, units, start, rows, waves
            )
    return starts, rows, energies


@brief_kernel
def subtract_wave(samples: Complexes, starts: Integers, rows: Complexes, real: bool) -> None:
    """From real samples, its mirror image goes too."""
    room, scale = rows.shape[1], alternate(2.0, 0.0) if real else splat(1.0)
    for k, start in enumerate(starts):
        for n in range(0, room - PAIRS, PAIRS):
            if 0 <= start + n <= samples.size - PAIRS:
                store(
                    samples, start + n, load(samples, start + n) - load(rows, k * room + n) * scale
                )
