"""Loading PortAudio, and choosing the devices that a config names."""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

from rsfsdr.errors import InputError, RunError, missing_extra

Direction = Literal["input", "output"]
_USUAL_RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 176400, 192000, 384000)
_VERBS = {"input": "record", "output": "play"}


@dataclass(frozen=True)
class Port:
    """One direction of a device."""

    number: int
    name: str
    #: How many channels to open, and the one that is used.
    channels: int
    channel: int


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


def choose(library: ModuleType, name: str, direction: Direction, channel: int, rate: float) -> Port:
    device = _find(library, name, direction)
    number, title, most = device["index"], device["name"], device[f"max_{direction}_channels"]
    if channel >= most:
        raise InputError(
            f"{title!r} has no {direction} channel {channel}; set audio.{direction}_channel to "
            f"{most - 1} or less."
        )
    # A lone channel would be played by both loudspeakers, or mixed from both microphones, and
    # each pair of them would give an echo of its own.
    port = Port(number, title, min(max(channel + 1, 2), most), channel)
    if problem := _problem(library, port, direction, rate):
        rates = [str(r) for r in _USUAL_RATES if not _problem(library, port, direction, r)]
        if not rates:
            raise RunError(f"{title!r} cannot {_VERBS[direction]} ({problem}); is it in use?")
        raise InputError(
            f"{title!r} cannot {_VERBS[direction]} at {rate:.10g} S/s; set radio.sample_rate to "
            f"one of {', '.join(rates)}."
        )
    return port


def _problem(library: ModuleType, port: Port, direction: Direction, rate: float) -> str | None:
    check = getattr(library, f"check_{direction}_settings")
    try:
        check(port.number, port.channels, "float32", samplerate=rate)
    except library.PortAudioError as error:
        return str(error.args[0])
    return None


def _find(library: ModuleType, name: str, direction: Direction) -> Any:
    able = [one for one in library.query_devices() if one[f"max_{direction}_channels"]]
    verb, wanted = _VERBS[direction], name.casefold()
    if not able:
        raise InputError(
            f"No sound device can {verb}; plug one in, or leave out --audio to use the simulator."
        )
    if wanted == "default":
        found = [one for one in able if one["index"] == library.default.device[direction]]
    elif name.isdecimal():
        found = [one for one in able if str(one["index"]) == name]
    else:
        found = [one for one in able if one["name"].casefold() == wanted]
        found = found or [one for one in able if wanted in one["name"].casefold()]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{one['index']} ({one['name']})" for one in found or able)
    key = "--audio" if direction == "input" else "audio.output_device"
    count = "Several sound devices that" if found else "No sound device that"
    raise InputError(
        f"{count} can {verb} {'match' if found else 'matches'} {name!r}; give {key} the number or "
        f"name of one of these: {listed}."
    )
