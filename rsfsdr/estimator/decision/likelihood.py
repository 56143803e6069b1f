"""The penalised likelihood of a scene, and the one test between two scenes.

    ℓ = −rᴴR⁻¹r − ln det R − Σ price(echo),    r = y − Σ echoes

The level of R is known from N values only. Integrating it out turns an explained energy x into

    evidence = N·ln(1 + x/(N·σ²)),

which is the generalised likelihood ratio of a cell-averaging CFAR (Kelly 1986). N and σ² are those
of the whole CPI, or of the echo's own gate where that holds more than noise. A price is the log of
the prior odds against an echo, and so the threshold of its test. docs/theory.md has the whole.
"""

import math

from rsfsdr.estimator.cfar import ASSUMPTION_RISK, sigmas_of
from rsfsdr.estimator.decision.scene import Background, Echo, Scene
from rsfsdr.estimator.decision.space import DIRECT_PATH, EDGE_SIGMAS, Place, Space

#: The price of lying outside the window. However alike two peaks are, noise lifts the wrong one so
#: far over the true one in under 1 of 30,000 CPIs.
OUTSIDE_PRICE = EDGE_SIGMAS**2 / 2
#: The price of an acceleration that was not asked for: z²/2 of a two-sided test.
CURVATURE_PRICE = sigmas_of(ASSUMPTION_RISK / 2) ** 2 / 2
#: The price of being no point, beside what its freedom costs.
SPREAD_PRICE = 4.0
#: Echoes that are not yet found count as noise, and mask each other. So while echoes are being
#: added, one stays on trial if it passes a threshold that noise alone would pass this often.
_TRIAL_RISK = 0.3
#: With few pulses no share of a gate is beyond chance. An echo that has the first of these shares
#: gets a trial all the same. One that has the second is reported, as a misfit, and the third will
#: do for the only echo of a CPI.
TRIAL_SHARE, _MISFIT_SHARE, _SOLE_SHARE = 1 / 4, 2 / 3, 1 / 2
#: What clutter removal leaves less of is taken to be its residue.
_LEAST_VISIBLE = 0.02


def evidence(energy: float, background: Background) -> float:
    """The log-likelihood ratio of explaining so much energy, which leaves this background."""
    return background.degrees * math.log1p(
        max(energy, 0.0) / (background.power * background.degrees)
    )


def energy_for(log_ratio: float, background: Background) -> float:
    """The inverse of ``evidence``."""
    return (
        background.power * background.degrees * math.expm1(min(log_ratio / background.degrees, 50))
    )


def trial_price(space: Space, degrees: float, wanted: bool = True) -> float:
    """Against a gate of so many values. A ``wanted`` echo gets any higher ``false_alarm`` too."""
    risk = max(space.task.false_alarm * wanted, _TRIAL_RISK)
    return min(space.threshold_at(risk), -degrees * math.log1p(-TRIAL_SHARE))


def price(echo: Echo, space: Space, background: Background, on_trial: bool = False) -> float:
    if (
        not echo.visible > _LEAST_VISIBLE
        or abs(echo.place.curvature or 0.0) > space.curvatures.most
    ):
        return math.inf
    total = space.threshold
    if on_trial and background.local:
        total = trial_price(space, background.degrees)
    elif background.misfit:
        share = _SOLE_SHARE if background.sole else _MISFIT_SHARE
        total = min(total, -background.degrees * math.log1p(-share))
    if echo.spread:
        total += SPREAD_PRICE + echo.spread.cost
    if not clears_edge(echo, space, background.power, -EDGE_SIGMAS):
        # What a misfit leaves may favour an alias as a noise that is not white does.
        total += OUTSIDE_PRICE * (1 + background.misfit) + space.alias_error * evidence(
            echo.significance, background
        )
    return total + curvature_price(space, background, on_trial) * (echo.place.curvature is not None)


def curvature_price(space: Space, background: Background, on_trial: bool) -> float:
    """What a misfit leaves may all be errors of phase, and so lie where a curvature does."""
    if space.curvatures.asked:
        return 0.0
    if not background.misfit:
        return CURVATURE_PRICE
    return (
        min(CURVATURE_PRICE, trial_price(space, background.degrees))
        if on_trial
        else 2 * CURVATURE_PRICE
    )


