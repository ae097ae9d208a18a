"""A problem that stands in for another, with the way back: after presolve, a component, or two parts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..backends.array_types import Array, Int64s
from ..backends.arrays import raise_to, ranked, read_back
from ..backends.interface import ONE, Columns
from ..backends.memory import library_of
from .columns import size_of, squared_norms, stacked, with_empty_columns
from .constraints import Constraints
from .job import Job
from .problem import Answer, Problem, RowNorms, Solution


@dataclass(frozen=True)
class Subproblem:
    """A problem and the solution to start from. `postsolve` turns its answer into one for the whole."""

    problem: Problem
    start: Solution
    postsolve: Callable[[Answer], Answer] = field(default=lambda answer: answer)

    def then(self, inner: "Subproblem") -> "Subproblem":
        """Return `inner`, which is a subproblem of this one, as a subproblem of the whole problem."""
        first, second = inner.postsolve, self.postsolve  # not `self`, whose matrix may then be freed
        return replace(inner, postsolve=lambda answer: second(first(answer)))


def of_columns(problem: Problem, present: Solution, index: Int64s | slice) -> Subproblem:
    """Return the subproblem in which only the columns at `index` change. `problem` has only those already."""

    def expand(assignment: Array) -> Array:
        whole = present.assignment.copy()
        whole[index] = assignment
        return whole

    return Subproblem(
        replace(problem, objective=problem.objective.measured_through(expand)),
        present._replace(assignment=present.assignment[index]),
        lambda answer: answer._replace(assignment=expand(answer.assignment)),
    )


def with_spare_column(problem: Problem, present: Solution, *, sign: int) -> Subproblem:
    """Return the subproblem with a further, empty column. It lets either side of an odd count be larger."""
    xp = library_of(present.signs)
    objective = problem.objective.measured_through(lambda signs: signs[:-1])
    return Subproblem(
        replace(problem, columns=with_empty_columns(problem.columns, 1), objective=objective),
        Solution(xp.concatenate([present.signs, xp.full(1, sign, np.int8)]), present.row_sums),
        lambda answer: answer._replace(assignment=answer.assignment[:-1]),
    )


def of_free_signs(job: Job, problem: Problem, present: Solution, free: Int64s) -> Subproblem:
    """Return the subproblem in which only these columns may flip, and the others add to the offset."""
    classes = problem.constraints.classes
    narrowed = replace(
        with_columns(job, problem, job.backend.take_columns(problem.columns, free)),
        constraints=Constraints(classes=None if classes is None else ranked(classes[free])[1]),
        has_offset=True,
    )
    return of_columns(narrowed, present, free)


def of_rows(job: Job, problem: Problem, present: Solution, kept: Int64s) -> Subproblem:
    """Return the subproblem that has only these rows. The problem must have no entries in the others."""
    xp, columns, objective = job.backend.xp, problem.columns, problem.objective
    number = xp.zeros(columns.shape[0], np.int32)
    number[kept] = xp.arange(len(kept), dtype=np.int32)
    job.count(steps=0, work=columns.entries)
    dropped_value = float(
        xp.where(problem.norms.l1 > 0, 0.0, abs(present.row_errors) * objective.scale).max()
    )

    objective = objective.of_rows(kept)
    if dropped_value + objective.tolerance >= objective.lower_bound:  # that bound may be a dropped row's
        objective = replace(objective, lower_bound=float((objective.floor * objective.scale).max()))
    narrowed = replace(
        problem,
        columns=replace(columns, shape=(len(kept), columns.shape[1]), row=number[columns.row]),
        norms=problem.norms.of_rows(kept),
        objective=objective,
        targets=problem.targets and problem.targets._replace(total=problem.targets.total[kept]),
    )
    dropped_bound = dropped_value - objective.tolerance

    def postsolve(answer: Answer) -> Answer:
        row_errors = present.row_errors.copy()
        row_errors[kept] = answer.row_errors
        return answer._replace(row_errors=row_errors, lower_bound=max(answer.lower_bound, dropped_bound))

    return Subproblem(narrowed, present._replace(row_errors=present.row_errors[kept]), postsolve)


def with_columns(job: Job, problem: Problem, columns: Columns) -> Problem:
    """Return the problem with other columns in the same rows, whose norms it measures anew."""
    xp, (m, n), objective = job.backend.xp, columns.shape, problem.objective
    if columns.value is None:
        l1 = job.backend.add_columns(columns, xp.ones(n)).astype(np.float64)
        largest = xp.minimum(l1, float(ONE))
        euclidean = xp.sqrt(l1 * ONE + 1)
    else:
        magnitude = abs(columns.value)
        largest = xp.zeros(m)
        raise_to(largest, columns.row, magnitude)
        magnitude += 1  # an entry that was truncated to zero still counts
        l1 = job.backend.add_columns(replace(columns, value=magnitude), xp.ones(n)).astype(np.float64)
        euclidean = xp.sqrt(squared_norms(job, columns) + 1)
    job.count(steps=0, work=3 * size_of(columns))
    typical = xp.minimum(euclidean * euclidean / xp.maximum(l1, 1.0), largest) * objective.scale
    return replace(
        problem,
        columns=columns,
        norms=RowNorms(euclidean, l1, largest, problem.norms.slack),
        objective=replace(objective, typical_entry=float(typical.max()) or objective.typical_entry),
        offset=None,
    )


def with_weight_row(job: Job, problem: Problem, weight: Int64s, *, scale: float) -> tuple[Problem, float]:
    """Return the problem with the columns' weights as a last row, and the row's entry for a weight of one.

    An error of one in weight counts for `scale`. The row has no bound, and the value must be the largest
    error.
    """
    xp, n, objective = job.backend.xp, len(weight), problem.objective
    heaviest, total = read_back(weight.max(), weight.sum())
    # A power of two, which keeps the row's norm below 2^43 as the engine's sums need.
    factor = math.ldexp(1.0, 43 - math.isqrt(heaviest * total).bit_length())
    entries = xp.floor(weight * factor)
    row = Columns((1, n), xp.arange(n + 1), xp.zeros(n, np.int32), entries, 1)

    def extended(array: Array, last: float) -> Array:
        return xp.concatenate([array, xp.full(1, last, array.dtype)])

    norms = problem.norms
    extended_problem = replace(
        problem,
        columns=stacked(problem.columns, row),
        norms=RowNorms(
            euclidean=extended(norms.euclidean, math.sqrt(heaviest * total + 1) * factor),
            l1=extended(norms.l1, total * factor + n),
            largest=extended(norms.largest, heaviest * factor),
            slack=extended(norms.slack, n),
        ),
        objective=replace(
            objective,
            scale=extended(objective.scale, scale / factor),
            bound=extended(objective.bound, np.inf),
            floor=extended(objective.floor, 0.0),
            typical_entry=max(objective.typical_entry, heaviest * scale),
            granularity=0.0,
            is_integral=False,
        ),
    )
    return extended_problem, factor
