"""Writing reports as JSON Lines or CSV."""

import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path

from pydantic_core import to_json

from rsfsdr.errors import RunError
from rsfsdr.output.destinations import check_destination, is_device
from rsfsdr.results.reports import Quantities, Report, Spread, Track

_QUANTITIES = ("delay_s", "stretch", "range_m", "velocity_mps")
_MOTION = ("range_m", "velocity_mps", "acceleration_mps2")
_DISPLACEMENT = ("displacement_m", "displacement_std_m", "displacement_since_s")
CSV_COLUMNS = (
    *("cpi", "start_sample", "time_s", "status", "warnings", "detection"),
    *_QUANTITIES,
    *("snr_db", "p_wrong_peak"),
    *(f"crlb_std_{name}" for name in _QUANTITIES),
    *("crlb_correlation", "detection_warnings"),
    *(f"error_{name}" for name in _QUANTITIES),
    *("origin_std_m", "acceleration_mps2", "acceleration_std_mps2", "track"),
    *(f"track_{name}" for name in _MOTION),
    *(f"track_std_{name}" for name in _MOTION),
    "sensitivity_db",
    *(f"{owner}spread_{name}" for owner in ("", "track_") for name in _MOTION[:2]),
    "phase_rad",
    *(f"track_{name}" for name in _DISPLACEMENT),
)
#: A detection's and its track's. They follow the watched ranges, whose columns keep their places.
_AZIMUTH = ("azimuth_deg", "azimuth_std_deg", "azimuth_error_deg")
_PLACE = ("azimuth_deg", "azimuth_std_deg", "x_m", "y_m")
_LAST = (*_AZIMUTH, *(f"track_{name}" for name in _PLACE))
#: The columns from a CPI's warnings to its ``origin_std_m``, and those after that.
_BEFORE_ORIGIN = CSV_COLUMNS.index("origin_std_m") - CSV_COLUMNS.index("warnings")
_AFTER_ORIGIN = CSV_COLUMNS.index("sensitivity_db") - CSV_COLUMNS.index("origin_std_m")
_AFTER_SENSITIVITY = len(CSV_COLUMNS) - 1 - CSV_COLUMNS.index("sensitivity_db")
_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv")
#: How long lines may wait when they come as fast as a file can be read.
BATCH_SECONDS = 0.2


def json_line(report: Report) -> str:
    """Strict JSON, in which NaN and infinity are null. Five times as fast as ``json.dumps``."""
    return to_json(report.to_dict(), inf_nan_mode="null").decode() + "\n"


def csv_header(first: Report | None) -> str:
    """Each watched range adds its own columns."""
    watched = enumerate(first.watched if first else ())
    more = [f"watched_{n}_{name}" for n, one in watched for name in vars(one)]
    return ",".join([*CSV_COLUMNS, *more, *_LAST]) + "\n"


def csv_rows(report: Report) -> str:
    """One row per detection, or one for a CPI without any."""
    head = (
        f"{report.cpi},{report.start_sample},{report.time_s},{report.status},"
        f"{' '.join(report.warnings)}"
    )
    origin, tracks = _cells(report.origin_std_m), {track.id: track for track in report.tracks}
    sensitivity = _cells(report.sensitivity_db)
    watched = "".join(f",{_cells(*vars(one).values())}" for one in report.watched)
    owners = [None if d.track is None else tracks.get(d.track) for d in report.detections]
    rows = [
        f"{head},{n},{_cells(d.delay_s, d.stretch, d.range_m, d.velocity_mps)},"
        f"{_cells(d.snr_db, d.p_wrong_peak)},{_quantity_cells(d.crlb_std)},"
        f"{_cells(d.crlb_correlation)},{' '.join(d.warnings)},{_quantity_cells(d.error)},"
        f"{origin},{_cells(d.acceleration_mps2, d.acceleration_std_mps2, d.track)},"
        f"{_track_cells(track)},{sensitivity},"
        f"{_spread_cells(d.spread)},{_spread_cells(track.spread if track else None)},"
        f"{_cells(d.phase_rad, *(getattr(track, name, None) for name in _DISPLACEMENT))}{watched},"
        f"{_cells(*(getattr(d, name) for name in _AZIMUTH))},"
        f"{_cells(*(getattr(track, name, None) for name in _PLACE))}\n"
        for n, (d, track) in enumerate(zip(report.detections, owners, strict=True))
    ]
    blank = f"{head}{',' * _BEFORE_ORIGIN}{origin}{',' * _AFTER_ORIGIN}{sensitivity}"
    return "".join(rows) or f"{blank}{',' * _AFTER_SENSITIVITY}{watched}{',' * len(_LAST)}\n"


