"""Other ways to split columns into many parts."""

import heapq
from typing import Any

import numba
import numpy as np

SWEEPS = 8


def deviations_of(matrix: Any, labels: Any, parts: int) -> Any:
    """Rows x parts, from equal shares."""
    entries = matrix.tocoo()
    cell = entries.row.astype(np.int64) * parts + labels[entries.col]
    held = np.bincount(cell, entries.data, matrix.shape[0] * parts).reshape(-1, parts)
    return held - held.mean(axis=1, keepdims=True)


def plain_moves(matrix: Any, parts: int) -> Any:
    """From random labels, sweeps in which each column in turn takes its best part. Sizes are free."""
    columns = matrix.tocsc()
    labels = np.random.default_rng(0).integers(parts, size=matrix.shape[1])
    deviations = deviations_of(matrix, labels, parts)
    least, best = abs(deviations).max(), labels.copy()
    for sweep in range(1, SWEEPS + 1):
        sharpness = (0.2 + 0.8 * sweep / SWEEPS) * np.log(2 * deviations.size)
        rate = sharpness / max(abs(deviations).max(), abs(columns.data).max())
        above = np.exp(rate * deviations).astype(np.float32)
        factor = np.exp(rate * columns.data).astype(np.float32)
        _move_downhill(columns.indptr, columns.indices, factor, above, 1 / above, labels)
        deviations = deviations_of(matrix, labels, parts)
        if abs(deviations).max() < least:
            least, best = abs(deviations).max(), labels.copy()
    return best


@numba.njit(fastmath=True)
def _move_downhill(start: Any, row: Any, factor: Any, above: Any, below: Any, labels: Any) -> None:
    """Lowers the sum of above + below. An entry multiplies the one by its factor, and divides the other."""
    rise = np.empty(above.shape[1], np.float32)
    for j in range(len(labels)):
        rise[:] = 0
        for e in range(start[j], start[j + 1]):
            high, low = above[row[e]], below[row[e]]
            high[labels[j]] /= factor[e]
            low[labels[j]] *= factor[e]
            growth, decay = factor[e] - np.float32(1), np.float32(1) / factor[e] - np.float32(1)
            for part in range(len(rise)):
                rise[part] += high[part] * growth + low[part] * decay
        labels[j] = rise.argmin()
        for e in range(start[j], start[j + 1]):
            above[row[e], labels[j]] *= factor[e]
            below[row[e], labels[j]] /= factor[e]


def longest_first(matrix: Any, parts: int) -> Any:
    """Graham's rule for one row: each load, longest first, goes to the lightest part. Sizes are free."""
    loads = matrix.toarray()[0]
    labels, totals = np.empty(len(loads), np.int64), [(0.0, part) for part in range(parts)]
    for item in np.argsort(-loads).tolist():
        total, labels[item] = totals[0]
        heapq.heapreplace(totals, (total + loads.item(item), totals[0][1]))
    return labels
