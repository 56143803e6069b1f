"""The simulator's speed: by itself on one core, and with the receiver in ``rsfsdr run``."""

import re
import statistics
import subprocess
import sys
import time
from itertools import islice

from benchmarks.figures import Figure
from benchmarks.timing import pinned
from rsfsdr.config import load_config
from rsfsdr.simulator import Capture

PRESETS = ("sdr", "field", "street", "room")


def main(quick: bool = False) -> list[Figure]:
    cpis, rounds = (2, 1) if quick else (64, 7)
    return _alone(cpis, rounds) + _commands(4 * cpis, min(rounds, 3))


def _commands(cpis: int, rounds: int) -> list[Figure]:
    """From the first report to the last. The live page holds the simulator to real time."""
    figures = []
    for preset, *flags in (*([name] for name in PRESETS), ["field", "--web"]):
        speeds = [_run(preset, flags, cpis) for _ in range(rounds)]
        name, note = " ".join(["rsfsdr run", preset, *flags]), _spread(speeds)
        least = 0.98 if flags else 1.0
        figures.append(Figure(name, statistics.median(speeds), "× real time", least, note=note))
    return figures


def _run(preset: str, flags: list[str], cpis: int) -> float:
    command = [sys.executable, "-m", "rsfsdr", "run", preset, *flags, "--cpis", str(cpis)]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    found = re.search(r"Speed: .*\(([\d.e+]+) ([kM])S/s", " ".join(said.split()))
    if found is None:
        raise RuntimeError(f"rsfsdr run {preset} gave no speed: {said}")
    return float(found[1]) * {"k": 1e3, "M": 1e6}[found[2]] / load_config(preset).radio.sample_rate


def _spread(values: list[float]) -> str:
    return f"{min(values):.3g} to {max(values):.3g}"


def _alone(cpis: int, rounds: int) -> list[Figure]:
    configs = {name: load_config(name) for name in PRESETS}
    streams = {name: Capture(config).pieces() for name, config in configs.items()}
    speeds: dict[str, list[float]] = {name: [] for name in PRESETS}
    with pinned(1):
        # The presets take turns, and the first round only compiles and fills the caches.
        for _ in range(rounds + 1):
            for name, stream in streams.items():
                began = time.process_time()
                samples = sum(piece.samples.shape[-1] for piece in islice(stream, cpis))
                seconds = time.process_time() - began
                speeds[name].append(samples / configs[name].radio.sample_rate / seconds)
    return [
        Figure(
            f"Simulating {name}, by CPU time",
            statistics.median(timed),
            "× real time",
            at_least=1.0,
            note=_spread(timed),
        )
        for name, (_, *timed) in speeds.items()
    ]
