"""A study's folder, and the journal in it from which an interrupted study resumes."""

import hashlib
import json
import os
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rsfsdr.errors import InputError
from rsfsdr.output.destinations import check_destination, make_folder

NAME = "journal.jsonl"


class Journal:
    """The first line names the study. Each other line is a job's result, after its checksum."""

    def __init__(self, folder: Path, study: str, outputs: Iterable[str], force: bool) -> None:
        """``study`` is any text that tells this study from others; ``outputs`` are its files."""
        self._path = folder / NAME
        self._head = json.dumps({"rsfsdr": version("rsfsdr"), "study": _digest(study)})
        self.results: dict[str, dict[str, Any]] = {}
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"--out {folder} is a file; name a folder.")
        lines = []
        if self._path.is_file() and not force:
            lines = self._path.read_text("ascii", "replace").splitlines()
        self._resumed = lines[:1] == [self._head]
        if self._resumed:
            self.results = dict(filter(None, map(_entry, lines[1:])))
        elif lines:
            raise InputError(
                f"{folder} holds a different study; name another --out, or replace it by --force."
            )
        if folder.is_dir():
            for name in outputs:
                check_destination(folder / name, force or self._resumed)
        make_folder(folder)
        if not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write in {folder}: Permission denied.")

    def add(self, key: str, result: dict[str, Any]) -> None:
        """The file is begun by the first result, so a study that is refused leaves none."""
        self.results[key] = result
        entry = json.dumps([key, result], separators=(",", ":"))
        with self._path.open("a" if self._resumed else "w", encoding="ascii") as file:
            # Each entry brings its own line break, so one that was cut short spoils no other.
            file.write(
                f"{'' if self._resumed else self._head}\n{json.dumps([_digest(entry), entry])}"
            )
        self._resumed = True


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _entry(line: str) -> tuple[str, dict[str, Any]] | None:
    """None for a line that is damaged; its job is then run again."""
    try:
        checksum, entry = json.loads(line)
        key, result = json.loads(entry)
    except (ValueError, TypeError):
        return None
    return (key, result) if checksum == _digest(entry) else None
