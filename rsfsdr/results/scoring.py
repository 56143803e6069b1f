"""From echoes to detections: users' units, bounds that include the reference, and errors.

    R = (c − v)·τ/2,    v = c·(1 − γ)/(1 + γ),    cov(R, v) = G·cov(τ, γ)·Gᵀ

R is in metres, v in m/s and positive when receding, and G is the Jacobian of (R, v).
"""

import math
from collections.abc import Sequence

from rsfsdr.estimator.array.location import degrees_of
from rsfsdr.estimator.decision.estimates import Estimate
from rsfsdr.results.reports import Detection, Quantities, Spread
from rsfsdr.waveform.kinematics import jacobian, range_of, velocity_of

#: A delay and a stretch, and perhaps an azimuth in degrees.
Place = tuple[float, ...]


def detection_of(
    echo: Estimate,
    speed: float,
    moving: bool,
    reference: float,
    truth: Place | None,
    phase: float | None = None,
    calibrated: bool = True,
) -> Detection:
    """``reference`` is the SNR of what delays count from."""
    # The reference's noise is in every echo's phases. What does not fit is taken to be errors in
    # the echo's own phases, and so to lie wholly in the direction that moves the estimate.
    inflation = max(1 + echo.significance / reference, 2 * echo.local_noise - 1)
    delay, stretch = echo.delay, echo.stretch
    (a, b), (_, c) = (echo.covariance * inflation).tolist()
    if not moving:
        b = c = 0.0
    (p, q), (_, r) = jacobian(delay, stretch, speed).tolist()
    range_std = math.sqrt(max(p * p * a + 2 * p * q * b + q * q * c, 0.0))
    velocity_std = abs(r) * math.sqrt(c)
    correlation = r * (p * b + q * c) / (range_std * velocity_std) if range_std * c else 0.0
    values = _in_both_units(delay, stretch, speed)
    error = None
    if truth is not None:
        true = _in_both_units(truth[0], truth[1], speed)
        error = _quantities([value - t for value, t in zip(values, true, strict=True)], moving)
    acceleration, variance = echo.acceleration or (None, 0.0)
    flags = {"edge": echo.on_edge, "misfit": echo.misfit}
    azimuth = azimuth_std = azimuth_error = None
    if echo.azimuth is not None:
        (azimuth, azimuth_std), flags["uncalibrated"] = degrees_of(*echo.azimuth), not calibrated
        azimuth_error = azimuth - truth[2] if truth and truth[2:] else None
    return Detection(
        **vars(_quantities(values, moving)),
        snr_db=10 * math.log10(echo.snr),
        p_wrong_peak=echo.p_wrong_peak,
        crlb_std=_quantities([math.sqrt(a), math.sqrt(c), range_std, velocity_std], moving),
        crlb_correlation=correlation,
        warnings=tuple(word for word, raised in flags.items() if raised),
        error=error,
        acceleration_mps2=acceleration,
        acceleration_std_mps2=None if acceleration is None else math.sqrt(variance * inflation),
        spread=echo.spread
        and Spread(abs(p) * echo.spread[0], abs(r) * echo.spread[1] if moving else None),
        phase_rad=phase,
        azimuth_deg=azimuth,
        azimuth_std_deg=azimuth_std,
        azimuth_error_deg=azimuth_error,
    )


def decibels(snr: float) -> float:
    """Of a threshold. One that every peak passes is 0 dB, the noise's own power."""
    return 10 * math.log10(max(snr, 1.0))


def _in_both_units(delay: float, stretch: float, speed: float) -> list[float]:
    return [delay, stretch, range_of(delay, stretch, speed), velocity_of(stretch, speed)]


def _quantities(values: list[float], moving: bool) -> Quantities:
    delay, stretch, range_, velocity = map(float, values)
    return Quantities(delay, stretch if moving else None, range_, velocity if moving else None)


def pair_with_truth(
    echoes: Sequence[Estimate], truths: Sequence[Place], cell: Place, cluttered: bool
) -> list[Place | None]:
    """Each true target goes to one echo, the nearest pairs first, in units of a ``cell``.

    In a ``cluttered`` scene, an echo that stands still is not paired with a target far from it.
    """

    def apart(echo: Estimate, truth: Place) -> float:
        # A wrong lobe is an error of its own target, so azimuth only settles what is close.
        aside = (
            echo.azimuth[0] - math.sin(math.radians(truth[2])) if echo.azimuth and truth[2:] else 0
        )
        return math.hypot(
            (echo.delay - truth[0]) / cell[0], (echo.stretch - truth[1]) / cell[1], aside
        )

    distances = sorted(
        (apart(echo, truth), n, m)
        for n, echo in enumerate(echoes)
        for m, truth in enumerate(truths)
    )
    paired: list[Place | None] = [None] * len(echoes)
    taken = set()
    for distance, n, m in distances:
        if cluttered and distance > 3 and abs(echoes[n].stretch - 1) < 3 * cell[1]:
            continue
        if paired[n] is None and m not in taken:
            paired[n] = truths[m]
            taken.add(m)
    return paired
