"""Echoes that the search leaves out: beyond its window, or cancelled as clutter."""

import math

from rsfsdr.config import Config
from rsfsdr.diagnosis.evidence import Finding
from rsfsdr.diagnosis.trials import Remedy, Trials, flags
from rsfsdr.waveform.kinematics import range_of, velocity_of


def ranges_of(config: Config) -> tuple[float, float]:
    if config.search.range is not None:
        return config.search.range
    window, speed = config.window, config.medium.speed
    ends = [range_of(delay, stretch, speed) for delay in window.delay for stretch in window.stretch]
    return min(ends), max(ends)


def velocities_of(config: Config) -> tuple[float, float]:
    slowest, fastest = config.window.stretch
    return velocity_of(fastest, config.medium.speed), velocity_of(slowest, config.medium.speed)


def widened(span: tuple[float, float], low: float, high: float) -> list[float]:
    """A span that holds another, with its ends rounded outwards."""
    low, high = min(low, span[0]), max(high, span[1])
    unit = 10.0 ** (math.floor(math.log10(max(abs(low), abs(high), 1e-9))) - 1)
    ends = math.floor(low / unit + 1e-6), math.ceil(high / unit - 1e-6)
    return [float(f"{end * unit:.3g}") for end in ends]


def beyond_range(trials: Trials, base: Remedy, config: Config, delay: float) -> Remedy | None:
    """``base`` with a window that reaches this delay, if an echo is then found outside the old."""
    old, speed = ranges_of(config), config.medium.speed
    width, far = config.waveform.pulse_width, speed * delay / 2
    margin = speed * width
    spans = [widened(old, max(min(far - margin, 0.9 * far), 0), far + margin)]
    if config.dwell is not None or config.search.clutter == "remove":
        # If that is refused, a window whose echoes are all back within the PRI may do.
        longest = (config.dwell or config.pri_samples) / config.radio.sample_rate - 1.6 * width
        spans.append(widened(old, old[0], speed * min(delay + width, 0.9 * longest) / 2))
    for span in spans:
        wide = {"search.range": span}
        echo = trials.run(base.also(Finding("range", ""), wide)).echo
        if echo is None or old[0] <= echo.range_m <= old[1]:
            continue
        still = abs(echo.velocity_mps or 0) <= 4 * (echo.crlb_std.velocity_mps or 0)
        # What stands still and survives removal is a burst that was learned as clutter.
        if not (still and config.search.clutter == "remove"):
            break
    else:
        return None
    # The advice is no wider than the echo needs, nor than what was tried.
    near, far = 0.9 * echo.range_m - margin, 1.1 * echo.range_m + margin
    wide = {"search.range": widened(old, max(near, span[0]), min(far, span[1]))}
    place = f"{echo.range_m:.0f}" if echo.range_m >= 1e3 else f"{echo.range_m:.3g}"
    text = f"An echo at {place} m lies outside the search window: {flags(wide)}."
    if config.origin == "start" and still:
        text = (
            "Pulses that stand still arrive outside the search window. If they are the direct "
            'path, the start is not at sample 0: set radio.sync = "direct". If they are an echo, '
            f"it is at {place} m: widen search.range."
        )
    elif config.origin == "start":
        text += (
            " That holds only if sample 0 is the start of the first pulse; if not, leave the "
            "window as it is, and see radio.sync."
        )
    return base.also(Finding("range", text), wide)


def beyond_velocity(
    trials: Trials, base: Remedy, config: Config, low: float, high: float
) -> tuple[Remedy, float] | None:
    """``base`` with a window that holds these velocities, and the SNR of the echo found there."""
    old, limit = velocities_of(config), config.medium.speed / 3.2
    wide = {"search.velocity": widened(old, max(low, -limit), min(high, limit))}
    outcome = trials.run(base.also(Finding("velocity", ""), wide))
    velocity = outcome.echo.velocity_mps if outcome.echo else None
    if velocity is None or not outcome.steady or old[0] <= velocity <= old[1]:
        return None
    text = f"An echo at {velocity:+.4g} m/s lies outside the search window: {flags(wide)}."
    if config.center and config.radio.sync == "start" and config.dwell is None:
        text += " Check radio.center first, since an LO that is off looks much the same."
    return base.also(Finding("velocity", text), wide), outcome.snr_db


def unsearched(trials: Trials, base: Remedy, config: Config) -> Remedy | None:
    """A wider search, for echoes that are too weak to be seen pulse by pulse."""
    early, late = config.window.delay
    delays = [0.0] * (early > 0) + [max(3 * late, 3 * config.waveform.pri)]
    if found := next(filter(None, (beyond_range(trials, base, config, d) for d in delays)), None):
        return found
    slowest, fastest = velocities_of(config)
    span = fastest - slowest
    moving = beyond_velocity(trials, base, config, slowest - span, fastest + span)
    return moving[0] if moving else None


def cancelled(trials: Trials, base: Remedy, config: Config) -> Remedy | None:
    keep = {"search.clutter": "keep"}
    text = (
        "Nothing moves in the search window. Echoes that stand still are removed as clutter; "
        f"to see them, {flags(keep)}."
    )
    remedy = base.also(Finding("clutter", text), keep)
    return remedy if config.search.clutter == "remove" and trials.run(remedy).echo else None
