"""Hard limits on what a part holds of a row.

Each limit is a copy of its row, and these *limit rows* are the problem's last. A lower limit is an upper one
on the negated row. A limit row is one-sided: only what a cell holds above its target counts. That target lies
a small *margin* inside the limit. So a search feels the limit before it is broken, and the limit is kept
exactly if the row's error is at most the margin.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import read_back, repeatable_sum
from ..backends.interface import Columns
from ..backends.memory import library_of
from .columns import negated, stacked
from .job import Job
from .objective import Objective
from .part_blocks import PartBlocks
from .problem import Problem, RowNorms, Solution
from .subproblem import Subproblem, norms_of, with_rows

# A margin is the room that the limits leave each part on average, so that a tight packing aims every part at
# its share of the capacity. But it stays within this range, in typical entries. A wider one would push on
# parts that have room for another entry, and a narrower one would make the cost too steep for the kernels'
# levels.
MARGIN_RANGE = 1 / 32, 1 / 2
# The search for feasible labels may stop at this value. It is below 1 by more than `Incumbent` calls close.
FEASIBLE_VALUE = 1 - 2**-29


class Violation(NamedTuple):
    """How far an answer is beyond the limits, in margins."""

    worst: float = 0.0  # which a search of labels lowers; one of signs lowers the total, so there it is that
    total: float = 0.0


def with_limit_rows(job: Job, problem: Problem, rows: Columns, most: Float64s) -> Problem:
    """Return the problem of labels in which no part may hold more than `most` of these further rows.

    `most` has a line for each row, with one number for all parts or one for each. Any may be infinite.
    """
    xp, norms = job.backend.xp, norms_of(job, rows)
    limit = _within_reach(most, norms.l1[:, None])
    total = job.backend.add_columns(rows, xp.ones(rows.shape[1]))
    room = (limit // limit.shape[1]).sum(axis=1) - total // problem.parts
    narrowest, widest = (norms.typical * share for share in MARGIN_RANGE)
    margin = xp.ceil(xp.minimum(xp.maximum(room.astype(np.float64), narrowest), widest)) + 1
    shares = problem.shares.with_further_rows(limit - margin.astype(np.int64)[:, None])
    return replace(_with_rows_below(job, problem, rows, norms, margin), targets=shares)


def with_limited_sums(
    job: Job, problem: Problem, start: Solution, rows: Columns, most_rise: Float64s
) -> tuple[Problem, Solution]:
    """Return the problem of signs with further rows, whose sums may rise this far from the start."""
    xp, norms = job.backend.xp, norms_of(job, rows)
    margin = xp.ceil(norms.typical) + 1
    sums = margin.astype(np.int64) - _within_reach(most_rise, 2 * norms.l1)
    limited = _with_rows_below(job, problem, rows, norms, margin)
    return limited, Solution(start.signs, xp.concatenate([start.row_sums, sums]))


def _within_reach(limit: Float64s, reach: Float64s) -> Int64s:
    """Return the limits rounded down to 64-bit integers.

    No sum of a row is larger in magnitude than its `reach`. A limit far beyond that, or an infinite one, is
    replaced by one that fits the integers and is still out of reach.
    """
    xp, beyond = library_of(limit), 2 * reach + 2.0**44
    return xp.floor(xp.minimum(xp.maximum(limit, -beyond), beyond)).astype(np.int64)


def _with_rows_below(job: Job, problem: Problem, rows: Columns, norms: RowNorms, margin: Float64s) -> Problem:
    xp, objective, count = job.backend.xp, problem.objective, len(margin)

    def extended(array: Array, last: float) -> Array:
        return xp.concatenate([array, xp.full(count, last)])

    earlier = problem.constraints.margins
    return replace(
        problem,
        columns=stacked(problem.columns, rows),
        norms=RowNorms(*(xp.concatenate(pair) for pair in zip(problem.norms[:4], norms[:4], strict=True))),
        objective=replace(
            objective,
            scale=extended(objective.scale, 0.0),
            bound=extended(objective.bound, np.inf),
            floor=extended(objective.floor, 0.0),
            square_scale=None if objective.square_scale is None else extended(objective.square_scale, 0.0),
            steering_scales=tuple(extended(scale, 0.0) for scale in objective.steering_scales),
        ),
        constraints=replace(
            problem.constraints, margins=margin if earlier is None else xp.concatenate([earlier, margin])
        ),
    )


def margins_of_all_rows(job: Job, problem: Problem) -> Float64s:
    """Return each row's margin in a problem with limits. It is infinite for a row that is no limit."""
    xp, margins = job.backend.xp, problem.constraints.margins
    assert margins is not None
    return xp.concatenate([xp.full(problem.counted_rows, np.inf), margins])


