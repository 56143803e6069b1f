"""``--maps``: each CPI's map, its still scene and its tracks' pulses, as HDF5 that is netCDF-4."""

import json
import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from rsfsdr.config import Config
from rsfsdr.config.loading import config_to_dict
from rsfsdr.errors import RunError
from rsfsdr.interrupts import signals_held
from rsfsdr.output.sightings import Sightings
from rsfsdr.output.transactions import Transactions
from rsfsdr.results.reports import Report
from rsfsdr.stream.layout import Layout
from rsfsdr.stream.views import Detail, View

log = logging.getLogger(__name__)

VERSION = 1
SUFFIXES = (".h5", ".hdf5", ".nc")
#: Rows wait for so many seconds, or until they are so many bytes.
_PATIENCE, _MOST_WAITING = 0.5, 1 << 22
_CHUNK_BYTES = 1 << 16
#: Each with its dimensions, type, units and meaning. One that has its dimension's name is its axis.
_VARIABLES = {
    "time": (("time",), "f8", "s", "start of the CPI"),
    "range": (("range",), "f8", "m", "range at the start of the CPI"),
    "velocity": (("velocity",), "f8", "m/s", "velocity, positive when receding"),
    "sighting": (("sighting",), "i8", "1", "one track in one CPI"),
    "pulse": (("pulse",), "f8", "s", "start of the pulse within its CPI"),
    "cpi": (("time",), "i8", "1", "number of the CPI"),
    "power_db": (("time", "range", "velocity"), "f4", "dB", "power over the noise"),
    "still_real": (("time", "range"), "f4", "1", "still scene over the noise, real part"),
    "still_imag": (("time", "range"), "f4", "1", "still scene over the noise, imaginary part"),
    "track": (("sighting",), "i8", "1", "id of the track"),
    "track_time": (("sighting",), "f8", "s", "start of the CPI"),
    "track_range": (("sighting",), "f8", "m", "range of the track's detection"),
    "track_velocity": (("sighting",), "f8", "m/s", "velocity of the track's detection"),
    "echo_real": (("sighting", "pulse"), "f4", "1", "echo over the noise, real part"),
    "echo_imag": (("sighting", "pulse"), "f4", "1", "echo over the noise, imaginary part"),
}


class MapsWriter:
    """A viewer of the pipeline, which also takes each report. The first one opens the file."""

    def __init__(self, path: Path, config: Config, force: bool) -> None:
        self._path, self._config, self._force, layout = path, config, force, Layout(config)
        (ranges, velocities), wave = layout.axes, config.train()
        ranges = ranges - layout.offset * config.medium.speed / 2
        self._axes = {"range": ranges, "velocity": velocities, "pulse": wave.starts}
        self._wavelength = config.medium.speed / layout.carrier
        self._sightings, self._seen = Sightings(config), 0
        self._view: View | None = None
        self._waiting: dict[str, list[Any]] = defaultdict(list)
        self._due, self._bytes = 0.0, 4 * ranges.size * (velocities.size + 2)
        self._disk: Transactions | None = None
        self._file: Any = None
        self._failed = False

    def __enter__(self) -> Self:
        rate = self._bytes / self._config.cpi_seconds / 1e6
        log.info("The maps take %g MB for each second of samples.", float(f"{rate:.2g}"))
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if not self._failed and self._waiting:
                self._flush()
        finally:
            with signals_held():
                if self._file is not None:
                    self._file.close()
                if self._disk is not None:
                    self._disk.close()

    def wants_view(self) -> Detail:
        return Detail.STILL

    def show(self, view: View) -> None:
        self._view = view

    def write(self, report: Report) -> None:
        view, self._view = self._view, None
        shape = self._axes["range"].size, self._axes["velocity"].size
        picture = view and view.picture
        power = picture.map.power_db if picture else np.full(shape, np.nan, np.float32)
        if not picture or (still := picture.still) is None:
            still = np.full(shape[0], np.nan * (1 + 1j))
        rows = [
            {"time": report.time_s, "cpi": report.cpi, "power_db": power}
            | {"still_real": still.real, "still_imag": still.imag}
        ]
        for track, found, pulses in self._sightings.of(report, view):
            velocity = np.nan if found.velocity_mps is None else found.velocity_mps
            rows.append(
                {"sighting": self._seen, "track": track, "track_time": report.time_s}
                | {"track_range": found.range_m, "track_velocity": velocity}
                | {"echo_real": pulses.real, "echo_imag": pulses.imag}
            )
            self._seen += 1
        with signals_held():
            for name, value in (pair for row in rows for pair in row.items()):
                self._waiting[name].append(value)
        full = len(self._waiting["time"]) * self._bytes > _MOST_WAITING
        if full or time.monotonic() >= self._due:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting = self._waiting, defaultdict(list)
        with signals_held():
            try:
                if self._disk is None:
                    self._begin()
                for name, rows in waiting.items():
                    values = self._file[name]
                    values.resize(len(values) + len(rows), axis=0)
                    values[-len(rows) :] = rows
                self._commit()
            except OSError as error:
                self._failed = True
                whole = "" if self._due == 0 else " It holds the CPIs before that."
                raise RunError(f"Cannot write {self._path}: {error.strerror}.{whole}") from None
        self._due = time.monotonic() + _PATIENCE

    def _commit(self) -> None:
        assert self._disk is not None
        self._file.flush()
        self._disk.commit()

    def _begin(self) -> None:
        self._disk = Transactions(self._path, self._force)
        self._file = file = h5py.File(self._disk, "w", track_order=True, rdcc_nbytes=0)
        file.attrs.update(
            title=_text("rsfsdr maps"),
            version=VERSION,
            wavelength_m=self._wavelength,
            config=_text(json.dumps(config_to_dict(self._config))),
        )
        for name, (dimensions, kind, units, meaning) in _VARIABLES.items():
            values = _variable(file, name, dimensions, kind, self._axes)
            values.attrs.update(units=_text(units), long_name=_text(meaning))
            if dimensions == (name,):
                values.make_scale(name)
            else:
                for axis, dimension in zip(values.dims, dimensions, strict=True):
                    axis.attach_scale(file[dimension])
        try:
            self._commit()
        except OSError:
            # Not even an empty file has fitted.
            self._disk.close()
            with suppress(OSError):
                self._path.unlink()
            raise


def _variable(
    file: Any, name: str, dimensions: Iterable[str], kind: str, axes: dict[str, Any]
) -> Any:
    if name in axes:
        return file.create_dataset(name, data=axes[name])
    shape = [axes[dimension].size for dimension in list(dimensions)[1:]]
    rows = max(_CHUNK_BYTES // (8 * int(np.prod(shape))) // 8, 1)
    return file.create_dataset(
        name, (0, *shape), kind, maxshape=(None, *shape), chunks=(rows, *shape)
    )


def _text(text: str) -> np.bytes_:
    """As netCDF's own characters."""
    return np.bytes_(text.encode())
