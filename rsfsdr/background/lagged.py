"""The still scene as a linear response to the last few pulses, for echoes of known length.

    y_k[n] = Σ_j g_{k−j}·h_{j, carrier of pulse k−j}[n],    that is  Y = A·H,

where n counts samples in the PRI and g is a pulse's phase as sent. H follows from all CPIs by
recursive least squares, so a long code need not repeat. Movers do not fit this model, and count as
its noise. H is kept only where it stands out from that noise.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.ndimage import uniform_filter1d

from rsfsdr.background.rows import Rows, Values
from rsfsdr.sync.trains import pulses_of

#: The memory, in pulses for each unknown. The background adds half its inverse to the noise.
_MEMORY = 128
#: Reports begin after so many pulses for each unknown.
_LEARNING = 3
#: A response counts from this many times the power that noise alone would give it.
_SIGNIFICANT = 2.5
#: Settles the unknowns that the code leaves open, and costs the others nothing.
_RIDGE = 1e-6


def unknowns(rows: Rows) -> int:
    return rows.depth * rows.config.carriers.size


class LaggedBackground:
    def __init__(self, rows: Rows) -> None:
        self._rows, count = rows, unknowns(rows)
        self._normal = np.zeros((count, count), np.complex128)
        self._response = np.zeros((count, rows.pri), np.complex64)
        self._kept = self._response
        #: The power of what does not fit, at each sample of the PRI.
        self._scatter = np.zeros(rows.pri)
        self._forgetting = min(rows.count / (_MEMORY * count), 1 / 32)
        self._before = -(-rows.start // rows.pri)
        self._designs = lru_cache(64)(self._design)
        self._cpis = 0
        self.learning_cpis = max(-(-_LEARNING * count // rows.count), 2)

    @property
    def is_ready(self) -> bool:
        return self._cpis >= self.learning_cpis

    def expected(self, code: int) -> Values:
        """The buffer that the still scene would give."""
        rows = self._rows
        flat = np.ravel(self._designs(code)[0] @ self._kept)
        return flat[self._before * rows.pri - rows.start :][: rows.size]

    def learn(self, code: int, samples: Values) -> None:
        rows, design = self._rows, self._designs(code)[1]
        adjoint = design.conj().T
        self._normal = (1 - self._forgetting) * self._normal + (adjoint @ design).toarray()
        inverse = np.linalg.inv(self._normal + _RIDGE * np.eye(len(self._normal)))
        gain = inverse @ adjoint
        misses = rows.of(samples) - design @ self._response
        self._response = self._response + gain.astype(np.complex64) @ misses
        self._cpis += 1
        # A row that is predicted from little misses by more, and tells less of the scatter.
        leverages = np.einsum("ku,uk->k", design.toarray(), gain).real
        worth = np.maximum(1 - leverages, 0).astype(np.float32)
        scatter = worth**2 @ _powers(misses) / max(float(worth.sum()), 1.0)
        self._scatter += (scatter - self._scatter) * max(2 / (self._cpis + 1), 4 * self._forgetting)
        self._kept = self._significant()

    def _significant(self) -> Values:
        """H·(1 − (noise/power)²), for each lag and place: strong clutter keeps all of itself."""
        rows = self._rows
        response = self._response.reshape(rows.depth, -1, rows.pri)
        counts = np.maximum(self._normal.diagonal().real, 1.0).reshape(rows.depth, -1)
        noise = uniform_filter1d(self._scatter, rows.span) * (1 / counts).mean(axis=1)[:, None]
        found = uniform_filter1d(_powers(response).mean(axis=1, dtype=float), rows.span)
        shares = 1 - (_SIGNIFICANT * noise / np.maximum(found, _SIGNIFICANT * noise + 1e-300)) ** 2
        return np.asarray(response * shares.astype(np.float32)[:, None]).reshape(-1, rows.pri)

    def _design(self, code: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A for all rows of the buffer, and for those of the CPI itself."""
        rows, before = self._rows, self._before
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


def _powers(values: Values) -> Values:
    return np.asarray(np.square(np.abs(values)))
