"""A plain way to improve a split with few moves: make the best move or swap, again and again."""

from typing import Any

import numba
import numpy as np
import scipy.sparse as sp


def greedy_moves(matrix: Any, start: Any, parts: int, *, moves: int, exact_sizes: bool) -> float:
    """The least discrepancy on the way. Each step lowers a sum of exponentials of the deviations most."""
    columns, labels = sp.csc_array(matrix, dtype=float), start.copy()
    deviations = columns @ (np.eye(parts)[labels] - 1 / parts)
    least, arrays = abs(deviations).max(), (columns.indptr, columns.indices, columns.data)
    for _ in range(4 * moves):
        if (labels != start).sum() + 1 + exact_sizes > moves:
            break
        rate = np.log(2 * deviations.size) / abs(deviations).max()
        if not _make_best_step(*arrays, labels, deviations, rate, exact_sizes):
            break
        least = min(least, abs(deviations).max())
    return float(least)


@numba.njit
def _shift(
    start: Any, row: Any, value: Any, column: int, source: int, target: int, deviations: Any, rate: float
) -> float:
    """Move a column's entries, and return the rise in cost."""
    rise = 0.0
    for e in range(start[column], start[column + 1]):
        for part, amount in (source, -value[e]), (target, value[e]):
            before = deviations[row[e], part]
            deviations[row[e], part] = before + amount
            rise += np.cosh(min(abs(rate * (before + amount)), 25.0)) - np.cosh(min(abs(rate * before), 25.0))
    return rise


@numba.njit
def _make_best_step(
    start: Any, row: Any, value: Any, labels: Any, deviations: Any, rate: float, swaps: bool
) -> bool:
    least, best = -1e-4, (-1, -1, -1)
    for one in range(len(labels)):
        source = labels[one]
        for target in range(source + 1 if swaps else 0, deviations.shape[1]):
            rise = _shift(start, row, value, one, source, target, deviations, rate)
            if not swaps and rise < least:
                least, best = rise, (one, target, -1)
            for other in range(len(labels) if swaps else 0):
                if labels[other] == target:
                    both = rise + _shift(start, row, value, other, target, source, deviations, rate)
                    _shift(start, row, value, other, source, target, deviations, rate)
                    if both < least:
                        least, best = both, (one, target, other)
            _shift(start, row, value, one, target, source, deviations, rate)
    one, target, other = best
    if one >= 0:
        source, labels[one] = labels[one], target
        _shift(start, row, value, one, source, target, deviations, rate)
        if other >= 0:
            labels[other] = source
            _shift(start, row, value, other, target, source, deviations, rate)
    return one >= 0
