"""Other ways to split columns in two."""

import heapq
from typing import Any

import numba
import numpy as np

SWEEPS = 10


def greedy_and_flips(matrix: Any) -> Any:
    """Raghavan's conditional expectations, and then sweeps of single flips on a sharpening soft maximum."""
    columns, m = matrix.tocsc(), matrix.shape[0]
    start, row, entry = columns.indptr, columns.indices, columns.data
    norm = np.maximum(np.sqrt(np.bincount(row, entry * entry, m)), 1e-300)

    scaled = (entry * (np.sqrt(2 * np.log(2 * m)) / norm)[row]).astype(np.float32)
    unsigned = np.exp(np.bincount(row, np.log(np.cosh(scaled)), m))
    signs = _sign_greedily(start, row, np.tanh(scaled), above=unsigned, below=unsigned.copy())

    sums = columns @ signs
    least, best = abs(sums).max(), signs.copy()
    for sweep in range(SWEEPS):
        if not sums.any():
            break
        # Rows are first judged relative to their norms, so that long ones do not drown the rest.
        rate = norm ** -max(1 - 1.5 * sweep / (SWEEPS - 1), 0)
        rate *= 0.3 * 5 ** (sweep / (SWEEPS - 1)) * np.log(2 * m) / abs(rate * sums).max()
        factor = np.exp(np.clip(2 * rate[row] * entry, -60, 60).astype(np.float32))
        _flip_downhill(start, row, factor, np.exp(rate * sums), signs)
        sums = columns @ signs
        if abs(sums).max() < least:
            least, best = abs(sums).max(), signs.copy()
    return best


@numba.njit(fastmath=True)
def _sign_greedily(start: Any, row: Any, tanh: Any, above: Any, below: Any) -> Any:
    """above[i] and below[i] estimate the chance that row i ends too high, and too low."""
    signs = np.empty(len(start) - 1, np.int8)
    for j in range(len(signs)):
        gradient = 0.0
        for e in range(start[j], start[j + 1]):
            gradient += tanh[e] * (above[row[e]] - below[row[e]])
        signs[j] = 1 if gradient <= 0 else -1
        for e in range(start[j], start[j + 1]):
            above[row[e]] += above[row[e]] * tanh[e] * signs[j]
            below[row[e]] -= below[row[e]] * tanh[e] * signs[j]
    return signs


@numba.njit(fastmath=True)
def _flip_downhill(start: Any, row: Any, factor: Any, height: Any, signs: Any) -> None:
    """Lowers the sum of height + 1 / height. A flip to +1 multiplies a row's height by the entry's factor."""
    for j in range(len(signs)):
        rise = 0.0
        for e in range(start[j], start[j + 1]):
            old = height[row[e]]
            new = old * factor[e] if signs[j] < 0 else old / factor[e]
            rise += (new - old) * (1 - 1 / (old * new))
        if rise < 0:
            signs[j] *= -1
            for e in range(start[j], start[j + 1]):
                height[row[e]] *= factor[e] if signs[j] > 0 else 1 / factor[e]


def karmarkar_karp(matrix: Any) -> Any:
    """For one row of positive numbers, by the package numberpartitioning."""
    import numberpartitioning

    first, _ = numberpartitioning.karmarkar_karp(matrix[0].tolist(), return_indices=True).partition
    return np.where(np.isin(np.arange(matrix.shape[1]), first), 1, -1)


def differencing(matrix: Any) -> Any:
    """For a few rows: the longest column joins the one that leaves the shortest sum or difference."""
    vectors, n = matrix.T.copy(), matrix.shape[1]
    square, joins = (vectors * vectors).sum(axis=1), []
    longest = [(-each, j) for j, each in enumerate(square)]
    heapq.heapify(longest)
    while len(joins) < n - 1:
        key, j = heapq.heappop(longest)
        if -key != square[j]:  # it has been joined since
            continue
        square[j], product = np.inf, vectors @ vectors[j]
        k = int(np.argmin(square - 2 * abs(product)))
        joins.append((j, k, -1 if product[k] > 0 else 1))
        vectors[k] += joins[-1][2] * vectors[j]
        square[k] = vectors[k] @ vectors[k]
        heapq.heappush(longest, (-square[k], k))
    signs = np.ones(n, np.int8)
    for j, k, relation in reversed(joins):
        signs[j] = relation * signs[k]
    return signs


def cp_sat(matrix: Any, limit: float) -> Any:
    """None if it finds nothing in `limit` seconds. Fractions are rounded to a millionth of the largest."""
    from ortools.sat.python import cp_model

    is_whole = (matrix.data == np.rint(matrix.data)).all()
    entries = np.rint(matrix.data * (1 if is_whole else 1e6 / abs(matrix.data).max())).astype(np.int64)
    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    chosen = [model.new_bool_var("") for _ in range(matrix.shape[1])]
    worst = model.new_int_var(0, int(abs(entries).sum()), "")
    for begin, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        terms = [chosen[j] for j in matrix.indices[begin:end]], (2 * entries[begin:end]).tolist()
        total = cp_model.LinearExpr.weighted_sum(*terms) - int(entries[begin:end].sum())
        model.add(total <= worst)
        model.add(total >= -worst)
    model.minimize(worst)
    solver.parameters.max_time_in_seconds = limit
    solver.parameters.num_workers = 8  # the fewest that run its whole portfolio, local search included
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None
    return np.array([2 * solver.value(each) - 1 for each in chosen], np.int8)
