"""From what the channels hold of one echo to the ``Lobes`` of its azimuth; see ``pattern``."""

import math
from typing import TYPE_CHECKING

import numpy as np

from rsfsdr.estimator.array.modes import wave_in
from rsfsdr.estimator.array.pattern import by_carrier, lobes_of
from rsfsdr.estimator.decision.scene import Echo, Lobes
from rsfsdr.simd.arrays import Products

if TYPE_CHECKING:
    from rsfsdr.estimator.array.echo_model import ArrayResidual


def lobes_in(residual: "ArrayResidual", echo: Echo) -> Lobes:
    """The noise is that of the pulses' differences from their beam, if surely higher."""
    model, aperture, place = residual.model, residual.model.space.aperture, echo.place
    assert aperture is not None
    weights = np.array([one.disturbance.weights.pulses for one in model.channels])
    parts = echo.wave.rows.view(np.float32)
    own = np.einsum("ckn,ckn->ck", parts, parts) * weights * model.shares[:, None] + 1e-300
    own *= echo.significance / echo.distinct / own.sum()
    left, (count, pulses) = residual.each_gain(echo), own.shape
    values, (carriers, slots) = own + left, model.plan.search.pulse_carriers
    if echo.spread:
        (values, total), (tones, slots) = _matched(residual, echo), model.plan.search.carriers
        carriers = np.array(tones)[slots]
    else:
        values = by_carrier(values, slots, carriers.size) / math.sqrt(
            echo.significance / echo.distinct
        )
    # Further than this an envelope would have moved, which only the search can follow.
    horizon, bandwidth = aperture.horizon, model.plan.train.envelope.rms_bandwidth
    reach = aperture.unit * model.plan.pulses.mean_carrier / bandwidth
    low, high = max(place.sine - reach, -horizon), min(place.sine + reach, horizon)
    sines, powers = lobes_of(
        *aperture.geometry.line, values, carriers, place.delay, place.sine, aperture.unit,
        (min(low, place.sine), max(high, place.sine)), not echo.spread,
    )  # fmt: skip
    degrees, noise = (count - 1) * model.degrees, model.noise
    limit = model.channels[0].disturbance.gate_limit(degrees)
    if echo.spread:
        excess = total - powers.max(initial=0.0) - degrees * noise
        if excess < (limit - 1) * degrees * noise:
            return Lobes(sines, powers, noise, math.inf)
        # That of an object's parts lies in fewer values, and mostly in the first of those.
        degrees = (count - 1) * (echo.spread.values / 2 + 1)
        return Lobes(sines, powers, noise + excess / degrees, degrees + 1)
    rest = (np.abs(left) ** 2 / own).sum() - (np.abs(left.sum(axis=0)) ** 2 / own.sum(axis=0)).sum()
    level = float(rest) / (noise * (count - 1) * pulses) * pulses / model.degrees
    if level > limit:
        # What does not fit may lie wholly in the phases.
        return Lobes(sines, powers * echo.distinct, noise * (2 * level - 1), degrees)
    return Lobes(sines, powers * echo.distinct, noise, math.inf)


def _matched(array: "ArrayResidual", echo: Echo) -> tuple[Products, float]:
    """The terms of the echo's beam as [channel, row], with it in the samples; their energy."""
    factors, places = array.model.beams(np.array([echo.place.row]))
    owners = array.model.plan.search.rows.owners
    each = [
        residual.with_wave(wave_in(echo.wave, c)).gated(places[c], 1, 1)[0, :, 0]
        * np.sqrt(residual.model.disturbance.weights.pulses[owners])
        for c, residual in enumerate(array.channels)
    ]
    # The beam follows the channels' own magnitudes, which say nothing of azimuth.
    energies = array.model.shares * (np.abs(each) ** 2).sum(axis=1)
    sizes = np.sqrt(array.model.shares * energies / (energies.sum() + 1e-300))
    return each * (factors / np.abs(factors) * sizes[:, None]), float(energies.sum())
