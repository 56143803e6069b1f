"""Loading PortAudio, and choosing the devices that a config names."""

import importlib
import logging
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

from rsfsdr.config import Config
from rsfsdr.errors import InputError, RunError, missing_extra
from rsfsdr.radios.audio import systems

log = logging.getLogger(__name__)

Direction = Literal["input", "output"]
_USUAL_RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 176400, 192000, 384000)
_VERBS = {"input": "record", "output": "play"}


@dataclass(frozen=True)
class Port:
    """One direction of a device."""

    number: int
    name: str
    #: How many channels to open, and those that are used.
    channels: int
    used: range
    #: For its host API, as sounddevice takes them.
    settings: Any = None

    def open(self, library: ModuleType, direction: Direction, rate: float, **options: Any) -> Any:
        return getattr(library, f"Raw{direction.title()}Stream")(
            samplerate=rate,
            device=self.number,
            channels=self.channels,
            dtype="float32",
            extra_settings=self.settings,
            **options,
        )


def load_sounddevice() -> ModuleType:
    try:
        return importlib.import_module("sounddevice")
    except ImportError:
        raise missing_extra("A sound card needs sounddevice", "audio", "sounddevice") from None
    except OSError:
        raise InputError(
            "The PortAudio library is missing; install it with `sudo apt install libportaudio2`, "
            "`sudo dnf install portaudio` or `brew install portaudio`."
        ) from None
    except Exception as error:
        # The module starts PortAudio as it loads, so its own class of errors is out of reach.
        raise RunError(f"PortAudio does not start ({error}).") from None


def choose(library: ModuleType, config: Config) -> tuple[Port, Port]:
    """The microphone and the loudspeaker."""
    audio, name = config.audio, config.audio.device or "default"
    microphone = _find(library, name, "input")
    if audio.output_device is not None:
        speaker = _find(library, audio.output_device, "output")
    elif len(namesakes := _matches(library, name, "output")) == 1:
        [speaker] = namesakes
    elif microphone["max_output_channels"]:
        speaker = microphone
    else:
        speaker = _find(library, "default", "output")
    with systems.using_streams():
        return (
            _port(library, microphone, "input", audio.input_channel, config),
            _port(library, speaker, "output", audio.output_channel, config),
        )


def _port(
    library: ModuleType, device: Any, direction: Direction, channel: int, config: Config
) -> Port:
    title, most, verb = device["name"], device[f"max_{direction}_channels"], _VERBS[direction]
    if channel >= most:
        raise InputError(
            f"{title!r} has no {direction} channel {channel}; set audio.{direction}_channel to "
            f"{most - 1} or less."
        )
    used = range(channel, channel + (config.elements if direction == "input" else 1))
    if used.stop > most:
        raise _too_few_microphones(title, most, used)
    ways, rate = _ways(library, device, direction, used), config.radio.sample_rate
    for port in ways:
        if not (problem := _problem(library, port, direction, rate)):
            _warn_if_narrow(library, device, config)
            return port
    rates = [r for r in _USUAL_RATES if not all(_problem(library, w, direction, r) for w in ways)]
    if not rates:
        advice = systems.permission_advice() if direction == "input" else ""
        raise RunError(f"{title!r} cannot {verb} ({problem}); is it in use?{advice}")
    raise InputError(
        f"{title!r} cannot {verb} at {rate:.10g} S/s; set radio.sample_rate to one of "
        f"{', '.join(map(str, rates))}."
    )


def _too_few_microphones(title: str, most: int, used: range) -> InputError:
    if len(used) <= most:
        remedy = f"set audio.input_channel to {most - len(used)} or less"
    elif most > 1:
        remedy = f"list {most} places, or name a device with more"
    else:
        remedy = "name a device that gives each microphone a channel, or leave out [array]"
    return InputError(
        f"array.positions needs the input channels {used[0]} to {used[-1]}, but {title!r} has "
        f"{most}; {remedy}."
    )


def _ways(library: ModuleType, device: Any, direction: Direction, used: range) -> list[Port]:
    """Of opening a device, the best first.

    A lone channel would be played by both loudspeakers, or mixed from both microphones, and each
    pair of them would give an echo of its own. An array may open only with all its channels, and
    WASAPI would mix them into fewer.
    """
    most = device[f"max_{direction}_channels"]
    ways = [(min(max(used.stop, 2), most), None), (most, None)]
    if _host(library, device) == systems.WASAPI:
        # An exclusive loudspeaker might not heed the system's volume.
        modes = (True, False) if direction == "input" else (False,)
        ways = [(most, systems.wasapi_settings(library, exclusive)) for exclusive in modes]
    number, title = device["index"], device["name"]
    return [Port(number, title, count, used, how) for count, how in dict.fromkeys(ways)]


def _problem(library: ModuleType, port: Port, direction: Direction, rate: float) -> str | None:
    check = getattr(library, f"check_{direction}_settings")
    try:
        check(port.number, port.channels, "float32", port.settings, rate)
        if port.settings is not None:
            # WASAPI's check knows neither of permission, nor of another program's claim.
            port.open(library, direction, rate, callback=lambda *_: None).close()
    except library.PortAudioError as error:
        return str(error.args[0])
    return None


def _warn_if_narrow(library: ModuleType, device: Any, config: Config) -> None:
    own, highest = device["default_samplerate"], float(config.train().carriers.max())
    if _host(library, device) in systems.RESAMPLING and own / 2 < highest:
        log.warning(
            "%r runs at %g S/s, so it loses the pulses above %g Hz. Raise its rate in the system's "
            "sound settings, or name another device; a headset will not do.",
            *(device["name"], own, own / 2),
        )


def _host(library: ModuleType, device: Any) -> str:
    return str(library.query_hostapis(device["hostapi"])["name"])


def _able(library: ModuleType, direction: Direction) -> list[Any]:
    return [one for one in library.query_devices() if one[f"max_{direction}_channels"]]


def _preferred(library: ModuleType, devices: list[Any]) -> list[Any]:
    return [one for one in devices if _host(library, one) == systems.WASAPI] or devices


def _matches(library: ModuleType, name: str, direction: Direction) -> list[Any]:
    able, wanted = _able(library, direction), name.casefold()
    if name.isdecimal():
        return [one for one in able if str(one["index"]) == name]
    if wanted == "default":
        defaults = [library.default.device[direction]] + [
            host[f"default_{direction}_device"]
            for host in library.query_hostapis()
            if host["name"] == systems.WASAPI
        ]
        return _preferred(library, [one for one in able if one["index"] in defaults])
    # MME cuts names short, so one of its names may be whole there and a part under WASAPI.
    found = _preferred(library, [one for one in able if wanted in one["name"].casefold()])
    return [one for one in found if one["name"].casefold() == wanted] or found


def _find(library: ModuleType, name: str, direction: Direction) -> Any:
    able, verb = _able(library, direction), _VERBS[direction]
    if not able:
        raise InputError(
            f"No sound device can {verb}; plug one in, or leave out --audio to use the simulator."
        )
    if len(found := _matches(library, name, direction)) == 1:
        return found[0]
    shown = found or _preferred(library, able)
    several = len({one["hostapi"] for one in shown}) > 1
    listed = ", ".join(
        f"{one['index']} ({one['name']}{f', {_host(library, one)}' * several})" for one in shown
    )
    key = "--audio" if direction == "input" else "audio.output_device"
    count = "Several sound devices that" if found else "No sound device that"
    raise InputError(
        f"{count} can {verb} {'match' if found else 'matches'} {name!r}; give {key} the number or "
        f"name of one of these: {listed}."
    )
