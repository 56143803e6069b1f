"""Accuracy after a long run: at 20 MS/s, sample 2^40 comes after 15 hours."""

import threading
from collections.abc import Generator
from dataclasses import replace

from benchmarks.figures import Figure
from benchmarks.replays import Accuracy
from benchmarks.speed import MOST_RMSE
from rsfsdr.config import Config, load_config
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.simulator import Capture
from rsfsdr.stream.chunks import Chunk
from rsfsdr.stream.pipeline import process

#: A strong echo shows the smallest rounding errors. It must stay in the window for hours.
STRONG = {"scene.motion": "repeat", "scene.targets.snr_db": 60, "waveform.pulses": 32}
LOCKED = {
    "radio.sync": "direct",
    "scene.leakage_db": 90,
    "scene.clock_offset_ppm": 3.3,
    "scene.carrier_offset": 19.14e3,
}


def main(quick: bool = False) -> list[Figure]:
    figures = []
    for name, changes in (("start", STRONG), ("direct", STRONG | LOCKED)):
        config = load_config("sdr", changes)
        for where, first in (("0", 0), ("2^40", 2**40)):
            accuracy = _accuracy(config, first, 8 if quick else 400)
            title = f'The worse RMSE/√CRLB at 60 dB, from sample {where}, sync = "{name}"'
            worse = float(accuracy.ratios.max())
            figures.append(Figure(title, worse, at_most=MOST_RMSE, accuracy=str(accuracy)))
    return figures


def _accuracy(config: Config, first: int, cpis: int) -> Accuracy:
    def chunks(stop: threading.Event) -> Generator[Chunk, None, None]:
        for piece in Capture(config).pieces(start=first):
            if stop.is_set():
                return
            yield Chunk(piece.samples, piece.start)

    return Accuracy.of(process(replace(open_loopback(config), chunks=chunks), cpis=cpis))
