"""The simulator's speed. It must keep real time on one core, to leave another to the receiver."""

import statistics
import time
from itertools import islice

from benchmarks.figures import Figure
from benchmarks.timing import pinned
from rsfsdr.config import load_config
from rsfsdr.simulator import Capture

PRESETS = ("sdr", "field", "street", "room")


def main(quick: bool = False) -> list[Figure]:
    cpis, rounds = (2, 1) if quick else (64, 7)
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
            note=f"{min(timed):.3g} to {max(timed):.3g}",
        )
        for name, (_, *timed) in speeds.items()
    ]
