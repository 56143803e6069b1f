"""The assignment with the greatest total score, by the Hungarian method.

SciPy has it too, but importing ``scipy.optimize`` would add a third to the start-up of a replay.
"""

import math

import numpy as np

from rsfsdr.simd.arrays import Doubles, Integers
from rsfsdr.simd.compiler import brief_kernel


@brief_kernel
def best_assignment(scores: Doubles) -> Integers:
    """Each row's column, or −1. Only pairs with a positive score are made."""
    rows, columns = scores.shape
    # Further columns of score 0 let any row go without, and the last is where each path begins.
    root = columns + rows
    owner, previous = np.full(root + 1, -1), np.full(root + 1, -1)
    row_price, column_price = np.zeros(rows), np.zeros(root + 1)
    slack, reached = np.zeros(root + 1), np.zeros(root + 1)
    for row in range(rows):
        owner[root], column = row, root
        for j in range(root + 1):
            slack[j], reached[j] = math.inf, 0
        while owner[column] >= 0:
            reached[column], i = 1, owner[column]
            step, nearest = math.inf, root
            for j in range(root):
                if not reached[j]:
                    score = max(scores[i, j], 0.0) if j < columns else 0.0
                    cost = -score - row_price[i] - column_price[j]
                    if cost < slack[j]:
                        slack[j], previous[j] = cost, column
                    if slack[j] < step:
                        step, nearest = slack[j], j
            for j in range(root + 1):
                if reached[j]:
                    row_price[owner[j]] += step
                    column_price[j] -= step
                else:
                    slack[j] -= step
            column = nearest
        while column != root:
            owner[column] = owner[previous[column]]
            column = previous[column]
    chosen = np.full(rows, -1)
    for j in range(columns):
        if owner[j] >= 0 and scores[owner[j], j] > 0:
            chosen[owner[j]] = j
    return chosen
