"""Simulated recordings, replayed as a user would, and the accuracy of what comes out."""

import io
import math
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import pinned
from rsfsdr.cli.main import run_cli
from rsfsdr.config import load_config
from rsfsdr.output.readers import read_reports
from rsfsdr.results.reports import Report


@dataclass(frozen=True, eq=False)
class Accuracy:
    """One row for each detection of a true target; range, then velocity."""

    errors: NDArray[np.float64]
    bounds: NDArray[np.float64]
    expected: int

    @classmethod
    def of(cls, reports: Iterable[Report], targets: int = 1) -> "Accuracy":
        """Where range zero is uncertain, the error that all ranges share is left out."""
        reports = list(reports)
        rows = [
            [(values.range_m, values.velocity_mps) for values in (found.error, found.crlb_std)]
            for report in reports
            for found in report.detections
            if found.error is not None
        ]
        errors, bounds = np.array(rows, dtype=np.float64).reshape(-1, 2, 2).transpose(1, 0, 2)
        if rows and any(report.origin_std_m for report in reports):
            errors[:, 0] -= np.average(errors[:, 0], weights=bounds[:, 0] ** -2)
        return cls(errors, bounds, targets * len(reports))

    @property
    def ratios(self) -> NDArray[np.float64]:
        """RMSE/√CRLB."""
        if not self.errors.size:
            return np.full(2, math.nan)
        return np.sqrt(np.mean((self.errors / self.bounds) ** 2, axis=0))

    def __str__(self) -> str:
        in_range, in_velocity = self.ratios
        found = len(self.errors)
        misses = f"; {found} of {self.expected} found" if found != self.expected else ""
        return f"{in_range:.2f}, {in_velocity:.2f}{misses}"


class Recording:
    """A SigMF file of a preset's scene. It is read from the page cache."""

    def __init__(self, stem: Path, preset: str, cpis: int, settings: Sequence[str] = ()) -> None:
        self.config, self.cpis = load_config(preset, settings), cpis
        self.samples = cpis * self.config.cpi_samples
        self.data = stem.with_suffix(".sigmf-data")
        self._meta, self._results = stem.with_suffix(".sigmf-meta"), stem.with_suffix(".jsonl")
        flags = [word for setting in settings for word in ("--set", setting)]
        _command("simulate", preset, "--cpis", cpis, "--out", self._meta, *flags)

    def replay(self) -> None:
        """The whole command but Python's start-up: file to JSON, on one core."""
        with pinned(1):
            _command("replay", self._meta, "--out", self._results, "--force")

    def commands(self, *flags: list[str]) -> None:
        """One replay for each list of flags, all at once, as processes on any core."""
        processes = []
        for number, own in enumerate(flags):
            out = self._results.with_stem(str(number)) if number else self._results
            words = [sys.executable, "-m", "rsfsdr", "replay", self._meta, "--out", out, "--force"]
            processes.append(subprocess.Popen([*words, *own], stderr=subprocess.DEVNULL))
        if any(statuses := [process.wait() for process in processes]):
            raise RuntimeError(f"rsfsdr replay ended with statuses {statuses}")

    def accuracy(self) -> Accuracy:
        """Of the last replay."""
        return Accuracy.of(read_reports(self._results), len(self.config.scene.targets))


def _command(*words: object) -> None:
    with redirect_stderr(io.StringIO()) as messages:
        status = run_cli([str(word) for word in words])
    if status:
        raise RuntimeError(f"rsfsdr {words[0]} ended with status {status}: {messages.getvalue()}")
