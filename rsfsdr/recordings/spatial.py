"""What SigMF's ``spatial`` extension says of the elements, against the config's ``[array]``.

Its X points straight ahead, Y to the left and Z up, so a position on our x axis is −Y.
"""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsfsdr.config import Config, with_overrides
from rsfsdr.config.array import MOST_ELEMENTS
from rsfsdr.recordings.recording import Point, Recording

log = logging.getLogger(__name__)

#: Of the array's length. It is worth 0.06° of azimuth at 45°.
_TOLERANCE = 1e-3


def points_in(fields: Mapping[str, Any]) -> tuple[Point | None, ...]:
    """Of a capture or a collection. The samples are good without them, so none is an error."""
    listed = fields.get("spatial:element_geometry")
    return tuple(map(_point, listed)) if isinstance(listed, list) else ()


def _point(entry: Any) -> Point | None:
    match entry:
        case {"point": [int() | float() as x, int() | float() as y, int() | float() as z]}:
            return (x, y, z) if all(abs(value) <= 1e6 for value in (x, y, z)) else None
    return None


def check_phase_offsets(recording: Recording, config: Config) -> None:
    """Playback subtracts them. One that all channels of a file share is of no account."""
    if not config.array or len(set(next(iter(recording.segments())).phases)) < 2:
        return
    if config.center == 0 and not recording.encoding.complex:
        log.warning("%s holds real samples, so spatial:phase_offset is not used.", recording.name)
    elif config.calibration:
        log.warning(
            "The spatial:phase_offset of %s is subtracted as well as the calibration, which must "
            "then come from such a recording; --set radio.calibration= leaves that out.",
            recording.name,
        )


def with_geometry(recording: Recording, config: Config, channel: int | None) -> Config:
    """Only a collection gives a config its array: any other file is one channel unless asked."""
    name, known = recording.name, len(recording.geometry) == recording.channels
    points = recording.geometry[channel or 0 :][: config.elements if config.array else None]
    if not known or len(points) < 2 or None in points or (channel is not None and not config.array):
        return config
    ahead, left, up = np.array(points, float).T
    positions, slack = (0.0 - left).tolist(), _TOLERANCE * np.ptp(left)
    if max(np.ptp(ahead), np.ptp(up)) > slack or len(set(positions)) < len(positions):
        log.warning(
            "The elements in %s are not side by side on its Y axis, as an azimuth needs.", name
        )
        return config
    setting = f'--set "array.positions={positions[:MOST_ELEMENTS]}"'
    if config.array:
        # The file's origin may be anywhere.
        if len(points) == config.elements and np.ptp(left + config.array.positions) > slack:
            log.warning(
                "%s places its elements otherwise than array.positions, which is used; if the "
                "file is right, %s.",
                *(name, setting),
            )
    elif recording.collection and config.channels == 1 and len(points) <= MOST_ELEMENTS:
        log.warning("array.positions is %s, from %s; the transmitter is at 0.", positions, name)
        return with_overrides(config, {"array.positions": positions})
    else:
        log.warning("%s says where its elements are; for the azimuth, %s.", name, setting)
    return config
