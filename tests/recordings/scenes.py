"""A small config, and ways to read a whole recording."""

import threading

import numpy as np

from rsfsdr.config import load_config
from rsfsdr.recordings import open_recording

SMALL = {
    "waveform.pulses": 16,
    "waveform.pri": 20e-6,
    "waveform.code_period": 4,
    "search.range": [0, 2000],
    "search.velocity": [-900, 900],
    "scene.targets": [{"range": 712.3, "velocity": 331.7, "snr_db": 40}],
}
CPI = 6400
CONFIG = load_config("sdr", SMALL)
REAL = load_config("sdr", SMALL | {"radio.center": 0, "waveform.carrier": 5e6, "waveform.slots": 8})
RETUNE = load_config("retune", {"waveform.pulses": 8, "waveform.slots": 8})


def noise(count=2 * CPI, channels=None, seed=1):
    """Complex samples within full scale."""
    shape = (count,) if channels is None else (channels, count)
    parts = np.random.default_rng(seed).normal(0, 0.1, (2, *shape))
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


def pairs(samples):
    return np.stack([samples.real, samples.imag], axis=-1)


def chunks_of(source):
    return list(source.chunks(threading.Event()))


def read_chunks(path, config=CONFIG, *args, **options):
    return chunks_of(open_recording(path, config, *args, **options))


def read(path, config=CONFIG, *args, **options):
    chunks = read_chunks(path, config, *args, **options)
    return np.concatenate([chunk.samples for chunk in chunks], axis=-1)


def runs(chunks):
    """(start, end, slipped) of each unbroken run of chunks."""
    found = []
    for chunk in chunks:
        if found and found[-1][1] == chunk.start and not chunk.slipped:
            found[-1] = (found[-1][0], chunk.end, found[-1][2])
        else:
            found.append((chunk.start, chunk.end, chunk.slipped))
    return found
