"""The subproblem that settled rows or parts leave, for a search that goes on past them."""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Array, Bools, Float64s, Int64s
from ...backends.arrays import segment_ids, totals_by
from ..columns import entries_in_rows, negated, values_of, with_entries
from ..job import Job
from ..limits import with_limit_rows
from ..problem import Answer, Problem, Solution
from ..subproblem import Subproblem, of_free_signs, of_parts, with_columns, with_rows

# An entry of a settled row is *coarse* if it counts for this many of the other rows' largest typical entries.
COARSE_FACTOR = 2
# In a settled row, the cells with this share of its error stay as they are. The others share out the rest.
SETTLED_CELL_SHARE = 3 / 4
# A limit on memory: the most cells of settled rows that get targets of their own.
MOST_STATED_CELLS = 2**20


def beside_parts(job: Job, problem: Problem, labels: Int64s, is_settled: Bools) -> Subproblem:
    """Return the subproblem in which the other parts share out what the settled ones leave."""
    xp, rows = job.backend.xp, problem.columns.shape[0]
    # Their shares are new, so what was known of the rows' errors no longer holds.
    problem = _without_lower_bound(problem, floor=xp.zeros(rows))
    problem = problem.with_objective(
        bound=xp.full(rows, np.inf), granularity=0.0, is_integral=False, quantum=0.0
    )
    return of_parts(job, problem, labels, np.flatnonzero(~is_settled))


def beside_rows(
    job: Job, problem: Problem, present: Solution, is_settled: Bools, *, is_optimal: bool
) -> Subproblem | None:
    """Return the subproblem of lowering the rows that are not settled, or None if it has no freedom."""
    problem = _without_lower_bound(problem, floor=problem.objective.floor * ~is_settled)
    if problem.has_signs:
        return _signs_beside(job, problem, present, is_settled, is_optimal=is_optimal)
    return _labels_beside(job, problem, present, is_settled)


def for_least_squares(problem: Problem, present: Solution) -> Subproblem:
    """Return the subproblem of lowering the sum of squares. Unlike the others, it may raise the worst row."""
    objective = replace(
        problem.objective,
        square_scale=problem.objective.scale,
        lower_bound=0.0,
        granularity=0.0,
        measure=None,
    )
    return Subproblem(replace(problem, objective=objective), present)


def _without_lower_bound(problem: Problem, *, floor: Float64s) -> Problem:
    lower_bound = max(float((floor * problem.objective.scale).max()), problem.objective.good_enough)
    return problem.with_objective(floor=floor, lower_bound=lower_bound, measure=None)


def _are_few(is_chosen: Bools) -> bool:
    """Return whether a search can do without these columns."""
    return 2 * int(is_chosen.sum()) <= len(is_chosen)


def _signs_beside(
    job: Job, problem: Problem, present: Solution, is_settled: Bools, *, is_optimal: bool
) -> Subproblem | None:
    """Fix the columns of the settled rows. If they are many, let rows at the optimum count from zero instead.

    A row at its floor can mostly only move by twice its sum or more, which no better answer does. But one
    with a dominant entry or offset can move by less, so its columns are always fixed.
    """
    xp, largest, total = job.backend.xp, problem.norms.largest, problem.norms.l1
    is_fixed = entries_in_rows(job, problem.columns, is_settled) > 0
    if not _are_few(is_fixed):
        if not is_optimal:
            return None
        if problem.offset is not None:
            largest, total = xp.maximum(largest, abs(problem.offset)), total + abs(problem.offset)
        is_fixed = entries_in_rows(job, problem.columns, is_settled & (2 * largest > total)) > 0
    from_zero = Solution(present.signs, xp.where(is_settled, 0, present.row_sums))
    return of_free_signs(job, problem, from_zero, xp.flatnonzero(~is_fixed))


