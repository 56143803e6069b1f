"""The seeded statistics that take too long for ``make test``."""

import subprocess
import sys
from pathlib import Path

from benchmarks.figures import Figure


def main(quick: bool = False) -> list[Figure]:
    command = [sys.executable, "-m", "pytest", "-q", "-n", "2", "-m", "long"]
    status = subprocess.call(command + ["--collect-only"] * quick, cwd=Path(__file__).parents[1])
    return [Figure("The exit status of the long tests", status, at_most=0)]
