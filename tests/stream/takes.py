"""Short recordings with faults, and how far two replays of one differ."""

import threading
from dataclasses import replace

import numpy as np

from rsfsdr import load_config
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.recordings import record

TIMED = {
    "waveform.pulses": 32,
    "waveform.slots": 8,
    "waveform.pri": 25e-6,
    "waveform.pulse_width": 2e-6,
    "waveform.code_period": 4,
    "search.range": [300, 2000],
    "scene.motion": "continuous",
    "scene.leakage_db": 60,
    "scene.targets": [{"range": 900, "velocity": 20, "snr_db": 30}],
}
LOCKED = TIMED | {
    "radio.sync": "direct",
    "scene.start_offset": "random",
    "scene.clock_offset_ppm": 20,
}


def take(folder, preset, keys, cpis, gaps=(), slips=(), lost=(), silent=(), dead=None):
    """Places are in CPIs. A slip is so many samples, of which the recording knows nothing."""
    source = open_loopback(load_config(preset, keys), cpis)
    size, stop = source.config.cpi_samples, threading.Event()

    def chunks(stop):
        made = list(source.chunks(stop))
        samples = np.concatenate([one.samples for one in made], axis=-1)
        for place, count in slips:
            samples = np.delete(samples, np.arange(count) + int(place * size), axis=-1)
        for first, last in silent:
            samples[..., int(first * size) : int(last * size)] *= 0
        if dead is not None:
            samples[dead] = 0
        cuts = sorted([*gaps, *((place, place) for place in lost)])
        edges = [0, *(int(place * size) for cut in cuts for place in cut), samples.shape[-1]]
        for first, last in zip(edges[::2], edges[1::2], strict=True):
            slipped = first / size in lost
            yield replace(made[0], samples=samples[..., first:last], start=first, slipped=slipped)

    faulty = gaps or slips or lost or silent or dead is not None
    for _ in record(replace(source, chunks=chunks) if faulty else source, folder / "take").chunks(
        stop
    ):
        pass
    return folder / "take"


def worst_difference(reports, others):
    """In √CRLB. All else must be the same."""
    same = [
        [(one.cpi, one.start_sample, one.status, len(one.detections)) for one in run]
        for run in (reports, others)
    ]
    assert same[0] == same[1]
    return max(
        min(
            max(
                abs(getattr(one, name) - getattr(other, name)) / getattr(one.crlb_std, name)
                for name in ("range_m", "velocity_mps")
            )
            for other in theirs.detections
        )
        for ours, theirs in zip(reports, others, strict=True)
        for one in ours.detections
    )