def _are_fixed_whole(problem: Problem, is_settled: Bools) -> Bools:
    """Return the settled rows whose cells are not evened out, as they are too many or have been already."""
    if int(is_settled.sum()) * problem.parts > MOST_STATED_CELLS:
        return is_settled
    if problem.shares.line_of_row is None or problem.objective.is_excess:
        return is_settled & False
    return is_settled & (problem.shares.line_of_row > 0)


def _labels_beside(job: Job, problem: Problem, present: Solution, is_settled: Bools) -> Subproblem | None:
    """Fix the columns with coarse entries, if they are few. What is left of a settled row becomes a limit."""
    xp, columns, scale, labels = job.backend.xp, problem.columns, problem.objective.scale, present.assignment
    column = segment_ids(columns.start, columns.entries)
    coarse_entry = COARSE_FACTOR * (problem.norms.typical * scale * ~is_settled).max()
    in_settled_row = is_settled[columns.row]
    is_coarse = in_settled_row & (abs(values_of(columns)) * scale[columns.row] >= coarse_entry)
    is_coarse |= _are_fixed_whole(problem, is_settled)[columns.row]
    has_coarse = totals_by(column, is_coarse.astype(np.int64), len(labels)) > 0
    is_fixed = ~problem.is_free | has_coarse if _are_few(has_coarse) else ~problem.is_free

    # A row whose columns are all fixed goes, and a settled row loses the entries of those that are.
    can_change = totals_by(columns.row, (~is_fixed[column]).astype(np.int64), len(scale)) > 0
    if not (can_change & ~is_settled & (scale > 0)).any():
        return None
    is_kept = can_change[columns.row] & ~(in_settled_row & is_fixed[column])
    rest = with_columns(job, problem, with_entries(columns, is_kept)).with_constraints(is_fixed=is_fixed)
    if len(changeable := xp.flatnonzero(is_settled & can_change)):
        if len(changeable) * problem.parts > MOST_STATED_CELLS:
            return None
        rest = _with_rows_held(job, problem, rest, labels, changeable, coarse_entry)
    rest = with_rows(job, rest, xp.flatnonzero(rest.norms.l1), others_are_empty=True)
    typical_entry = float((rest.norms.typical * rest.objective.scale).max())
    return Subproblem(
        rest.with_objective(typical_entry=typical_entry or 1.0),
        Solution.of_labels(labels),
        lambda answer: Answer(*Solution.of_labels(answer.assignment)),
    )


def _with_rows_held(
    job: Job, whole: Problem, rest: Problem, labels: Int64s, row: Int64s, coarse_entry: Array
) -> Problem:
    """Return the rest with limits that keep these settled rows within their present errors.

    A row of coarse entries then counts no longer. Any other aims to even out its cells that are not settled.
    """
    xp, objective = job.backend.xp, rest.objective
    rows = with_rows(job, rest, row)
    held = rows.holdings(job.backend, labels).T.copy()
    deviation = with_rows(job, whole, row).deviations(job.backend, labels).T.copy()
    error = abs(whole.charged(deviation.T, row).T)
    largest = error.max(axis=1)[:, None]

    is_open = error < SETTLED_CELL_SHARE * largest
    shares = (whole.shares.of_part * 2.0**30).astype(np.int64) * is_open
    spare = (deviation.astype(np.int64) * is_open).sum(axis=1)[:, None]
    evened = spare * (shares / xp.maximum(shares.sum(axis=1)[:, None], 1))
    targets = (held - (deviation - evened) * is_open).astype(np.int64)
    scale, bound = objective.scale.copy(), objective.bound.copy()
    scale[row] = scale[row] * (rows.norms.typical * scale[row] < coarse_entry)
    bound[row] = np.inf
    rest = replace(rest, targets=rest.shares.with_stated(row, targets)).with_objective(
        scale=scale, bound=bound
    )

    rest = with_limit_rows(job, rest, rows.columns, held + (largest - deviation))
    if objective.is_excess:
        return rest
    from_below = negated(rows.columns, xp.ones(len(row), bool))
    return with_limit_rows(job, rest, from_below, (largest + deviation) - held)
