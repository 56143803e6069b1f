"""The choice between sweeps and a recording."""

import os
from typing import TYPE_CHECKING

from rsfsdr.config import Config, Overrides
from rsfsdr.errors import InputError
from rsfsdr.recordings import open_recording
from rsfsdr.stream.chunks import Source
from rsfsdr.sweeps.files import holds_sweeps

if TYPE_CHECKING:
    from rsfsdr.sweeps.source import SweepSource


def open_file(
    path: str | os.PathLike[str],
    config: Config | str | os.PathLike[str] | None = None,
    overrides: Overrides = (),
    *,
    format: str | None = None,
    swap_iq: bool = False,
    channel: int | None = None,
    start_cpi: int = 0,
    background: str | os.PathLike[str] | None = None,
    parameter: str | None = None,
) -> "Source | SweepSource":
    if holds_sweeps(path):
        from rsfsdr.sweeps.source import open_sweeps

        if format is not None or swap_iq or channel is not None:
            raise InputError(f"{path} holds sweeps; --format, --swap-iq and --channel are for IQ.")
        return open_sweeps(path, config, overrides, start_cpi, background, parameter)
    if background is not None or parameter is not None:
        cause = "has no header with a frequency" if os.path.isfile(path) else "is not a file"
        raise InputError(f"--background and --parameter are for sweeps, and {path} {cause}.")
    return open_recording(
        path,
        config,
        overrides,
        format=format,
        swap_iq=swap_iq,
        channel=channel,
        start_cpi=start_cpi,
    )
