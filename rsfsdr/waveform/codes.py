"""Hop codes d_k, in units of the frequency step and centred on the carrier."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rsfsdr.waveform.costas import costas_array
from rsfsdr.waveform.draws import permutation

CodeName = Literal["random", "costas", "dumbbell", "linear", "monotone", "ofdm"]
SEEDED_CODES = ("random", "costas", "dumbbell")


def hop_code(name: CodeName, slots: int, pulses: int, seed: int, index: int) -> NDArray[np.float64]:
    """The ``index``-th code of a seed: one row per pulse, one column per simultaneous tone."""
    grid = np.arange(slots, dtype=np.float64) - (slots - 1) / 2
    label = f"rsfsdr/{name}/{seed}/{index}"
    if name == "ofdm":
        return np.tile(grid, (pulses, 1))
    if name == "monotone":
        code = np.zeros(pulses)
    elif name == "linear":
        code = np.resize(grid, pulses)
    elif name == "costas":
        blocks = [costas_array(slots, f"{label}/{n}") for n in range(-(-pulses // slots))]
        code = grid[np.concatenate(blocks)[:pulses]]
    else:
        used = grid if name == "random" else grid[[0, -1]]
        # The first shuffle decides which slots get a spare pulse when they do not divide evenly.
        evenly = np.resize(used[permutation(f"{label}/spare", used.size)], pulses)
        code = evenly[permutation(label, pulses)]
    return code[:, np.newaxis]
