"""The whole paper study on two cores, from the command line to the last figure."""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.timing import pinned
from rsfsdr.stream.warm_up import warm_up
from rsfsdr.studies.claims import NEGLIGIBLE


def main(quick: bool = False) -> list[Figure]:
    # Compiling the kernels happens once per install, and is no part of a study.
    warm_up()
    size = ["--trials", "4", "--snr", "40"] if quick else ["--trials", "200"]
    with tempfile.TemporaryDirectory() as folder, pinned(2):
        command = [sys.executable, "-m", "rsfsdr", "study", "paper", "--workers", "2", *size]
        began = time.perf_counter()
        ended = subprocess.run([*command, "--out", folder], capture_output=True, text=True)
        seconds = time.perf_counter() - began
        if ended.returncode:
            raise RuntimeError(f"The study failed: {ended.stderr}")
        with Path(folder, "results.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
    ratios = [
        float(row[f"{name}_mse"]) / float(row[f"{name}_crlb"])
        for row in rows
        for name in ("delay", "stretch")
        if float(row["p_wrong_peak_predicted"]) < NEGLIGIBLE
    ]
    note = (
        f"{sum(int(row['trials']) for row in rows)} estimates; MSE/CRLB "
        f"{sum(ratios) / len(ratios):.2f} above the threshold"
    )
    return [Figure("rsfsdr study paper, two cores", seconds, "s", at_most=60, note=note)]
