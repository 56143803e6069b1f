import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from rsfsdr.tracking.assignment import best_assignment


def test_the_total_is_scipys():
    rng = np.random.default_rng(1)
    for _ in range(500):
        # Rounding makes ties.
        scores = rng.normal(rng.normal(), size=rng.integers(0, 12, 2)).round(rng.choice([0, 9]))
        chosen = best_assignment(scores)
        [rows] = np.nonzero(chosen >= 0)
        assert len(set(chosen[rows])) == len(rows)
        assert (scores[rows, chosen[rows]] > 0).all()
        gains = np.maximum(scores, 0)
        best = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert scores[rows, chosen[rows]].sum() == pytest.approx(best)
