"""The rows of numbers in a text file, apart from its header, however it was saved."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rsfsdr.config.array import MOST_ELEMENTS
from rsfsdr.errors import InputError
from rsfsdr.recordings.containers import HEAD_BYTES, as_text, text_encoding

_BLOCK_ROWS = 16384
_LONGEST_LINE = 4096
#: A row's number, its time, and I and Q of each element and of a reference.
_MOST_COLUMNS = 2 + 2 * (MOST_ELEMENTS + 1)
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
#: An empty line or a comment, but not a spreadsheet's error, such as #N/A or #DIV/0!.
_NO_ROW = re.compile(r"\s*($|#(?!N/A|[A-Z/0]+[!?]))")
_TIME_NAME = r"(t|time|seconds?)(\W.*|_\w+)?"
#: What is left of a sample's cell, as against the name of a setting.
_SPOILT = r"|\?|#.*|n/?a|null|none|-+|(.*\W)?\d[\d.]*"
#: In quotes among commas, 1,234 could be either number, and stays unread. Others are decimals.
_QUOTED_COMMA, _THOUSANDS = r'"([-+ \d]*\d),(\d[^",]*)"', r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*"


@dataclass(frozen=True)
class Table:
    """Which fields of a line are its numbers. Others may be empty, or hold a scope's settings."""

    #: None stands for blanks. With any but the comma, a comma is a decimal point.
    delimiter: str | None
    columns: tuple[int, ...] = ()

    def fields(self, line: str) -> list[str]:
        return self._plain(line).split(self.delimiter)

    def numeric(self, line: str) -> tuple[int, ...]:
        pattern = rf"\s*({NUMBER}|[-+]?(nan|inf))\s*"
        return tuple(n for n, f in enumerate(self.fields(line)) if re.fullmatch(pattern, f, re.I))

    def is_row(self, line: str) -> bool:
        return set(self.columns) <= set(self.numeric(line))

    def is_spoilt_row(self, line: str) -> bool:
        """Taking one for a header would move sample 0, and so every range."""
        fields, numeric = self.fields(line), self.numeric(line)
        others = [field.strip() for n, field in enumerate(fields) if n not in numeric]
        spoilt = all(re.fullmatch(_SPOILT, field, re.I) for field in others)
        return spoilt and len(fields) > max(self.columns) and bool({*numeric} & {*self.columns})

    def is_overlong(self, line: str) -> bool:
        """As where two rows have run together."""
        return max(self.columns) + 1 in self.numeric(line)

    def parse(self, lines: Sequence[str]) -> NDArray[np.float64]:
        plain = list(map(self._plain, lines))
        rows = np.loadtxt(plain, delimiter=self.delimiter, usecols=self.columns, ndmin=2)
        ragged = len({len(line.split(self.delimiter)) for line in plain}) > 1
        if len(rows) < len(lines) or (ragged and any(map(self.is_overlong, lines))):
            raise ValueError("not a row for each line")
        return rows

    def _plain(self, line: str) -> str:
        if not line.isascii():
            line = unicodedata.normalize("NFKC", line).replace("\N{MINUS SIGN}", "-")
        if self.delimiter != ",":
            line = line.replace(",", ".")
        elif '"' in line:
            line = re.sub(_QUOTED_COMMA, _unquoted, line)
        return line.replace('"', "")


def _unquoted(match: re.Match[str]) -> str:
    if re.fullmatch(_THOUSANDS, match[0].strip('"')):
        return "?"
    return f"{match[1]}{'' if '.' in match[2] else '.'}{match[2]}"


