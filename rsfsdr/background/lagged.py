"""The still scene as a linear response to the last few pulses, for echoes of known length.

    y_k[n] = Σ_j g_{k−j}·h_{j, carrier of pulse k−j}[n],    that is  Y = A·H,

where n counts samples in the PRI and g is a pulse's phase as sent. H follows from all CPIs by
recursive least squares, so a long code need not repeat. Movers do not fit this model, and count as
its noise.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from rsfsdr.background.rows import Rows, Values
from rsfsdr.simd.arrays import Doubles
from rsfsdr.sync.trains import pulses_of

#: The memory, in pulses for each unknown. The background adds half its inverse to the noise.
_MEMORY = 128
#: Reports begin after so many pulses for each unknown.
_LEARNING = 6
#: Settles the unknowns that the code leaves open, and costs the others nothing.
_RIDGE = 1e-6


def unknowns(rows: Rows) -> int:
    return rows.depth * rows.config.carriers.size


def cpis_needed(rows: Rows) -> int:
    return max(-(-_LEARNING * unknowns(rows) // rows.count), 2)


def forgetting(rows: Rows) -> float:
    return min(rows.count / (_MEMORY * unknowns(rows)), 1 / 32)


class LaggedBackground:
    def __init__(self, rows: Rows) -> None:
        self._rows, count = rows, unknowns(rows)
        self._normal = np.zeros((count, count), np.complex128)
        self._response = np.zeros((count, rows.pri), np.complex64)
        self._forgetting = forgetting(rows)
        self._before = -(-rows.start // rows.pri)
        self._designs = lru_cache(64)(partial(_design, rows, self._before))
        self._cpis = 0

    @property
    def is_ready(self) -> bool:
        return self._cpis >= cpis_needed(self._rows)

    def expected(self, code: int) -> Values:
        """The buffer that the still scene would give."""
        rows = self._rows
        flat = np.ravel(self._designs(code)[0] @ self._response)
        return flat[self._before * rows.pri - rows.start :][: rows.size]

    def learn(self, code: int, samples: Values) -> None:
        rows, design = self._rows, self._designs(code)[1]
        adjoint = design.conj().T
        self._normal = (1 - self._forgetting) * self._normal + (adjoint @ design).toarray()
        gain = np.linalg.solve(self._normal + _RIDGE * np.eye(len(self._normal)), adjoint.toarray())
        self._response += gain.astype(np.complex64) @ (rows.of(samples) - design @ self._response)
        self._cpis += 1

    def noise(self) -> Doubles:
        """The factor by which the error of H may raise the noise, beyond what the gates show.

        Pulses on one carrier share that error, so it adds up as a slow echo does.
        """
        return np.full(self._rows.gates, 1 + max(1 / max(self._cpis, 1), self._forgetting))


def _design(rows: Rows, before: int, code: int) -> tuple[Any, Any]:
    """A for all rows of the buffer, and for those of the CPI itself."""
    from scipy import sparse

    count = before - (rows.start - rows.size) // rows.pri
    sent = pulses_of(rows.config, code, np.arange(1 - rows.depth - before, count - before))
    # The transmitter repeats its samples, so the LO's phase counts from each pulse's own CPI.
    row, lag = np.divmod(np.arange(count * rows.depth), rows.depth)
    pulse = row + rows.depth - 1 - lag
    column = lag * rows.config.carriers.size + rows.slots_of(sent)[pulse]
    design = sparse.csr_array(
        (sent.gains[pulse, 0].astype(np.complex64), (row, column)), (count, unknowns(rows))
    )
    return design, design[before : before + rows.count]
