"""How long a new process takes to answer, with the kernels compiled and without."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.figures import Figure

COMMANDS = {
    "help": ["-m", "rsfsdr", "--help"],
    "estimate": ["-m", "rsfsdr", "run", "--cpis", "1", "--out", "-"],
    "numpy": ["-c", "import numpy; print('done')"],
    "numba": ["-c", "import numba; print('done')"],
}


def main(quick: bool = False) -> list[Figure]:
    rounds = [
        {name: _first_line(name) for name in COMMANDS} for _ in range(1 + (1 if quick else 5))
    ]
    seconds = {name: statistics.median(one[name] for one in rounds[1:]) for name in COMMANDS}
    return [
        Figure("rsfsdr --help", seconds["help"], "s", at_most=0.3),
        Figure("rsfsdr run, to the first estimate", seconds["estimate"], "s", at_most=1.5),
        Figure("Python, to import NumPy", seconds["numpy"], "s"),
        Figure("Python, to import Numba", seconds["numba"], "s"),
    ] + ([] if quick else [Figure("The first estimate ever", _first_ever(), "s of CPU")])


def _first_ever() -> float:
    """With an empty cache of kernels."""
    with tempfile.TemporaryDirectory() as folder:
        before, empty = os.times(), os.environ | {"NUMBA_CACHE_DIR": folder}
        command = [sys.executable, *COMMANDS["estimate"]]
        subprocess.run(command, env=empty, capture_output=True, check=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def _first_line(name: str) -> float:
    """Seconds from starting a command to its first line on standard output."""
    began = time.perf_counter()
    command = [sys.executable, *COMMANDS[name]]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        line = process.stdout.readline()
        seconds = time.perf_counter() - began
        _, messages = process.communicate()
    if process.returncode or (name == "estimate" and not json.loads(line)["detections"]):
        raise RuntimeError(f"{' '.join(command)} gave no answer: {messages.decode()}")
    return seconds
