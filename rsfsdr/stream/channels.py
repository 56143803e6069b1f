"""An array's channels as the estimator takes them: with what is known of their gains and delays.

A channel multiplies an echo by g·exp(−j2π(f − f₀)·d), where f₀ is the middle of the band, and
delays its envelope by d. A calibration gives g and d as they were. Where a radio's channels have
other phases or delays after each start, the direct path has changed by just as much.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsfsdr.config import Config
from rsfsdr.estimator.array.channels import Channels
from rsfsdr.estimator.cpi import Cpi, cpi_of
from rsfsdr.estimator.geometry import Geometry
from rsfsdr.estimator.phases import matched
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Doubles, Integers, Products
from rsfsdr.stream.frames import Frame
from rsfsdr.stream.layout import Layout
from rsfsdr.sync.observation import Observation

#: A direct path counts if its pulses keep this share of their power in their carriers' means.
_STEADY = 0.8
#: It has changed if that is beyond so many deviations, and it is lost if its phases scatter by
#: more radians than the second number.
_CHANGED, _LOST = 3.0, 0.5


def small_data(seen: Observation, plan: Plan) -> Cpi:
    return cpi_of(seen.samples, seen.valid, seen.real, seen.peak, plan, seen.timing, seen.turned)


def channels_of(
    heard: Sequence[Observation], frame: Frame, plan: Plan, layout: Layout
) -> tuple[Channels, bool]:
    """Also says whether their phases are known."""
    config, geometry, cpis = (
        layout.config,
        plan.task.array,
        [small_data(one, plan) for one in heard],
    )
    assert geometry is not None
    gains = np.array([1 / one.scale for one in heard], complex)
    if layout.learns == "room":
        # Each microphone's response has been measured on its own direct sound, and undone.
        for c, one in enumerate(heard):
            pulses = cpis[c].pulses._replace(magnitudes=np.abs(one.train.gains))
            cpis[c] = replace(cpis[c], pulses=pulses)
        variance = float(np.mean([1 / (2 * one.reference_snr) for one in heard]))
        return Channels(tuple(cpis), gains, False, variance), True
    if config.radio.sync == "direct":
        # A channel's samples were moved to its own direct path, but not turned.
        gains *= np.exp(-1j * math.tau * config.center * np.array(geometry.zeros))
    if not (config.calibration and (made := config.calibration.channels)):
        return Channels(tuple(cpis), gains), geometry.calibrated
    own, lead = [made[c] for c in frame.live], made[frame.lead]
    gains *= (
        [one.gain / lead.gain for one in own]
        if config.origin == "direct"
        else [one.gain for one in own]
    )
    delays = np.array([one.delay - lead.delay * (config.origin == "direct") for one in own])
    variance, known = float(np.mean([math.radians(one.phase_std_deg) ** 2 for one in own])), True
    if all(one.direct_deg for one in own):
        stills = [_with_still_scene(*pair, plan) for pair in zip(heard, cpis, strict=True)]
        now = direct_ratios(delayed(stills, delays, layout.carrier), gains, geometry, config)
        then = np.array([one.direct_deg for one in own])[
            :, config.calibration.nearest(config.carriers)
        ]
        changes = None if now is None else now * np.exp(-1j * np.radians(then - then[0]))
        fits = (
            []
            if changes is None
            else [_change(one, config.carriers - layout.carrier) for one in changes]
        )
        if known := bool(fits) and max(scatter for _, _, scatter in fits) < _LOST**2:
            phases, shifts, scatters = np.transpose(fits)
            gains, delays = gains * np.exp(1j * phases), delays + shifts
            variance += float(scatters.mean()) * bool(phases.any() or shifts.any())
    return Channels(delayed(cpis, delays, layout.carrier), gains, True, variance), known


def delayed(cpis: Sequence[Cpi], delays: Doubles, carrier: float) -> tuple[Cpi, ...]:
    """With replicas that come so much later, and keep their phase at this carrier."""

    def later(pulses: Pulses, delay: float) -> Pulses:
        return pulses._replace(
            positions=pulses.positions + delay * pulses.rate,
            phases=pulses.phases + ((carrier - pulses.los) * delay)[:, None],
        )

    return tuple(
        replace(
            cpi, pulses=later(cpi.pulses, delay), others=cpi.others and later(cpi.others, delay)
        )
        for cpi, delay in zip(cpis, delays.tolist(), strict=True)
    )


def direct_ratios(
    cpis: Sequence[Cpi], gains: Products, geometry: Geometry, config: Config
) -> Products | None:
    """The direct path's phasor over the first channel's, as [channel, carrier].

    It is 0 on a carrier that was not sent. None if there is no direct path to speak of.
    """
    pulses, places = cpis[0].pulses, np.zeros((len(cpis), 1, 3))
    places[:, 0, 0] = geometry.direct
    values = np.array(
        [matched(cpi.samples, cpi.pulses, at)[0] for cpi, at in zip(cpis, places, strict=True)]
    )
    values = (
        values * (np.exp(1j * math.tau * pulses.mean_carrier * geometry.direct) / gains)[:, None]
    )
    products, slots = values * values[0].conj(), _slots(pulses.carriers.ravel(), config.carriers)
    sums = np.zeros((len(cpis), config.carriers.size), complex)
    np.add.at(sums.T, slots, products.T)
    powers = np.sqrt((np.abs(values) ** 2).sum(axis=1) * (np.abs(values[0]) ** 2).sum())
    if (np.abs(sums).sum(axis=1) <= _STEADY * powers).any():
        return None
    return np.asarray(sums / (np.abs(sums) + 1e-300))


def _slots(tones: Doubles, carriers: Doubles) -> Integers:
    return np.searchsorted((carriers[1:] + carriers[:-1]) / 2, tones)


def _with_still_scene(seen: Observation, cpi: Cpi, plan: Plan) -> Cpi:
    if seen.subtracted is None:
        return cpi
    return small_data(replace(seen, samples=seen.subtracted.scene.astype(np.complex64)), plan)


def _change(phasors: Products, offsets: Doubles) -> tuple[float, float, float]:
    """The phase and the delay that fit, or 0 where they are not sure, and the variance of the rest.

    Clutter beside the direct path may have changed too. It turns neighbouring carriers alike, so
    the scatter of one carrier counts as the error of them all.
    """
    phasors, offsets = phasors[phasors != 0], offsets[phasors != 0]
    spread, delay = float(offsets.std()), 0.0
    if spread:
        steps = np.diff(offsets)
        nearest = steps < 1.01 * steps.min()
        delay = -float(np.angle(np.vdot(phasors[:-1][nearest], phasors[1:][nearest])))
        delay /= math.tau * float(steps.min())
    levelled = phasors * np.exp(1j * math.tau * offsets * delay)
    mean = float(np.angle(levelled.sum()))
    design = np.c_[np.ones(offsets.size), offsets / (spread or 1.0)]
    angles = np.angle(levelled * np.exp(-1j * mean))
    fit = np.linalg.lstsq(design, angles)[0]
    scatter = float(np.sum((angles - design @ fit) ** 2)) / max(offsets.size - 2, 1)
    phase, delay = mean + fit.item(0), delay - fit.item(1) / (math.tau * spread or math.inf)
    limit = _CHANGED * math.sqrt(scatter)
    return phase * (abs(phase) > limit), delay * (abs(math.tau * spread * delay) > limit), scatter
