"""From a source to a calibration, or to the reason why its echo cannot give one."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from rsfsdr.calibration.checkup import Checkup
from rsfsdr.calibration.collection import collect
from rsfsdr.calibration.known_echo import CLEARANCE_DB, find_echo
from rsfsdr.calibration.readings import (
    Readings,
    Take,
    decibels,
    quiet_power,
    read,
)
from rsfsdr.calibration.response import Response, fit_response
from rsfsdr.config import Config
from rsfsdr.config.calibration import Calibration
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.stream.chunks import Source

#: Each gain must stand this far above its own error: about 0.35 dB and 2.3° (one σ).
LEAST_SNR_DB = 25.0
#: The scatter needs this many pulses beyond those that the fit uses up.
_SPARE_PULSES = 16
#: The share of the echo's power that may change from pulse to pulse, or miss the pulse's shape.
_MOST_UNSTEADY, _MOST_MISSHAPEN = 0.1, 0.25


@dataclass(frozen=True)
class Measurement:
    calibration: Calibration
    cpis: int
    #: Of all CPIs together, against the scatter of the pulses. The calibration's own error is
    #: that of one estimate at this SNR.
    snr_db: float
    #: Half the swing across the band, without the slope that a delay gives the phase.
    ripple_db: float
    ripple_deg: float


def measure(
    source: Source,
    range_: float = 0.0,
    cpis: int | None = None,
    stop: threading.Event | None = None,
    checkup: Checkup | None = None,
) -> Measurement:
    """Calibrate on the still echo at ``range_`` metres. A calibration in the config is ignored."""
    config = source.config.model_copy(update={"calibration": None})
    known, envelope = _known_delay(config, range_), config.train().envelope
    checkup = checkup or Checkup(config)
    # An array's channels can be calibrated on such a reflector, so its samples are still wanted.
    if config.array is None:
        _require_clear_of_direct_path(config, range_)
    takes = collect(replace(source, config=config), known, cpis, stop or threading.Event(), checkup)
    _require_clear_of_direct_path(config, range_)
    fixed, noise = find_echo(takes, config, known)
    readings = read(takes, fixed, known)
    _require_every_carrier(readings, config, len(takes))
    response = fit_response(readings)
    main = response.main_delay(envelope)
    if config.radio.hopping == "digital":
        # Under a fixed LO, a phase that slopes across the band is a delay, and a sharper measure
        # of it than the envelope. A retuned LO leaves the two unrelated.
        fixed, main = fixed + main, 0.0
        readings = read(takes, fixed, known)
        response = fit_response(readings)
    checkup.examine("Reflector" if range_ else "Leakage or cable", takes[0], readings, response)
    _require_steady(response, readings, noise, takes[0])
    _require_strong(response, len(takes))
    # A coherent synthesiser's phases repeat, but need not follow the frequency smoothly.
    if config.radio.hopping == "digital" or config.origin != "start":
        _require_one_path(response, main, known, config)
    flat = response.gains * response.path(main).conj()
    turn = np.exp(-1j * np.angle(flat.sum()))
    gain_db = 10 * np.log10(np.abs(response.gains) ** 2 / response.power)
    calibration = Calibration(
        sample_rate=config.radio.sample_rate,
        center=config.center,
        hopping=config.radio.hopping,
        origin=config.origin,
        delay=fixed,
        carriers=tuple(response.carriers.tolist()),
        gain_db=tuple(gain_db.round(5).tolist()),
        phase_deg=tuple(np.degrees(np.angle(response.gains * turn)).round(4).tolist()),
        made_on="reflector" if range_ else "direct",
        delay_std=response.delay_std,
    )
    return Measurement(
        calibration,
        len(takes),
        decibels(response.power * readings.amplitudes.size / response.scatter),
        float(np.ptp(gain_db)) / 2,
        float(np.degrees(np.ptp(np.angle(flat * turn)))) / 2,
    )


def _known_delay(config: Config, range_: float) -> float:
    speed, width, rate = config.medium.speed, config.waveform.pulse_width, config.radio.sample_rate
    if config.dwell is None:
        farthest = speed / 2 * config.cpi_seconds / 2
    else:
        farthest = speed / 2 * (config.dwell / rate - width)
    if not 0 <= range_ <= farthest:
        raise InputError(f"--range is {range_:g}; it must be from 0 to {farthest:.4g} metres.")
    return 2 * range_ / speed


def _require_clear_of_direct_path(config: Config, range_: float) -> None:
    nearest = config.medium.speed * config.waveform.pulse_width / 2
    if config.origin == "direct" and 0 < range_ < nearest:
        raise InputError(
            f"A reflector at --range {range_:g} overlaps the direct path; move it beyond "
            f"{nearest:.4g} m, or leave out --range to calibrate on the direct path."
        )


def _require_every_carrier(readings: Readings, config: Config, cpis: int) -> None:
    missing = np.setdiff1d(config.carriers, readings.carriers)
    if missing.size:
        raise InputError(
            f"No pulse at {with_prefix(missing[0], 'Hz', 10)} was heard whole in {cpis} CPIs; "
            "raise --cpis, or waveform.code_period if the codes leave that carrier out."
        )
    if readings.amplitudes.size < config.carriers.size + cpis + _SPARE_PULSES:
        raise InputError(f"{cpis} CPIs hold too few pulses to check the gains; raise --cpis.")


def _require_steady(response: Response, readings: Readings, noise: float, take: Take) -> None:
    """``noise`` is the matched filter's power in one pulse, away from any echo."""
    each = np.sum(np.abs(take.train.pulses(0.0, 1.0)[1][0]) ** 2) / take.train.carriers.shape[1]
    if response.scatter - 3 * noise / each > _MOST_UNSTEADY * response.power:
        raise InputError(
            "The echo changes from pulse to pulse, so its peak is ambiguous; the reflector must "
            "stand still, and radio.sync and radio.phase_reference must suit the radio."
        )
    # A real echo is the sum of the replica and its mirror image, which is left over.
    mirror = readings.fitted * take.real
    if readings.left - mirror - 1.5 * quiet_power(take) > _MOST_MISSHAPEN * readings.fitted:
        raise InputError(
            "The peak is ambiguous: it does not have the pulse's shape; check that [waveform] is "
            "what was sent, and that no other echo lies within a pulse length."
        )


