"""What a results file holds so far, in either format, for a run that goes on with it."""

import json
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

from rsfsdr.errors import InputError
from rsfsdr.output.readers import LONGEST_LINE

_Line = tuple[str, int]


class Found(NamedTuple):
    range_m: float
    range_std: float
    snr_db: float
    track: int | None


class Written(NamedTuple):
    """As much of a report as both formats have, and as tells it from another."""

    cpi: int
    start: int
    status: str
    sensitivity_db: float | None
    found: tuple[Found, ...]
    #: Each watched range, and its displacement.
    watched: tuple[tuple[float, float | None], ...]
    #: The byte of the file after it.
    end: int = 0

    @classmethod
    def of(cls, fields: dict[str, Any], end: int = 0) -> "Written":
        """From a line of JSON."""
        found = (
            _found(one["range_m"], one["crlb_std"]["range_m"], one["snr_db"], one.get("track"))
            for one in fields["detections"]
        )
        watched = ((one["range_m"], one["displacement_m"]) for one in fields.get("watched", ()))
        where = int(fields["cpi"]), int(fields["start_sample"]), fields["status"]
        return cls(*where, _number(fields.get("sensitivity_db")), (*found,), (*watched,), end)


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def written(path: Path) -> Iterator[Written]:
    """Without a torn last line. In CSV, the last report may still lack whole rows."""
    begins, parse = (b"cpi,start_sample,", _rows) if is_csv(path) else (b'{"version"', _objects)
    try:
        with path.open("rb") as file:
            if not begins.startswith(file.peek()[: len(begins)].rstrip(b"\0")):
                raise ValueError
            yield from parse(_whole_lines(iter(partial(file.readline, LONGEST_LINE), b"")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path} does not hold results as --out writes them, so --resume cannot go on with "
            "it; name another file."
        ) from None


def _whole_lines(lines: Iterable[bytes]) -> Iterator[_Line]:
    end = 0
    for line in lines:
        end += len(line)
        if line.endswith(b"\n"):
            yield line.decode().rstrip("\r\n"), end


def _objects(lines: Iterator[_Line]) -> Iterator[Written]:
    return (Written.of(json.loads(line), end) for line, end in lines)


def _rows(lines: Iterator[_Line]) -> Iterator[Written]:
    names = next(lines, ("", 0))[0].split(",")
    ranges = [name for name in names if name.startswith("watched_") and name.endswith("_range_m")]
    rows = ((dict(zip(names, line.split(","), strict=True)), end) for line, end in lines)
    for cpi, group in groupby(rows, lambda row: int(row[0]["cpi"])):
        (first, end), found = (head := next(group)), []
        for row, end in chain([head], group):  # noqa: B007 - the last row's end is the report's
            if row["detection"]:
                cells = (row[name] for name in ("range_m", "crlb_std_range_m", "snr_db", "track"))
                found.append(_found(*cells))
        watched = (
            (float(first[name]), _number(first[name.replace("range", "displacement")]))
            for name in ranges
        )
        where = cpi, int(first["start_sample"]), first["status"]
        yield Written(*where, _number(first["sensitivity_db"]), (*found,), (*watched,), end)


def _found(range_m: Any, std: Any, snr_db: Any, track: Any) -> Found:
    numbers = (_number(one) or 0.0 for one in (range_m, std, snr_db))
    return Found(next(numbers), next(numbers), next(numbers), int(track) if track else None)


def _number(value: Any) -> float | None:
    """Files hold no NaN or infinity, but null or an empty cell."""
    return None if value in (None, "") or not abs(float(value)) < float("inf") else float(value)
