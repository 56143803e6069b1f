"""Costas arrays, checked against the definition and the published counts."""

import numpy as np
import pytest

from rsfsdr.errors import InputError
from rsfsdr.waveform.costas import all_arrays, costas_array

#: Up to 64, the orders that are none of p − 1, q − 2 and q − 3, for a prime p or prime power q.
UNREACHED = {19, 31, 32, 33, 37, 43, 48, 49, 53, 54, 55, 63}


def is_costas(array, order):
    rows = np.array(array)
    return sorted(array) == list(range(order)) and all(
        np.unique(rows[lag:] - rows[:-lag]).size == order - lag for lag in range(1, order)
    )


def test_the_definition_rejects_what_is_not_costas():
    assert not is_costas([0, 2, 1, 3], 4)
    assert not is_costas([0, 1, 1], 3)


@pytest.mark.parametrize(("order", "count"), list(enumerate([1, 2, 4, 12, 40, 116, 200, 444], 1)))
def test_the_search_finds_every_array(order, count):
    arrays = all_arrays(order)
    assert len(set(arrays)) == len(arrays) == count
    assert all(is_costas(array, order) for array in arrays)


def test_draws_reach_every_array_of_order_six():
    assert len({tuple(costas_array(6, str(label))) for label in range(2000)}) == 116


@pytest.mark.parametrize(
    "orders",
    [set(range(1, 65)) - UNREACHED, {79, 119, 123, 125, 126, 241, 253, 254, 256, 1020}],
    ids=["small", "large fields"],
)
def test_welch_and_golomb_give_costas_arrays(orders):
    for order in orders:
        for label in "abcdef":
            assert is_costas(costas_array(order, label), order), (order, label)


@pytest.mark.parametrize("order", [9, 10, 13, 14, 30, 34])
def test_constructed_codes_vary_with_the_label(order):
    assert len({tuple(costas_array(order, str(label))) for label in range(32)}) >= 4


@pytest.mark.parametrize("order", sorted(UNREACHED))
def test_an_order_out_of_reach_is_refused_with_the_nearest(order):
    reached = set(range(1, 65)) - UNREACHED
    below = max(n for n in reached if n < order)
    above = min(n for n in reached if n > order)
    with pytest.raises(InputError, match=f"order {order} .* are {below} and {above}\\."):
        costas_array(order, "a")