def _cells(*values: float | None) -> str:
    return to_json(values, inf_nan_mode="null").decode()[1:-1].replace("null", "")


def _quantity_cells(values: Quantities | None) -> str:
    if values is None:
        return ",,,"
    return _cells(values.delay_s, values.stretch, values.range_m, values.velocity_mps)


def _spread_cells(spread: Spread | None) -> str:
    return "," if spread is None else _cells(spread.range_m, spread.velocity_mps)


def _track_cells(track: Track | None) -> str:
    if track is None:
        return ",,,,,"
    return _cells(*(getattr(part, name) for part in (track, track.std) for name in _MOTION))


def check_results_file(path: Path, force: bool, inputs: Iterable[str | None] = ()) -> None:
    if not is_device(path):
        check_destination(path, force, _SUFFIXES, inputs)


class LineWriter:
    """Whole lines to a file, or to standard output if ``path`` is None.

    The file is opened by the first flush, so a run that is refused leaves it as it was. The
    lines follow the first ``kept`` bytes of the file, which then hold the header.
    """

    def __init__(
        self,
        path: Path | None,
        lines_of: Callable[[Report], str],
        header: str | Callable[[Report | None], str] = "",
        *,
        force: bool = False,
        batched: bool = False,
        kept: int = 0,
    ) -> None:
        self._path, self._lines_of, self._header = path, lines_of, "" if kept else header
        self._force = force
        self._patience = BATCH_SECONDS if batched else 0.0
        self._due = 0.0
        self._waiting: list[str] = []
        self._file: FileIO | None = None
        self._size = kept

    def write(self, report: Report) -> None:
        if callable(self._header):
            self._header = self._header(report)
        self._waiting.append(self._lines_of(report))
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._patience
            self._flush()

    def __enter__(self) -> "LineWriter":
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        try:
            if self._waiting or failure is None:
                self._flush()
        finally:
            if self._file is not None:
                self._file.close()

    def _flush(self) -> None:
        header = self._header(None) if callable(self._header) else self._header
        text = header + "".join(self._waiting)
        self._header, self._waiting = "", []
        try:
            if self._path is None:
                sys.stdout.write(text)
                sys.stdout.flush()
            else:
                self._append(self._path, text.encode())
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                raise
            name = self._path or "standard output"
            raise RunError(f"Cannot write {name}: {error.strerror}.") from None

    def _append(self, path: Path, data: bytes) -> None:
        if self._file is None and self._size:
            self._file = FileIO(path, "r+")
            self._file.seek(self._file.truncate(self._size))
        elif self._file is None:
            self._file = FileIO(path, "w" if self._force or is_device(path) else "x")
        done = 0
        try:
            while done < len(data):
                done += self._file.write(data[done:])
        except OSError:
            # Half a number would read as another number.
            with suppress(OSError):
                self._file.truncate(self._size + data.rfind(b"\n", 0, done) + 1)
            raise
        self._size += done


def results_writer(
    out: str | Path, *, force: bool = False, batched: bool = False, kept: int = 0
) -> LineWriter:
    """CSV for a name that ends in .csv, and otherwise JSON Lines; "-" is standard output."""
    path = None if out == "-" else Path(out)
    if path is not None and path.suffix.lower() == ".csv":
        return LineWriter(path, csv_rows, csv_header, force=force, batched=batched, kept=kept)
    return LineWriter(path, json_line, force=force, batched=batched, kept=kept)
