"""Where a config's several channels are, if the file that was named does not state them."""

import logging
import os
import re
from itertools import count, takewhile

from rsfsdr.config import Config
from rsfsdr.errors import InputError
from rsfsdr.recordings.formats import exists, identify
from rsfsdr.recordings.joining import joined
from rsfsdr.recordings.names import numbered_channel
from rsfsdr.recordings.recording import Recording, deinterleaved, regrouped

log = logging.getLogger(__name__)


def lacks_q(recording: Recording, config: Config) -> bool:
    return config.center != 0 and recording.channels == 1 and not recording.encoding.complex


def with_all_channels(
    recording: Recording, path: str | os.PathLike[str], format_: str | None, config: Config
) -> Recording:
    """With the files numbered like it, or as an array's channels in turn if it has no header."""
    paired = config.center != 0 and not recording.encoding.complex
    if config.channels == 1 or recording.channels != 1 + paired:
        return recording
    if match := numbered_channel(os.fspath(path)):
        names = _numbered_like(match, config.channels)
        log.warning("Reading the channels from %s.", ", ".join(names))
        parts = [identify(name, format_) for name in names]
        parts = [deinterleaved(part) if lacks_q(part, config) else part for part in parts]
        return joined(recording.name, parts)
    if recording.headerless and config.array:
        log.warning(
            "%s has no header, so it is taken to hold %d channels, a sample of each in turn.",
            *(recording.name, config.channels),
        )
        return regrouped(recording, config.channels, channels=config.channels)
    return recording


def _numbered_like(match: re.Match[str], needed: int) -> list[str]:
    """The unbroken run of numbers around the file's own, which need not start at 0."""
    stem, digits, ending = match.groups()

    def name(number: int) -> str:
        return f"{stem}{number:0{len(digits) if digits.startswith('0') else 1}}{ending}"

    below = list(takewhile(exists, map(name, range(int(digits) - 1, -1, -1))))
    names = [*below[::-1], *takewhile(exists, map(name, count(int(digits))))]
    if len(names) < needed:
        first = int(digits) - len(below)
        missing = " or ".join(name(n) for n in (first - 1, first + len(names)) if n >= 0)
        raise InputError(
            f"The config needs {needed} channels, and {match[0]} is the file of one, but {missing} "
            "is missing; put it there, or if this file holds them all, take _ch out of its name."
        )
    return names
