"""Each compiled kernel against a plain NumPy twin."""

import numpy as np
import pytest

from rsfsdr.simd.copying import copy_and_measure


@pytest.mark.parametrize("size", [0, 5, 64, 1001])
def test_copy_and_measure(size):
    source = np.random.default_rng(size).standard_normal(size, dtype=np.float32)
    target = np.empty_like(source)
    assert copy_and_measure(source, target) == np.abs(source).max(initial=0)
    assert (target == source).all()
    for place in {0, size // 2, size - 1} if size else ():
        assert np.isnan(
            copy_and_measure(np.where(np.arange(size) == place, np.inf, source), target)
        )
