"""N channels, half a wavelength apart, against N times one channel."""

from functools import partial

import rsfsdr
from benchmarks.figures import Figure
from benchmarks.timing import median_seconds, pinned


def main(quick: bool = False) -> list[Figure]:
    cpis, repeats, counts = (6, 1, (2,)) if quick else (32, 7, (2, 4, 8))
    figures = []
    for preset in ("sdr", "street", "sonar", "room"):
        one = rsfsdr.load_config(preset)
        half, jobs = one.medium.speed / one.waveform.carrier / 2, {}
        for count in (1, *counts):
            keys = {"array.positions": [n * half for n in range(count)]} if count > 1 else {}
            config = rsfsdr.load_config(preset, keys)
            samples = rsfsdr.simulate(config, cpis)
            jobs[str(count)] = partial(_receive, rsfsdr.Receiver(config), samples)
        with pinned(1):
            seconds = median_seconds(jobs, repeats)
        figures += [
            Figure(
                f"{preset}: {count} channels / {count} times one",
                seconds[str(count)] / (count * seconds["1"]),
                "×",
                at_most=1,
                note=f"{1e3 * seconds[str(count)] / cpis:.1f} ms a CPI",
            )
            for count in counts
        ]
    return figures


def _receive(receiver: rsfsdr.Receiver, samples) -> None:
    receiver.push(samples)
    receiver.flush()
