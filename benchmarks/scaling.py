"""Time per sample and memory, when the search has ten times the cells."""

import math
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from benchmarks.replays import Recording
from benchmarks.timing import median_seconds
from rsfsdr.config import Config

VARIANTS = {
    "pulses": "waveform.pulses=1280",
    "range window": "search.range=[0, 120000]",
    "velocity window": "search.velocity=[-1000, 1000]",
}


def main(quick: bool = False) -> list[Figure]:
    cpis, repeats = (10, 1) if quick else (160, 3)
    # One code for all: memory is then that of the search, however many CPIs each file holds.
    # The SNR keeps the target clear of the higher thresholds and the Doppler ambiguities.
    settings = ["waveform.code_period=1", "scene.targets.snr_db=35"]
    with tempfile.TemporaryDirectory() as folder:
        # Another waveform loads the compiled code, and leaves no tables that would hide memory.
        Recording(Path(folder, "warm"), "sdr", 2, ["waveform.pulses=32"]).replay()
        recordings = {"sdr": Recording(Path(folder, "sdr"), "sdr", cpis, settings)}
        for number, (name, change) in enumerate(VARIANTS.items()):
            count = cpis // (10 if name == "pulses" else 2)
            recordings[name] = Recording(
                Path(folder, str(number)), "sdr", count, [*settings, change]
            )
        memory = {name: _peak_bytes(recording) for name, recording in recordings.items()}
        seconds = median_seconds({name: one.replay for name, one in recordings.items()}, repeats)
        each = {name: seconds[name] / recording.samples for name, recording in recordings.items()}
        figures = [
            Figure(
                "sdr: time per sample",
                each["sdr"] * 1e9,
                "ns",
                accuracy=str(recordings["sdr"].accuracy()),
            ),
            Figure("sdr: memory", memory["sdr"] / 1e6, "MB", note="peak of Python's and NumPy's"),
        ]
        for name in VARIANTS:
            growth = _cost(recordings[name].config) / _cost(recordings["sdr"].config)
            accuracy = str(recordings[name].accuracy())
            for what, values in (("time per sample", each), ("memory", memory)):
                ratio = values[name] / values["sdr"]
                figures.append(
                    Figure(f"10 × {name}: {what}", ratio, "×", at_most=growth, accuracy=accuracy)
                )
                accuracy = ""
        return figures


def _cost(config: Config) -> float:
    """n·log n, for the n resolution cells in the search window."""
    delays = np.ptp(config.window.delay) * np.ptp(config.carriers)
    stretches = np.ptp(config.window.stretch) * config.waveform.carrier * config.cpi_seconds
    return float(delays * stretches * math.log(delays * stretches))


def _peak_bytes(recording: Recording) -> int:
    tracemalloc.start()
    try:
        recording.replay()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