def violation_of(job: Job, problem: Problem, solution: Solution) -> Violation:
    """Return how far a solution is beyond the problem's limits. Labels without errors are measured."""
    if (margins := problem.constraints.margins) is None:
        return Violation()
    xp, first = job.backend.xp, problem.counted_rows
    if problem.has_signs:
        beyond, margin = solution.row_sums[first:] - margins, margins
    elif len(solution.row_errors) and not (solution.row_errors[first:] > margins).any():
        return Violation()
    else:
        table = PartBlocks(job, problem, solution.assignment).table
        lines = xp.flatnonzero(table.row_of_line >= first)
        if not len(lines):
            return Violation()
        margin = margins[table.row_of_line[lines] - first][:, None]
        beyond = table.deviation[-len(lines) :] - margin
    in_margins = (xp.maximum(beyond, 0.0) / margin).ravel()
    worst, total = read_back(in_margins.max(), repeatable_sum(job.backend, in_margins))
    return Violation(total if problem.has_signs else worst, total)


def of_limit_rows(job: Job, problem: Problem, labels: Int64s) -> Subproblem:
    """Return the subproblem of meeting the limits. Its value is the largest excess in margins."""
    margins = problem.constraints.margins
    assert margins is not None
    rows = with_rows(job, problem, job.backend.xp.arange(problem.counted_rows, problem.columns.shape[0]))
    return _of_feasibility(job, rows, labels, scale=1 / margins)


def of_value_and_limits(job: Job, problem: Problem, labels: Int64s, value: float) -> Subproblem:
    """Return the subproblem of meeting the limits and this value, which becomes one more limit on each row.

    The rows that count must have no stated targets.
    """
    xp, margins, counted = job.backend.xp, problem.constraints.margins, problem.counted_rows
    assert margins is not None
    scale = xp.concatenate([problem.objective.scale[:counted] / value, 1 / margins])
    row = xp.flatnonzero(scale)
    rows = with_rows(job, problem, row)
    if not problem.objective.is_excess:  # a two-sided row needs a negated copy too
        two_sided = xp.flatnonzero(row < counted)
        copies, index = with_rows(job, rows, two_sided), xp.concatenate([xp.arange(len(row)), two_sided])
        shares = rows.shares.of_rows(index)
        shares.total[len(row) :] *= -1
        columns = stacked(rows.columns, negated(copies.columns, xp.ones(len(two_sided), bool)))
        rows, row = (
            replace(rows, columns=columns, norms=rows.norms.of_rows(index), targets=shares),
            row[index],
        )
    return _of_feasibility(job, rows, labels, scale=scale[row])


def _of_feasibility(job: Job, rows: Problem, labels: Int64s, *, scale: Float64s) -> Subproblem:
    """Return the subproblem of bringing the largest excess in these rows, times its scale, down to 1."""
    xp = job.backend.xp
    objective = Objective(
        scale=scale,
        bound=xp.full(len(scale), np.inf),
        floor=xp.zeros(len(scale)),
        lower_bound=FEASIBLE_VALUE,
        good_enough=FEASIBLE_VALUE,
        typical_entry=float((rows.norms.typical * scale).max()),
        discrepancy_per_value=1.0,
        is_excess=True,
    )
    return Subproblem(
        replace(rows, objective=objective).with_constraints(margins=None), Solution.of_labels(labels)
    )
