"""Placements and roundings under hard limits, beside HiGHS and CP-SAT at equal time and with more."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

import gpudisc
from gpudisc import gallery

from .measuring import timed
from .reporting import header, row
from .rivals.solvers import Program, by_cp_sat, by_highs, placement_program


class Instance(NamedTuple):
    name: str
    program: Program
    solve: Callable[..., float | None]  # by gpudisc, whose options it takes; None if that is not feasible


def run(options: Namespace) -> None:
    longer = f"in {options.limit:g} s"
    solvers = "HiGHS", "CP-SAT"
    header(
        "Instance", "gpudisc", "Seconds", *solvers, *(f"{name} {longer}" for name in ("gpudisc", *solvers))
    )
    for name, program, solve in (*_placements(), *_roundings()):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ours, seconds = timed(partial(solve, backend=options.backend))
            ours_later = solve(backend=options.backend, time_limit=options.limit)
        at_once, later = (
            [rival(program, limit) for rival in (by_highs, by_cp_sat)] for limit in (seconds, options.limit)
        )
        row(name, _cost(ours), seconds, *map(_cost, [*at_once, ours_later, *later]))


def _cost(cost: float | None) -> object:
    return "none" if cost is None else round(cost)


def _placements() -> Iterator[Instance]:
    """Yield jobs with a time and two sizes. Each machine has a little more room than a hidden answer uses."""
    for jobs, machines, slack in (20, 4, 0.02), (36, 12, 0.05), (200, 10, 0.01), (2000, 50, 0.01):
        generator = np.random.default_rng(jobs)
        seconds, sizes = generator.integers(10, 1000, jobs), generator.integers(1, 100, (2, jobs))
        capacity = np.floor(sizes @ np.eye(machines)[np.arange(jobs) % machines] * (1 + slack))
        name = f"{jobs:,} jobs on {machines} machines, {slack:.0%} spare"
        yield Instance(
            name, placement_program(seconds, sizes, capacity), partial(_makespan, seconds, sizes, capacity)
        )


def _makespan(seconds: Any, sizes: Any, capacity: Any, **options: Any) -> float | None:
    result = gpudisc.split(
        np.vstack([seconds, sizes]),
        capacity.shape[1],
        exact_sizes=False,
        objective="excess",
        row_weights=[1, 0, 0],
        at_most={1: capacity[0], 2: capacity[1]},
        **options,
    )
    return np.bincount(result.labels, seconds).max() if result.feasible else None


def _roundings() -> Iterator[Instance]:
    generator = np.random.default_rng(0)
    for rows, columns, size in (150, 150, 5), (3000, 1500, 8):
        sets, cost = gallery.random_sets(rows, columns, size), generator.integers(3, 7, columns)
        yield _rounding(f"A cover of {rows:,} rows", sets, np.ones(rows), np.full(rows, np.inf), cost)
    sets, profit = gallery.random_sets(2000, 1500, 5), generator.integers(3, 7, 1500)
    yield _rounding("A packing of 2,000 rows", sets, np.full(2000, -np.inf), np.ones(2000), -profit)
    hidden = np.eye(10)[generator.permutation(80) % 10]  # ten columns that cover each row once
    matrix = np.hstack([hidden, generator.random((80, 300)) < 1 / 10])
    cost, ones = matrix.sum(axis=0) + generator.integers(0, 5, 310), np.ones(80)
    yield _rounding("A partition of 80 rows", matrix, ones, ones, cost, np.full(310, 1 / 31))


def _rounding(name: str, given: Any, low: Any, high: Any, cost: Any, fractions: Any = None) -> Instance:
    """Return the task of rounding the relaxed optimum. The solvers too take only floors and ceilings."""
    matrix = sp.csr_array(given, dtype=np.float64)
    if fractions is None:
        rows, most = (-matrix, -low) if np.isfinite(low).all() else (matrix, high)
        fractions = linprog(cost, A_ub=rows, b_ub=most, bounds=(0, 1), method="highs-ipm").x.round(9)
    floor = np.floor(fractions)
    # The last variable is fixed at one, and carries the cost of the floors.
    with_one = sp.block_diag([matrix, [[1]]], format="csr")
    ends = (np.r_[end - matrix @ floor, 1] for end in (low, high))
    program = Program(np.r_[cost, cost @ floor], with_one, *ends, np.r_[np.ceil(fractions) - floor, 1])

    def solve(**options: Any) -> float | None:
        result = gpudisc.round_fractional(matrix, fractions, at_least=low, at_most=high, cost=cost, **options)
        return cost @ result.values if result.feasible else None

    return Instance(name, program, solve)
