"""An echo's phase, and its complex value in each pulse.

The amplitude that is fitted holds the phase −2π·f̄·τ_m of the mean carrier at the middle delay; see
``pulses``. Both change with the code, so the phase is carried to the middle f0 of the band, and to
the moment at which the CPI is half over.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from rsfsdr.estimator.array.channels import residual_of
from rsfsdr.estimator.decision.likelihood import is_direct_path
from rsfsdr.estimator.decision.scene import Echo, Scene
from rsfsdr.estimator.decision.space import Space
from rsfsdr.estimator.matched_filter import compress
from rsfsdr.estimator.pulses import Pulses
from rsfsdr.simd.arrays import Complexes, Doubles, Products


def matched(samples: Complexes, pulses: Pulses, places: Doubles) -> Complexes:
    """Each tone's matched filter for echoes at these places, as [place, tone]."""
    tones = np.arange(pulses.carriers.size)
    return compress(samples, pulses, tones, places, 1, np.ones((len(places), 1)))[..., 0]


def direct_phase(scene: Scene | None, samples: Complexes, pulses: Pulses) -> float:
    """That of the direct path, as the scene has fitted it or else as these samples hold it."""
    if scene and (fitted := [e for e in scene.echoes if is_direct_path(e.place, scene.space)]):
        return cmath.phase(max(fitted, key=lambda echo: echo.energy).amplitude)
    return cmath.phase(complex(matched(samples, pulses, np.zeros((1, 3))).sum()))


def phase_of(
    echo: Echo, space: Space, pulses: Pulses, carrier: float, time: float
) -> tuple[float, float, float]:
    """At this carrier and time: the mean over the train, and the phase at that very moment.

    Also gives the mean's variance over 1/(2·SNR), which is that of a lone point in white noise.
    """
    delay, dilation, curvature, *_ = echo.place
    # The wave that leaves at the middle of the train meets the target half of the delay later.
    later = (time - space.middle - delay / 2) / (1 + dilation / 2)
    by_delay, by_dilation = math.tau * (pulses.mean_carrier - carrier), -math.tau * carrier * later
    mean = cmath.phase(echo.amplitude) + by_delay * delay + by_dilation * dilation
    mean -= math.pi * carrier * (curvature or 0.0) * later**2
    variance = echo.phase_variance + by_delay**2 * echo.covariance[0]
    variance += by_dilation**2 * echo.covariance[2]
    bent = math.pi * carrier * (curvature or 0.0) * pulses.mean_square
    return mean, mean + bent, max(2 * variance * echo.significance, 1.0)


def slow_times(
    echoes: Sequence[Echo], scene: Scene, carrier: float, reference: float
) -> tuple[Products, Products]:
    """For each [echo, pulse], over the noise's RMS: its own value, and what the fit left there.

    The phase that the hops give its range is taken out, so the values are those that a radar on
    the one ``carrier`` would have. They count from the ``reference`` phase.
    """
    residual = residual_of(scene)
    pulses, search = residual.channels[0].model.disturbance.cpi.pulses, residual.model.plan.search
    times, count = pulses.slow_times + pulses.width / 2, pulses.slow_times.size
    own, turns = np.empty((2, len(echoes), count), complex)
    places = np.empty((len(echoes), 5))
    for n, echo in enumerate(echoes):
        point = echo.place, cmath.rect(math.sqrt(echo.energy), cmath.phase(echo.amplitude))
        place, gains = (echo.spread and echo.spread.course) or point
        places[n], (delay, dilation, *_) = place.row, place
        moved = dilation * times + places[n, 2] / 2 * (times**2 - pulses.mean_square)
        turns[n] = np.exp(
            1j * math.tau * ((pulses.mean_carrier - carrier) * delay - carrier * moved)
        )
        own[n] = gains / math.sqrt(count)
    tones = residual.gated(places, 1, 1)[:, search.grid.tones.argsort(), 0]
    tones = tones.reshape(len(echoes), *pulses.carriers.shape)
    left = tones.sum(axis=2) / math.sqrt(tones.shape[2])
    turns *= cmath.exp(-1j * reference) / math.sqrt(scene.model.noise)
    return own * turns, left * turns
