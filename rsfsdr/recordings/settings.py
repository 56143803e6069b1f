"""The config of a replay, from the user's and the file's, and whether the stored truth holds."""

import logging
import os
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rsfsdr.config import Config, Overrides, config_from_dict, load_config, with_overrides
from rsfsdr.config.loading import MOST_BYTES, parse_overrides, preset_names
from rsfsdr.config.text import read_text
from rsfsdr.config.units import with_prefix
from rsfsdr.errors import InputError
from rsfsdr.recordings.recording import Recording, Stated

log = logging.getLogger(__name__)

Given = str | os.PathLike[str] | Config | None
_RATE, _CENTER = "radio.sample_rate", "radio.center"
#: A config that finds an echo this much stronger than a hinted centre does was right, in dB.
_CLEARLY_STRONGER = 1.0


def settle(
    recording: Recording,
    centers: Sequence[float],
    given: Given,
    overrides: Overrides,
    strength: Callable[[Config], float],
) -> tuple[Config, bool]:
    """The config to replay with, and whether its scene is the truth.

    ``centers`` are the frequencies of the file's segments, in the order in which they appear.
    ``strength`` is the SNR of the strongest echo that a config finds in the first CPIs, in dB.
    """
    changes = parse_overrides(overrides)
    stored = _stored(recording, needed=given is None)
    if given is None and stored is None:
        log.warning("%s holds no config; using the sdr preset (see --config).", recording.name)
    if given is None:
        given = stored or "sdr"
    config = _load(given, changes, recording.sample_rate)
    rate = recording.sample_rate
    if rate and _RATE not in changes and not rate.agrees(config.radio.sample_rate):
        _object(recording, _RATE, rate, config.radio.sample_rate, "S/s")
    if _CENTER not in changes and config.radio.hopping == "digital":
        preset = isinstance(given, str) and given in preset_names()
        config = _settle_center(recording, centers, config, preset, strength)
    config = _with_radio(recording, config)
    if stored is None:
        return config, False
    return _compare(recording, stored, config)


def _with_radio(recording: Recording, config: Config) -> Config:
    """Whether a radio made the samples is a fact of the recording, whatever config reads it.

    A radio's channels have unknown phases, and the simulator's do not.
    """
    if recording.config is None or config.names_radio != recording.simulated:
        return config
    tables: dict[str, Any] = {}
    for name in ("soapy", "zmq", "audio"):
        with suppress(ValidationError):
            keys = {} if recording.simulated else recording.config.get(name, {})
            tables[name] = getattr(config, name).model_validate(keys)
    return config.model_copy(update=tables)


def _stored(recording: Recording, needed: bool) -> Config | None:
    try:
        return None if recording.config is None else config_from_dict(recording.config)
    except InputError as error:
        fault = f"The config stored in {recording.name} is faulty"
        if needed:
            raise InputError(f"{fault}, so mend it or give --config: {error}") from None
        log.warning("%s, and is passed over: %s", fault, error)
        return None


def _load(
    given: str | os.PathLike[str] | Config, changes: dict[str, Any], rate: Stated | None
) -> Config:
    if isinstance(given, Config):
        return with_overrides(given, changes) if changes else given
    if rate and _RATE not in changes and _leaves_out_rate(Path(given)):
        return load_config(given, {_RATE: rate.value} | changes)
    return load_config(given, changes)


def _leaves_out_rate(path: Path) -> bool:
    try:
        tables = tomllib.loads(read_text(path, MOST_BYTES)) if path.is_file() else None
        return tables is not None and "sample_rate" not in tables.get("radio", {})
    except (ValueError, TypeError, RecursionError):
        return False  # load_config says what is wrong with it


def _settle_center(
    recording: Recording,
    centers: Sequence[float],
    config: Config,
    preset: bool,
    strength: Callable[[Config], float],
) -> Config:
    if len(centers) > 1:
        first, second, *_ = centers
        raise InputError(
            f"{recording.name} moves its centre frequency from {with_prefix(first, 'Hz', 12)} to "
            f"{with_prefix(second, 'Hz', 12)}; pick one, as with --set {_CENTER}={first:.15g}."
        )
    stated = Stated(centers[0]) if centers else recording.center
    if stated is None or stated.agrees(config.center):
        return config
    tuned = None
    if not config.radio.states_center and not (preset and stated.binding):
        with suppress(InputError):
            tuned = with_overrides(config, {_CENTER: stated.value})
    if tuned is None or (
        not stated.binding and strength(config) > strength(tuned) + _CLEARLY_STRONGER
    ):
        _object(recording, _CENTER, stated, config.center, "Hz")
        return config
    log.warning("%s is %s, from %s.", _CENTER, with_prefix(stated.value, "Hz", 12), recording.name)
    return tuned


def _object(recording: Recording, key: str, stated: Stated, configured: float, unit: str) -> None:
    """A contradiction stops the replay, unless the file's value is only a hint."""
    both = (
        f"{recording.name} gives {key} as {with_prefix(stated.value, unit, 12)} but the config has "
        f"{with_prefix(configured, unit, 12)}"
    )
    if stated.binding:
        raise InputError(
            f"{both}; say which is right, with --set {key}={stated.value:.15g} "
            f"or --set {key}={configured:.15g}."
        )
    log.warning("%s, which is used; if the file is right, --set %s=%.15g.", both, key, stated.value)


def _compare(recording: Recording, stored: Config, config: Config) -> tuple[Config, bool]:
    """The truth belongs to the samples: no override moves it, and some make it meaningless."""
    if config.waveform != stored.waveform:
        log.warning("%s was recorded with another [waveform].", recording.name)
    if stored.array and config.array and config.array != stored.array:
        log.warning("%s was recorded with another [array].", recording.name)
    if stored.calibration and not config.calibration:
        log.warning("The calibration that %s was recorded with is not in use.", recording.name)
    if not recording.simulated:
        return config, False
    if _geometry(config) != _geometry(stored):
        log.warning(
            "The truth in %s does not hold for this [waveform], [radio], [medium] or [array], "
            "so no errors are reported.",
            recording.name,
        )
        return config, False
    return config.model_copy(update={"scene": stored.scene, "link": stored.link}), True


def _geometry(config: Config) -> tuple[object, ...]:
    radio = config.radio
    rates = config.center, radio.sample_rate
    return config.waveform, config.medium, config.array, rates, radio.hopping
