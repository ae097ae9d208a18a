"""From a checked matrix to the engine's whole numbers, and back to signs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backends.interface import Array, Columns
from ..engine.job import Instance, Job
from ..engine.lattice import ONE, round_columns
from ..engine.refinement import Goal, refine
from ..engine.signing import sign_columns
from ..engine.sweeps import Sweeper
from .matrix import Matrix, power_below

# The engine's whole numbers give each row about this norm. Sums stay far below 2^63, and a row of
# 2^31 entries loses less than 2^-12 of its norm to truncation.
ENGINE_NORM = 2.0**44


def instance_of(matrix: Matrix, position: Array, *, with_values: bool = False) -> tuple[Instance, Array]:
    """The engine's copy, with column j at position[j], and its entries' ratio to those in each row's unit.

    Constant rows become ones, without values, unless sums finer than an entry will be needed. Further
    positions get empty columns.
    """
    backend, xp, (m, n) = matrix.backend, matrix.backend.xp, (matrix.rows.shape[0], len(position))
    as_ones = matrix.uniform and not with_values
    fineness = 1.0 if as_ones else ENGINE_NORM / 2 / power_below(xp, matrix.divisor)
    if matrix.rows.entries:
        rows = matrix.rows if n == matrix.rows.shape[1] else replace(matrix.rows, shape=(m, n))
        columns = backend.transpose(rows, position, matrix.unit, None if as_ones else 2 * fineness)
    else:
        columns = Columns((m, n), xp.zeros(n + 1, np.int64), xp.zeros(0, np.int32), None)
    return Instance(columns, matrix.divisor * fineness, matrix.spread, matrix.count), fineness


def instance_of_some(matrix: Matrix, chosen: Array, total: int) -> tuple[Instance, Array]:
    """As `instance_of`, with values, for these columns in this order. From n to `total`, they are empty."""
    xp, count = matrix.backend.xp, len(chosen)
    left_out = xp.ones(total, np.int32)
    left_out[chosen] = 0
    position = (left_out.cumsum() + (count - 1)).astype(np.int32)
    position[chosen] = xp.arange(count, dtype=np.int32)
    instance, fineness = instance_of(matrix, position, with_values=True)
    whole, entries = instance.columns, int(instance.columns.start[count])
    value = None if whole.value is None else whole.value[:entries]
    columns = Columns((whole.shape[0], count), whole.start[: count + 1], whole.row[:entries], value)
    entry = xp.where(matrix.total < 0, -fineness, fineness).astype(np.float32) if matrix.uniform else None
    return Instance(columns, instance.norm, instance.spread, entry=entry), fineness


def worth_for(
    matrix: Matrix, fineness: Array, objective: str, has_size_row: bool = False
) -> tuple[Array, float]:
    """What one of the engine's units costs in each row, and the objective's value of a cost of 1.

    A last row of sizes counts as much, for its norm, as the row that counts most.
    """
    xp, filled = matrix.backend.xp, matrix.count > 0
    if objective == "relative":
        return xp.where(filled, 1 / (matrix.divisor * fineness), 0.0), 1.0
    unit = xp.where(filled, matrix.unit, 0.0)
    if has_size_row:
        unit[-1] = 0.0
        unit[-1] = float((unit * (matrix.divisor / matrix.divisor[-1])).max()) or 1.0
    scale = float(unit.max())
    return unit / scale / fineness, scale


def goal_for(
    matrix: Matrix, fineness: Array, objective: str, lower_bound: float, judge: Callable[[Array], float]
) -> Goal:
    """For row sums within the bound of `balance`."""
    worth, scale = worth_for(matrix, fineness, objective)
    length, bound = matrix.length * fineness, matrix.spread * matrix.divisor * fineness
    doubt = 0.0 if matrix.uniform else float(((length * 2.0**-24 + matrix.count) * worth).max())
    bound = matrix.backend.xp.where(length > bound, bound, np.inf)
    return Goal(
        worth, objective == "relative", matrix.uniform, length, bound, lower_bound / scale, doubt, judge
    )


def find_signs(
    job: Job,
    matrix: Matrix,
    objective: str,
    lower_bound: float,
    method: str,
    effort: float,
    equal_sizes: bool = False,
    sweeper: type[Sweeper] = Sweeper,
) -> Array:
    backend, xp, n = job.backend, job.backend.xp, matrix.rows.shape[1]
    if not matrix.rows.entries:
        return (1 - 2 * (xp.arange(n) & 1)).astype(np.int8)
    position, classes = backend.shuffle_columns(n, job.key), None
    instance, fineness = instance_of(matrix, position, with_values=equal_sizes)
    with job.stage(1 / (1 + 3 * effort)):
        if equal_sizes:
            if n % 2:  # an empty column evens the count
                start = xp.concatenate([instance.columns.start, instance.columns.start[-1:]])
                instance = replace(
                    instance, columns=replace(instance.columns, shape=(len(matrix.count), n + 1), start=start)
                )
            classes = xp.zeros(n + n % 2, np.int64)
            signs = round_columns(job, instance.columns, classes + ONE // 2, classes, instance.norm, method)
            sums = backend.add_columns(instance.columns, signs.astype(np.float64))
        else:
            signs, sums = sign_columns(job, instance, method)

    def judge(shuffled: Array) -> float:
        return matrix.discrepancy(matrix.sums(backend.unshuffle_signs(position, shuffled)), objective)

    if effort:
        goal = goal_for(matrix, fineness, objective, lower_bound, judge)
        goal = goal._replace(bound=goal.bound * matrix.pair_factor) if equal_sizes else goal
        signs = refine(job, instance, goal, signs, sums, effort, classes, sweeper)
    return backend.unshuffle_signs(position, signs)
