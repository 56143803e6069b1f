"""Count the errors of what was learned in each echo's threshold and error bars.

The estimator measures the background's usual error as a part of the noise. This adds what is
particular to an echo's gate: a background that a mover has hidden, and the error of the
loudspeaker's response, which leaves 1/SNR of a stronger echo in each cell that its pulse covers.
"""

from dataclasses import replace

from rsfsdr.background.rows import Rows
from rsfsdr.estimator.detection.detector import Estimates
from rsfsdr.estimator.detection.echoes import Echo
from rsfsdr.estimator.plan import Plan
from rsfsdr.sync.observation import Observation


def with_doubts(found: Estimates, observation: Observation, plan: Plan, rows: Rows) -> Estimates:
    if observation.background_noise is None:
        return found
    kept: list[Echo] = []
    for echo in found.echoes:
        delay = echo.delay + (1 / echo.stretch - 1) * plan.middle
        factor = float(observation.background_noise[rows.gate_at(delay)])
        over = sum(one.snr for one in kept if abs(one.delay - echo.delay) < plan.pulses.width)
        if echo.significance >= plan.threshold * (factor + over / observation.reference_snr):
            kept.append(_noisier(echo, factor))
    return replace(found, echoes=kept)


def _noisier(echo: Echo, factor: float) -> Echo:
    return replace(
        echo, covariance=echo.covariance * factor, significance=echo.significance / factor
    )
