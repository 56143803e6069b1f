"""The simulator's random numbers. Each has a name, so none depends on what was drawn before it."""

import numpy as np
from numpy.typing import NDArray

from rsfsdr.simulator.ziggurat import normals
from rsfsdr.waveform.draws import words


def uniform(seed: int, name: str, count: int) -> NDArray[np.float64]:
    """Values in [0, 1) that never change between releases: a recording's truth rests on them."""
    return np.asarray((words(f"rsfsdr/scene/{seed}/{name}", count) >> np.uint64(11)) / 2.0**53)


def phasors(seed: int, name: str, count: int) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * uniform(seed, name, count)))


def gaussian(seed: int, name: str, count: int) -> NDArray[np.float32]:
    """Values of mean 0 and variance 1."""
    key, values = words(f"rsfsdr/scene/{seed}/{name}", 2), np.empty(count, np.float32)
    normals(np.random.SFC64(key).state["state"]["state"], values)
    return values