def layout(path: Path, head: bytes) -> tuple[Table, list[str]]:
    """The table, from a line well inside it, and the lines before its first row."""
    lines = re.split(r"\r\n|\r|\n", as_text(head))[: -1 if len(head) == HEAD_BYTES else None]
    filled = [line for line in lines if line.strip()] or [""]
    line = filled[len(filled) * 3 // 4]
    delimiter = next((mark for mark in ";\t," if mark in line), None)
    if delimiter == "\t" and re.search(r",\s", line):
        delimiter = ","
    table = Table(delimiter, Table(delimiter).numeric(line))
    wordy = any(
        field.strip() for n, field in enumerate(table.fields(line)) if n not in table.columns
    )
    if wordy or not 0 < len(table.columns) <= _MOST_COLUMNS:
        raise InputError(
            f"{path} is text, but {line[:40]!r} is not a row of samples; write one sample to a "
            "line, with I and Q in two columns."
        )
    if _groups_thousands(table, filled[len(filled) // 2 :]):
        raise InputError(f"{path} has marks between thousands, as in 1.234; save it without them.")
    first = next(n for n, line in enumerate(lines) if table.is_row(line))
    # Unless its columns have names, pandas heads them with their numbers.
    first += _numbers_columns(table, lines[first]) and re.search(r"\d\.\d", line) is not None
    header = lines[:first]
    last = next((n for n in reversed(range(first)) if header[n].strip()), None)
    if last is None or _numbers_columns(table, header[last]):
        return table, header
    if not _NO_ROW.match(header[last]) and table.is_spoilt_row(header[last]):
        raise _not_a_row(path, last + 1, header[last], table)
    return _in_order(table, header[last]), header


def _groups_thousands(table: Table, lines: list[str]) -> bool:
    """Whether whole numbers stop at 999, and all others look like 1.234."""
    fields = (field.strip(" +-") for line in lines for field in table.fields(line)[-2:])
    shapes = {re.sub(r"\d", "9", re.sub(r"^0\.", ".", field)) for field in fields}
    return {"999", "9.999"} <= shapes <= {"", "9", "99", "999", "9.999", "99.999", "999.999"}


def _numbers_columns(table: Table, line: str) -> bool:
    fields = [field.strip() for field in table.fields(line) if field.strip()]
    return len(fields) > 1 and fields == list(map(str, range(len(fields))))


def _in_order(table: Table, names: str) -> Table:
    """The times first, and I before Q, where the columns' names say which is which."""
    fields = dict(enumerate(table.fields(names)))

    def named(pattern: str, column: int) -> bool:
        return re.fullmatch(pattern, fields.get(column, "").strip(), re.I) is not None

    times = [column for column in table.columns[-1:] if named(_TIME_NAME, column)]
    rest = [column for column in table.columns if column not in times]
    if len(rest) >= 2 and named("q|im|imag", rest[-2]) and named("i|re|real", rest[-1]):
        rest[-2:] = rest[-1], rest[-2]
    return replace(table, columns=(*times, *rest))


def _not_a_row(path: Path, number: int, line: str, table: Table) -> InputError:
    return InputError(
        f"Line {number} of {path}, {line.strip()[:40]!r}, is not a row of {len(table.columns)} "
        "plain numbers; mend it. Taking a row out would shift the ranges after it."
    )


def blocks(
    path: Path, head: bytes, table: Table, skipped: int
) -> Iterator[tuple[list[str], NDArray[np.float64]]]:
    with path.open(encoding=text_encoding(head), errors="replace") as file:
        source = islice(iter(lambda: file.readline(_LONGEST_LINE), ""), skipped, None)
        ending: InputError | None = None
        while block := list(islice(source, _BLOCK_ROWS)):
            lines = [line for line in block if not _NO_ROW.match(line)]
            if lines and not lines[-1].endswith("\n") and not table.is_row(lines[-1]):
                lines.pop()  # the file was cut within it
            # Spreadsheets leave rows of bare separators, which is harmless after the last sample.
            earlier = ending
            while lines and not re.search(r"\w", lines[-1]):
                bare = lines.pop()
                ending = ending or _not_a_row(path, skipped + block.index(bare) + 1, bare, table)
            if lines and earlier:
                raise earlier
            try:
                rows = table.parse(lines) if lines else None
            except ValueError:
                faulty = (one for one in lines if not table.is_row(one) or table.is_overlong(one))
                bad = next(faulty, lines[0])
                raise _not_a_row(path, skipped + block.index(bad) + 1, bad, table) from None
            if rows is not None:
                yield lines, rows
            skipped += len(block)