def log_odds(trial: Scene, scene: Scene, place: Place, on_trial: bool = False) -> float:
    """ℓ(trial) − ℓ(scene), for scenes of one model that differ in the gate of this place.

    The difference of the two residuals' energies is taken as (r₀ − r₁)ᴴR⁻¹(r₀ + r₁). Unlike the
    energies themselves, that keeps its digits beside an echo of 90 dB.
    """
    new = [echo for echo in trial.echoes if echo not in scene.echoes]
    gone = [echo for echo in scene.echoes if echo not in trial.echoes]
    gain = sum(one.residual.product(new) - one.residual.product(gone) for one in (trial, scene))
    better, worse = (trial, scene) if gain > 0 else (scene, trial)
    background, space = better.background(place), scene.space
    if space.lobes and new:
        # Lobes differ in the pulse's edges, whose band is wider than that of its gate.
        level = better.residual.level_along(worse.residual, new[-1])
        background = background._replace(power=max(background.power, level * scene.model.noise))
    cost = sum(price(echo, space, background, on_trial) for echo in new)
    if cost == math.inf:
        return -math.inf
    cost -= sum(price(echo, space, background, on_trial) for echo in gone)
    return math.copysign(evidence(abs(gain), background), gain) - cost


def surplus(echo: Echo, scene: Scene, on_trial: bool = False, share: float = 1.0) -> float:
    """``log_odds`` against the scene without this echo, if it costs this share of its significance.

    The share is 1 while the other echoes keep their places, and needs no new fit.
    """
    background = scene.background(echo.place)
    charge = price(echo, scene.space, background, on_trial)
    return evidence(share * echo.significance, background) - charge


def covariance_of(echo: Echo, space: Space, noise: float) -> tuple[float, float, float]:
    """Variance of the delay at the CPI's start, covariance, and variance of the dilation."""
    middle, (delay, both, dilation), place = space.middle, echo.covariance, echo.place
    if echo.spread:
        delay, dilation = (
            max(delay, echo.spread.glint[0] / noise),
            max(dilation, echo.spread.glint[1] / noise),
        )
    delay += middle * (middle * dilation - 2 * both)
    both -= middle * dilation
    if (bend := echo.bend) and place.curvature is not None:
        # The curvature's share of the errors goes by slopes of its own, not by the steady ones.
        x, y, _ = space.curvatures.slopes(place.delay, place.dilation, place.curvature, bend)
        u, v = bend.delay_slope - middle * bend.dilation_slope, bend.dilation_slope
        delay += (x * x - u * u) * bend.variance
        both += (x * y - u * v) * bend.variance
        dilation += (y * y - v * v) * bend.variance
    return abs(delay) * noise, both * noise, abs(dilation) * noise


def clears_edge(echo: Echo, space: Space, noise: float, sigmas: float) -> bool:
    """Whether an echo is inside the window by so many standard deviations, which may be < 0."""
    by_delay, by_dilation, by_sine = space.depths(echo.place)
    if sigmas <= 0 <= min(by_delay, by_dilation, by_sine):
        return True
    if echo.bearing and by_sine < sigmas * math.sqrt(echo.bearing.variance * noise):
        return False
    delay, _, dilation = covariance_of(echo, space, noise)
    return by_delay >= sigmas * math.sqrt(delay) and by_dilation >= sigmas * math.sqrt(dilation)


def is_direct_path(place: Place, space: Space) -> bool:
    return space.task.direct_path and space.is_among(place, [DIRECT_PATH])


def is_background(echo: Echo, space: Space, noise: float) -> bool:
    """Whether it may be removed clutter, the direct path, or a sideband that the LOs give that."""
    limit, (delay, dilation, curvature, *_) = EDGE_SIGMAS**2 * noise, echo.place
    turning = echo.bend and (curvature or 0.0) ** 2 > limit * echo.bend.variance
    if space.task.remove_clutter and dilation**2 < limit * echo.covariance[2] and not turning:
        return True
    at_zero = space.task.direct_path and delay**2 < limit * echo.covariance[0]
    return at_zero or is_direct_path(echo.place, space)


def is_target(echo: Echo, space: Space, noise: float) -> bool:
    return not is_background(echo, space, noise) and clears_edge(echo, space, noise, -EDGE_SIGMAS)
