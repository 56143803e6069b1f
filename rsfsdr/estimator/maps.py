"""The range-velocity map of a scene, as CLEAN restores an image (Högbom 1974).

    power = |matched filter of what the echoes leave|² + Σ SNR·cos²θ,    θ < π/2

θ is the distance from an echo in radians; see ``space``. So each echo keeps its main lobe, and none
of the random sidelobes that the hops spread over its gate.
"""

import math
from typing import NamedTuple

import numpy as np

from rsfsdr.estimator.array.channels import residual_of
from rsfsdr.estimator.decision.likelihood import is_target
from rsfsdr.estimator.decision.profiles import SHARES, WIDTHS
from rsfsdr.estimator.decision.scene import Echo, Profile, Scene
from rsfsdr.estimator.decision.space import CELL, Space
from rsfsdr.estimator.matched_filter import compress
from rsfsdr.estimator.model.echo_model import PulseResidual
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Complexes, Doubles, Integers, Products, Singles
from rsfsdr.waveform.kinematics import range_of, stretch_of, velocity_of

#: Beyond so many cells, or so many cells times tones, the cells grow.
MOST_CELLS, MOST_PRODUCTS = 1 << 22, 1 << 29
#: Where clutter removal leaves nothing, the map reads this power over the noise.
_FLOOR = 1e-3


class Axes(NamedTuple):
    """The middles of the cells, rising evenly. A range is that at the CPI's start."""

    ranges: Doubles
    velocities: Doubles


def axes_of(space: Space) -> Axes:
    """They cover the window, with two cells or a few more to each resolution cell."""
    (delays, stretches), speed = (
        (space.edges[:2], space.task.window.stretch),
        space.task.speed,
    )
    ranges = [range_of(delay, stretch, speed) for delay in delays for stretch in stretches]
    limits = (min(ranges), max(ranges)), [velocity_of(one, speed) for one in stretches[::-1]]
    pitches = [CELL * unit * speed / 4 for unit in space.units[:2]]
    wanted = [
        max((high - low) / pitch, 1.0) for (low, high), pitch in zip(limits, pitches, strict=True)
    ]
    most = min(MOST_CELLS, MOST_PRODUCTS / space.slopes.shape[1])
    coarser = max(math.sqrt(wanted[0] * wanted[1] / most), max(wanted) / math.sqrt(16 * most), 1.0)
    counts = [math.ceil(count / coarser) for count in wanted]
    return Axes(
        *(
            low + (np.arange(count) + 0.5) * ((high - low) / count)
            for (low, high), count in zip(limits, counts, strict=True)
        )
    )


def cleaned_map(scene: Scene, axes: Axes) -> Singles:
    """The power over the noise, as [range, velocity]."""
    space, noise, channels = scene.space, scene.model.noise, residual_of(scene).channels
    velocities = axes.velocities * space.task.moving
    power = _left(channels[0], axes.ranges - range_offset(space, 0), velocities)
    for c, residual in enumerate(channels[1:], 1):
        power += _left(residual, axes.ranges - range_offset(space, c), velocities)
    power /= len(channels)
    for echo in scene.echoes:
        # What clutter removal nearly hides may have been given any energy.
        energy = echo.energy if is_target(echo, space, noise) else echo.significance
        _restore(power, echo, energy / noise, space, axes.ranges, velocities)
    return np.maximum(power, np.float32(_FLOOR))


def range_offset(space: Space, channel: int) -> float:
    """By how many metres a far target straight ahead seems nearer in one channel of an array."""
    return space.task.array.zeros[channel] * space.task.speed / 2 if space.task.array else 0.0


def _left(residual: PulseResidual, ranges: Doubles, velocities: Doubles) -> Singles:
    """The matched filter's power in one channel, over its noise."""
    space = residual.model.space
    plan, disturbance = residual.model.plan, residual.model.disturbance
    grid, equaliser, pulses = plan.search.grid, disturbance.equaliser, disturbance.cpi.pulses
    dilations = 1 / stretch_of(velocities, space.task.speed) - 1
    places = np.c_[grid.delays[:, 0], grid.dilations, np.zeros(grid.dilations.size)]
    gated = compress(
        residual.samples, pulses, grid.tones, places, grid.stride, equaliser.shares**-0.5
    )
    gains = plan.search.steady_gains if equaliser.gains is None else equaliser.gains
    groups = np.abs(dilations[:, None] - grid.dilations).argmin(axis=1)
    carriers = pulses.carriers.ravel()[grid.tones]
    times = pulses.slow_times[plan.search.rows.owners] + pulses.width / 2 + space.middle
    power = np.empty((ranges.size, dilations.size), np.float32)
    for group in np.unique(groups).tolist():
        own, centre = np.flatnonzero(groups == group), grid.dilations.item(group)
        delays = 2 * ranges / (space.task.speed - float(velocities[own].mean()))
        places = (
            (delays + centre * space.middle - grid.delays[group, 0]) * pulses.rate / grid.stride
        )
        gates = np.rint(places).astype(int).clip(0, grid.gates - 1)
        rows = _focused(gated[group], plan, pulses, places, gates, centre)
        offsets = dilations[own] - centre
        phasors = _phasors(np.outer(carriers * times / (1 + centre), offsets))
        sums = rows @ (phasors * equaliser.weights.amplitudes[:, None].astype(np.float32))
        steps = np.minimum(np.abs(offsets) / (grid.dilation_step or 1.0), grid.half - 1).astype(int)
        by_gate = gains[min(group, len(gains) - 1)][:, (offsets < 0) * space.task.moving * 1, steps]
        power[:, own] = (sums.real**2 + sums.imag**2) * by_gate[gates.clip(0, len(by_gate) - 1)]
    power /= equaliser.noise
    return power