def _require_strong(response: Response, cpis: int) -> None:
    ratios = np.abs(response.gains) ** 2 / response.variances
    worst = decibels(float(ratios.min()))
    if worst < LEAST_SNR_DB:
        carrier = with_prefix(response.carriers[ratios.argmin()], "Hz", 10)
        raise InputError(
            f"The echo is too weak: {cpis} CPIs give {worst:.1f} dB at {carrier}, and every "
            f"carrier needs {LEAST_SNR_DB:.0f} dB; use a stronger echo, or raise --cpis."
        )


def _require_one_path(response: Response, main: float, known: float, config: Config) -> None:
    """A second path within the pulse would be saved as ripple, and haunt every later echo."""
    (first,) = response.amplitudes(response.gains, np.array([main]))
    rest = response.gains - first * response.path(main)
    delays = response.delays(config.waveform.pulse_width)
    powers = np.abs(response.amplitudes(rest, main + delays) / first) ** 2
    second = decibels(float(powers.max()))
    if second > -CLEARANCE_DB:
        raise InputError(
            f"The peak is ambiguous: a second path of {second:+.1f} dB overlaps it, and must be "
            f"{CLEARANCE_DB:.0f} dB weaker; use a cable, or keep other echoes and the leakage a "
            "pulse length away."
        )
    cell = 1 / max(float(np.ptp(response.carriers)), 1 / config.waveform.pulse_width)
    if not cell < known < config.waveform.pulse_width:
        return
    # Ripple puts a pair of paths either side of the main one, but a reflector is only behind it.
    behind, ahead = np.abs(response.amplitudes(rest, main + np.array([known, -known]))) ** 2
    level = max(ahead, float(np.median(powers)) * abs(first) ** 2)
    if behind > 10 * level and behind > 20 * response.variances.mean() / rest.size:
        raise InputError(
            "The peak is ambiguous: it looks like the leakage, with the reflector "
            f"{decibels(abs(first) ** 2 / behind):.0f} dB weaker behind it; move the reflector "
            f"beyond {config.medium.speed * config.waveform.pulse_width / 2:.4g} m, or use a cable."
        )
