"""Which peak is the known echo. Lags are in samples from each pulse's start."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import minimize_scalar

from rsfsdr.calibration.readings import Take, decibels, matched_energy, profile
from rsfsdr.config import Config
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError

log = logging.getLogger(__name__)

#: No other peak, and no second path within the pulse, may come closer to the echo than this.
CLEARANCE_DB = 10.0
#: The profile's noise is a mean over hundreds of pulses, and stays within this many σ.
_SIGMAS = 8.0
#: The leakage is the first peak of those within this share of the strongest.
_LEAKAGE_SHARE = 0.01


@dataclass(frozen=True)
class Peak:
    lag: int
    #: Energy per pulse, without the noise.
    power: float


def fixed_delays(config: Config) -> tuple[float, float]:
    """The least and the greatest fixed delay that are looked for, in seconds."""
    wave = config.waveform
    if config.origin == "direct":
        return -wave.pulse_width / 2, wave.pulse_width / 2
    return -wave.pri / 8, max(7 * wave.pri / 8, config.window.delay[1])


def find_echo(takes: Sequence[Take], config: Config, known: float) -> tuple[float, float]:
    """The radio's fixed delay in seconds, by the envelope alone, and the noise in one pulse."""
    rate, (least, most) = config.radio.sample_rate, fixed_delays(config)
    width, behind = config.waveform.pulse_width * rate, known * rate
    last = max((known + most) * rate, config.pri_samples)
    if config.dwell is not None:
        last = max(min(take.train.dwell or 0 for take in takes) - width, 1)
    lags = np.arange(math.floor(least * rate), math.ceil(last) + 1)
    powers = profile(takes, lags)
    noise = float(np.quantile(powers[lags >= 0], 0.2))
    pulses = sum(take.train.starts.size for take in takes)
    # An OFDM pulse has grating lobes all over its length.
    reach = math.ceil(width if config.waveform.code == "ofdm" else width / 4)
    tops = powers == maximum_filter1d(powers, 2 * reach + 1, mode="nearest")
    tops &= powers > noise * (1 + _SIGMAS / math.sqrt(pulses)) + 1e-10 * powers.max()
    tops[[0, -1]] = False
    found = [Peak(int(lags[i]), float(powers[i]) - noise) for i in np.flatnonzero(tops)]
    peaks = [peak for peak in found if not _is_repeat(peak, found, config.pri_samples, width)]
    allowed = [peak for peak in peaks if least * rate <= peak.lag - behind <= most * rate]
    if not allowed:
        raise _no_echo(config, least, most)
    if config.origin == "direct":
        echo = _clear_winner(allowed, allowed, config)
    else:
        echo = _pick(peaks, allowed, behind, config)
    best = minimize_scalar(
        lambda shift: -matched_energy(takes, echo.lag + shift),
        bounds=(-1.0, 1.0),
        method="bounded",
        options={"xatol": 1e-4},
    )
    return (echo.lag + float(best.x)) / rate - known, noise


def _is_repeat(peak: Peak, peaks: list[Peak], pri: int, width: float) -> bool:
    """An echo shows again, weaker, whole PRIs away: there some pulses meet their own carrier."""
    return any(
        other.power > 1.3 * peak.power
        and abs(other.lag - peak.lag) > pri / 2
        and abs(math.remainder(other.lag - peak.lag, pri)) < width / 2
        for other in peaks
    )


def _pick(peaks: list[Peak], allowed: list[Peak], behind: float, config: Config) -> Peak:
    """A reflector's distance from the leakage tells it from any stronger echo."""
    rate = config.radio.sample_rate
    width = config.waveform.pulse_width * rate
    strongest, slack = max(peak.power for peak in peaks), 1 + width / 8
    first = next(peak for peak in peaks if peak.power >= _LEAKAGE_SHARE * strongest)
    for peak in allowed:
        if peak is not first and abs(peak.lag - first.lag - behind) <= slack:
            log.info("Taking the first peak for the leakage, and a later one for the reflector.")
            return peak
    echo = _clear_winner(allowed, peaks, config)
    if first.lag < echo.lag - behind - slack:
        raise InputError(
            "The peak is ambiguous: if the strongest were at --range, another would arrive "
            f"{with_prefix((echo.lag - behind - first.lag) / rate, 's', 4)} before range 0; "
            "check --range."
        )
    return echo


def _clear_winner(allowed: list[Peak], rivals: list[Peak], config: Config) -> Peak:
    echo = max(allowed, key=lambda peak: peak.power)
    rival = max((p for p in rivals if p is not echo), key=lambda peak: peak.power, default=None)
    if rival is not None and decibels(echo.power / rival.power) < CLEARANCE_DB:
        one, other = (with_prefix(p.lag / config.radio.sample_rate, "s", 4) for p in (echo, rival))
        raise InputError(
            f"The peak is ambiguous: the one at a delay of {one} has a rival of "
            f"{decibels(rival.power / echo.power):+.1f} dB at {other}, and must be "
            f"{CLEARANCE_DB:.0f} dB clear; check --range, or use a cable or a stronger reflector."
        )
    return echo


def _no_echo(config: Config, least: float, most: float) -> InputError:
    span = " and ".join(with_prefix(delay, "s", 3) for delay in (least, most))
    further = "" if config.origin == "direct" else ", or widen search.range for a longer one"
    return InputError(
        f"The echo is too weak or absent: no peak at --range puts the fixed delay between {span}; "
        f"check the range and the gains{further}."
    )
