"""A problem that stands in for another, with the way back: after presolve, a component, or some parts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..backends.array_types import Array, Int64s
from ..backends.arrays import raise_to, ranked, read_back
from ..backends.interface import ONE, Columns
from ..backends.memory import library_of
from .columns import size_of, squared_norms, stacked, with_empty_columns, with_entries
from .constraints import Constraints, Homes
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


def of_parts(job: Job, problem: Problem, labels: Int64s, parts: Int64s) -> Subproblem:
    """Return the subproblem in which these parts share out what they hold. They are on the host, sorted."""
    xp, constraints, kept = job.backend.xp, problem.constraints, job.backend.xp.asarray(parts)
    number = xp.full(problem.parts + 1, -1, np.int64)  # the last is for the home -1
    number[kept] = xp.arange(len(parts))
    index = xp.flatnonzero(number[labels] >= 0)
    start, columns = number[labels[index]], job.backend.take_columns(problem.columns, index)

    homes, max_moves = constraints.homes, constraints.max_moves
    if homes is not None:  # a column whose home is left out has moved, wherever it goes
        home = number[homes.part[index] % len(number)]
        homes = Homes(home, homes.residents[index] * (home >= 0))
        max_moves = None if max_moves is None else constraints.moves_left(labels) + homes.moves(start)
    narrowed = replace(
        with_columns(job, problem, columns),
        targets=problem.shares.of_parts(kept, job.backend.add_columns(columns, xp.ones(len(index)))),
        constraints=replace(
            constraints,
            is_fixed=~problem.is_free[index],
            allowed=constraints.allowed and constraints.allowed.of_columns(index).of_parts(kept),
            sizes=constraints.sizes and constraints.sizes.of_parts(parts, index),
            apart=constraints.apart.among(index, len(labels)) if constraints.apart else None,
            homes=homes,
            max_moves=max_moves,
        ),
    )

    def postsolve(answer: Answer) -> Answer:
        whole = labels.copy()
        whole[index] = kept[answer.assignment]
        return Answer(*Solution.of_labels(whole))

    return Subproblem(narrowed, Solution.of_labels(start), postsolve)


def with_rows(job: Job, problem: Problem, kept: Int64s, *, others_are_empty: bool = False) -> Problem:
    """Return the problem with only these rows, in rising order. It is quicker if the others are empty."""
    xp, columns, margins = job.backend.xp, problem.columns, problem.constraints.margins
    number = xp.full(columns.shape[0], -1, np.int32)
    number[kept] = xp.arange(len(kept), dtype=np.int32)
    columns = replace(columns, shape=(len(kept), columns.shape[1]), row=number[columns.row])
    job.count(steps=0, work=columns.entries)
    if margins is not None:
        limit_rows = kept[xp.flatnonzero(kept >= problem.counted_rows)] - problem.counted_rows
        margins = margins[limit_rows] if len(limit_rows) else None
    return replace(
        problem,
        columns=columns if others_are_empty else with_entries(columns, columns.row >= 0),
        norms=problem.norms.of_rows(kept),
        objective=problem.objective.of_rows(kept),
        constraints=replace(problem.constraints, margins=margins),
        targets=problem.targets and problem.targets.of_rows(kept),
    )


def of_rows(job: Job, problem: Problem, present: Solution, kept: Int64s) -> Subproblem:
    """Return the subproblem that has only these rows. The problem must have no entries in the others."""
    errors = abs(problem.charged(present.row_errors)) * problem.objective.scale
    dropped_value = float(job.backend.xp.where(problem.norms.l1 > 0, 0.0, errors).max())
    narrowed = with_rows(job, problem, kept, others_are_empty=True)
    objective = narrowed.objective
    if dropped_value + objective.tolerance >= objective.lower_bound:  # that bound may be a dropped row's
        floor = float((objective.floor * objective.scale).max())
        narrowed = narrowed.with_objective(lower_bound=max(floor, objective.good_enough))
    dropped_bound = dropped_value - objective.tolerance

    def postsolve(answer: Answer) -> Answer:
        row_errors = present.row_errors.copy()
        row_errors[kept] = answer.row_errors
        return answer._replace(row_errors=row_errors, lower_bound=max(answer.lower_bound, dropped_bound))

    return Subproblem(narrowed, present._replace(row_errors=present.row_errors[kept]), postsolve)


def norms_of(job: Job, columns: Columns) -> RowNorms:
    """Measure the rows of a matrix, whose entries are taken to be exact."""
    xp, (m, n) = job.backend.xp, columns.shape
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
    return RowNorms(euclidean, l1, largest, slack=xp.zeros(m, np.int64))


def with_columns(job: Job, problem: Problem, columns: Columns) -> Problem:
    """Return the problem with other columns in the same rows, whose norms it measures anew."""
    objective, norms = problem.objective, norms_of(job, columns)._replace(slack=problem.norms.slack)
    typical = norms.typical * objective.scale
    return replace(
        problem,
        columns=columns,
        norms=norms,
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
