"""Count the errors of what was learned in each echo's threshold and error bars.

The estimator measures the background's usual error as a part of the noise. This adds what is
particular to an echo's gate: a background that a mover has hidden, or that drifts, and what a
stronger echo leaves beside it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsfsdr.background.rows import Rows
from rsfsdr.estimator.array.channels import scene_in
from rsfsdr.estimator.decision.distortion import are_close
from rsfsdr.estimator.decision.estimates import Estimate
from rsfsdr.estimator.decision.space import EDGE_SIGMAS, Place, Space
from rsfsdr.estimator.detector import Findings
from rsfsdr.sync.observation import Observation, Subtracted
from rsfsdr.waveform.train import PulseTrain

#: An echo is an absence if the samples hold under this share of what the background does there.
_GONE = 0.6
#: The power of a ghost tops its mean by this factor in 2% of cases.
_GHOST = 4.0


def with_doubts(found: Findings, heard: Sequence[Observation], rows: Rows) -> Findings:
    """Of an array's channels the mean error counts, and the first tells what has left."""
    if (subtracted := (observation := heard[0]).subtracted) is None:
        return found
    space, noise = (
        found.scene.space,
        np.mean([o.subtracted.noise for o in heard if o.subtracted], 0),
    )
    first = dict(zip(found.scene.echoes, scene_in(found.scene, 0).echoes, strict=True))
    kept: list[Estimate] = []
    for echo in found.estimates:
        delay = echo.delay + (1 / echo.stretch - 1) * space.middle
        factor = float(noise[rows.gate_at(delay)])
        residue = sum(_residue(one, echo, space, observation.reference_snr) for one in kept)
        if echo.significance < space.threshold * (factor + residue):
            continue
        # What a mover has left in the background lies beside it, and adds up as an echo does.
        beside = any(abs(one.delay - echo.delay) < space.width for one in kept)
        if beside and echo.significance < _GHOST * rows.count * (factor - 1):
            continue
        offset = first[echo.echo].place.delay - echo.echo.place.delay
        if not _is_absence(replace(echo, delay=echo.delay + offset), observation.train, subtracted):
            kept.append(_noisier(echo, factor, found.scene.model.noise))
    gates = np.linspace(*space.task.window.delay, 2 * rows.gates)
    worst = float(noise[[rows.gate_at(delay) for delay in gates]].max())
    return replace(found, estimates=kept, sensitivity=found.sensitivity * worst)


def _noisier(estimate: Estimate, factor: float, noise: float) -> Estimate:
    """Under so many times this noise. The glint of a spread echo does not grow with it."""
    echo, covariance, azimuth = estimate.echo, estimate.covariance, estimate.azimuth
    if echo.spread is None:
        covariance, azimuth = covariance * factor, azimuth and (azimuth[0], azimuth[1] * factor)
    else:
        more = (factor - 1) * noise
        covariance = covariance + np.diag(echo.covariance[::2]) * more
        if azimuth and echo.bearing:
            azimuth = azimuth[0], azimuth[1] + echo.bearing.variance * more
    significance = estimate.significance / factor
    return replace(estimate, covariance=covariance, significance=significance, azimuth=azimuth)


def _residue(strong: Estimate, weak: Estimate, space: Space, reference_snr: float) -> float:
    """The SNR that one echo may leave in the cell of another.

    The error of the response leaves 1/SNR of it wherever its pulse reaches. An amplitude that goes
    as 1/R² changes by the share 2·ΔR/R within the CPI, and a ramp leaves a twelfth of that squared.
    """
    apart, width = strong.delay - weak.delay, space.width
    share = (abs(apart) < width) / reference_snr
    if are_close(
        Place(strong.delay, 1 / strong.stretch), Place(weak.delay, 1 / weak.stretch), space
    ):
        walk = 2 * space.middle * (1 / strong.stretch - 1)
        share += (2 * walk / max(strong.delay, width)) ** 2 / 12
    return strong.snr * share


def _is_absence(echo: Estimate, train: PulseTrain, subtracted: Subtracted) -> bool:
    """What leaves the background leaves its own negative, which stands still."""
    if (echo.stretch - 1) ** 2 > EDGE_SIGMAS**2 * echo.covariance[1, 1] * echo.local_noise:
        return False
    index, replica = train.pulses(echo.delay, echo.stretch)
    then, change = (
        np.vdot(replica, one.take(index, mode="clip"))
        for one in (subtracted.scene, subtracted.residual)
    )
    return bool(abs(then + change) < _GONE * abs(then))
