"""Other ways to split columns in two. Each gives signs, or None if it cannot within about `limit` seconds."""

import time
from typing import Any

import numpy as np

TRIES = 100


def best_of_random(matrix: Any, limit: float) -> Any:
    generator = np.random.default_rng(0)
    tries = (1 - 2 * generator.integers(0, 2, matrix.shape[1], np.int8) for _ in range(TRIES))
    return min(tries, key=lambda signs: abs(matrix @ signs).max())


def balancing_walk(matrix: Any, limit: float) -> Any:
    """The package takes each column as a dense vector, which should have a norm of at most 1."""
    from bwd import BWD

    (m, n), columns, deadline = matrix.shape, matrix.tocsc(), time.perf_counter() + 3 * limit
    entries = columns.data / np.sqrt(columns.power(2).sum(axis=0).max())
    np.random.seed(0)  # noqa: NPY002 - bwd draws from the global generator
    walk, vector, signs = BWD(N=n, D=m, intercept=False), np.zeros(m), np.empty(n, np.int8)
    for j in range(n):
        span = slice(columns.indptr[j], columns.indptr[j + 1])
        vector[columns.indices[span]] = entries[span]
        signs[j] = 2 * walk.assign_next(vector) - 1
        vector[columns.indices[span]] = 0
        if time.perf_counter() > deadline:
            return None
    return signs


def cp_sat(matrix: Any, limit: float) -> Any:
    """Entries that are not whole numbers are rounded to a millionth of the largest."""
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
