"""Connected components: sets of rows that share no column with any other row."""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Int32s, Int64s
from ...backends.arrays import repeated
from ...backends.interface import Columns
from ..columns import with_empty_columns
from ..job import Job
from ..problem import Problem, Solution
from ..subproblem import Subproblem, of_columns, of_free_signs, of_rows, with_columns

# Measured on a CPU: a union costs as much as scoring this many entries.
UNION_WORK = 4


def row_components(job: Job, columns: Columns) -> Int32s:
    """Return for each row the least row of its component."""
    xp, m = job.backend.xp, columns.shape[0]
    if not columns.entries:
        return xp.arange(m, dtype=np.int32)
    anchor = repeated(any_row_of(columns), columns.start, columns.entries)
    same = xp.ones(columns.entries, np.int8)
    job.count(work=UNION_WORK * (columns.entries + m))
    return job.backend.unite_columns(anchor, columns.row, same, m).root


def any_row_of(columns: Columns) -> Int32s:
    """Return any one row of each column. An empty column gets a row of its neighbour's."""
    return columns.row[columns.start[:-1] % columns.entries]


def of_component(job: Job, problem: Problem, present: Solution, inside: Int64s) -> Subproblem:
    """Return the subproblem of one component, which has these columns. All others stay where they are."""
    problem = problem.with_objective(lower_bound=problem.objective.good_enough, measure=None)
    if problem.has_signs:
        return of_free_signs(job, problem, present, inside)

    # The other members of the component's sets come along as fixed, empty columns.
    xp, constraints, labels = job.backend.xp, problem.constraints, present.assignment
    mates = inside[:0] if constraints.apart is None else constraints.apart.mates_of(inside, len(labels))
    index = xp.concatenate([inside, mates])
    columns = with_empty_columns(job.backend.take_columns(problem.columns, inside), len(mates))
    constraints = replace(
        constraints,
        is_fixed=xp.concatenate([~problem.is_free[inside], xp.ones(len(mates), bool)]),
        allowed=constraints.allowed and constraints.allowed.of_columns(index),
        may_exchange_counts=False,
        sizes=constraints.sizes and constraints.sizes.of_columns(index, labels),
        apart=constraints.apart.of_columns(inside, index, len(labels)) if constraints.apart else None,
        homes=None,
    )
    narrowed = of_columns(
        replace(with_columns(job, problem, columns), constraints=constraints), present, index
    )
    return narrowed.then(
        of_rows(job, narrowed.problem, narrowed.start, xp.flatnonzero(narrowed.problem.norms.l1))
    )