def range_profile(samples: Complexes, plan: Plan, pulses: Pulses, ranges: Doubles) -> Products:
    """The matched filter at rest. White noise keeps its power, and a point its phase."""
    grid, delays = plan.search.grid, 2 * ranges / plan.task.speed
    group = int(np.abs(grid.dilations).argmin())
    place, scales = np.array([(grid.delays[group, 0], 0.0, 0.0)]), np.ones((1, grid.gates))
    gated = compress(samples, pulses, grid.tones, place, grid.stride, scales)[0]
    steps = (delays - grid.delays.item(group, 0)) * (pulses.rate / grid.stride)
    gates = np.floor(steps).astype(int).clip(0, grid.gates - 2)
    before, after = (_focused(gated, plan, pulses, steps, gates + n, 0.0) for n in (0, 1))
    rows = before + (after - before) * (steps - gates)[:, None]
    return np.asarray(rows @ plan.search.rows.even.amplitudes)


def _focused(
    gated: Complexes, plan: Plan, pulses: Pulses, places: Doubles, gates: Integers, dilation: float
) -> Complexes:
    """These gates as [place, row], each turned to its place, which counts in gates."""
    grid = plan.search.grid
    offsets = pulses.carriers.ravel()[grid.tones] / (1 + dilation) - pulses.mean_carrier
    return gated.T[gates] * _phasors(np.outer(places - gates, offsets * grid.stride / pulses.rate))


def _phasors(turns: Doubles) -> Complexes:
    angles, phasors = (
        (math.tau * (turns - np.rint(turns))).astype(np.float32),
        np.empty(turns.shape, np.complex64),
    )
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors


def _restore(
    power: Singles, echo: Echo, snr: float, space: Space, ranges: Doubles, velocities: Doubles
) -> None:
    """Add an echo's main lobe. A spread echo has one for its body, and one for each skirt."""
    speed, (a, b), place = space.task.speed, space.units[:2], space.from_origin(echo.place)
    start, dilation = space.reported(place)
    by_dilation = (1 / stretch_of(velocities, speed) - 1 - dilation) / b
    by_delay = (ranges * (2 + dilation) / speed - start) / a
    correlation, shear = float(space.metric[0, 1]) * a * b, space.middle * b / a
    profiles = echo.spread.profiles if echo.spread else (Profile(), Profile())
    lobes = [(1.0, WIDTHS[profiles[0].body], WIDTHS[profiles[1].body])]
    lobes += [(SHARES[profiles[0].share], WIDTHS[profiles[0].skirt], lobes[0][2])]
    lobes += [(SHARES[profiles[1].share], lobes[0][1], WIDTHS[profiles[1].skirt])]
    # A lobe that is narrower than the cells could fall between them.
    pitches = [float(np.ptp(one)) / one.size / (CELL / 2) for one in (by_delay, by_dilation)]
    for share, *widths in (lobe for lobe in lobes if lobe[0]):
        # A point's lobe has the variance ½, to which the object's own adds.
        wide, fast = (math.sqrt(1 + 2 * width**2) for width in widths)
        peak, wide, fast = snr * share / (wide * fast), max(wide, pitches[0]), max(fast, pitches[1])
        reach = math.pi / 2 / math.sqrt(max(1 - correlation**2, 1e-4))
        columns = np.flatnonzero(np.abs(by_dilation) < reach * fast)
        rows = np.flatnonzero(np.abs(by_delay) < reach * (wide + abs(shear) * fast))
        y = by_dilation[columns] / fast
        x = (by_delay[rows, None] + shear * by_dilation[columns]) / wide
        angles = np.sqrt(np.abs(x * x + 2 * correlation * x * y + y * y)).clip(max=math.pi / 2)
        power[np.ix_(rows, columns)] += peak * np.cos(angles) ** 2
