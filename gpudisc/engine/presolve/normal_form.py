"""The presolve that every search begins with.

Two parts are restated with signs where nothing is lost by that. A problem with signs is then brought to its
*normal form*, in which every row has entries, the offset is known, and empty columns are set aside. Its
classes are gone if the empty columns can make up any of their sums.
"""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Bools, Int64s, Signs
from ...backends.arrays import indices_of, read_back, totals_by
from ...backends.memory import library_of
from ..columns import size_of
from ..constraints import signs_by_rank
from ..job import Job
from ..problem import Problem, Solution
from ..subproblem import Subproblem, of_rows
from .two_parts import both_parts


def presolve(job: Job, whole: Subproblem) -> Subproblem:
    """Return the subproblem that the refiners should search in place of this one."""
    if is_restated_with_signs(whole.problem):
        whole = whole.then(both_parts(job, whole.problem, whole.start.assignment))
    return _in_normal_form(job, whole) if whole.problem.has_signs and whole.problem.columns.entries else whole


def is_restated_with_signs(problem: Problem) -> bool:
    """Return whether presolve turns the problem's labels into signs, which cannot count moves."""
    return not problem.has_signs and problem.fits_signs and problem.constraints.homes is None


def _in_normal_form(job: Job, current: Subproblem) -> Subproblem:
    problem, lengths = current.problem, current.problem.columns.lengths
    is_filled, has_entries = lengths > 0, problem.norms.l1 > 0
    filled_columns, filled_rows, longest = read_back(is_filled.sum(), has_entries.sum(), lengths.max())
    job.count(steps=0, work=len(is_filled) + len(has_entries))
    if problem.columns.most_in_column is None:
        current = replace(
            current, problem=replace(problem, columns=replace(problem.columns, most_in_column=longest))
        )

    if filled_columns < len(is_filled) and problem.objective.cost is None:
        filled = indices_of(is_filled, filled_columns)
        current = current.then(_without_empty_columns(current.problem, current.start, filled))
    if filled_rows < len(has_entries):
        current = current.then(
            of_rows(job, current.problem, current.start, indices_of(has_entries, filled_rows))
        )
    if problem.has_offset:
        current = replace(current, problem=_with_offset(job, current.problem, current.start))
    return current


def _without_empty_columns(problem: Problem, present: Solution, filled: Int64s) -> Subproblem:
    """Set the empty columns aside, unless the classes need them as the cheapest partners in a swap."""
    xp, columns, classes = library_of(filled), problem.columns, problem.constraints.classes
    if classes is not None and not _can_make_up_any_sum(classes, present.signs, columns.lengths == 0):
        return Subproblem(problem, present)

    def expand(kept_signs: Signs) -> Signs:
        if classes is None:
            signs = present.signs.copy()
            signs[filled] = kept_signs
            return signs
        preference = xp.zeros(len(classes), np.int64)  # 0 for the empty columns, so that only they give way
        preference[filled] = kept_signs
        return signs_by_rank(preference, classes, like=present.signs)

    start = xp.concatenate([columns.start[filled], columns.start[-1:]])
    narrowed = replace(
        problem,
        columns=replace(columns, shape=(columns.shape[0], len(filled)), start=start),
        objective=problem.objective.measured_through(expand),
        constraints=replace(problem.constraints, classes=None),
    )
    return Subproblem(
        narrowed,
        Solution(present.signs[filled], present.row_sums),
        lambda answer: answer._replace(assignment=expand(answer.assignment)),
    )


def _can_make_up_any_sum(classes: Int64s, signs: Signs, is_empty: Bools) -> bool:
    """Return whether each class has enough empty columns to keep its sum, whatever signs the others take."""
    count = int(classes.max()) + 1
    spare = totals_by(classes, is_empty.astype(np.int64), count)
    others = totals_by(classes, 1, count) - spare
    return bool((spare >= others + abs(totals_by(classes, signs.astype(np.int64), count))).all())


def _with_offset(job: Job, problem: Problem, present: Solution) -> Problem:
    """Return the problem with the offset that the present sums imply, and the floors that follow from it.

    The offset counts as one more entry of each row, and the largest entry may exceed all others together.
    """
    xp, norms, objective = job.backend.xp, problem.norms, problem.objective
    offset = present.row_sums - replace(problem, offset=None).row_sums(job.backend, present.signs)
    job.count(steps=0, work=size_of(problem.columns))
    total = norms.l1 + abs(offset)
    dominance = 2 * xp.maximum(norms.largest, abs(offset)) - total * (1 + 2**-50) - 2 * norms.slack
    if objective.is_excess:  # the least sum, if that is above zero
        dominance = offset - norms.l1 * (1 + 2**-50) - 2 * norms.slack
    floor = xp.maximum(objective.floor, dominance)
    lower_bound, is_needed = read_back((floor * objective.scale).max(), offset.any())
    problem = problem.with_objective(floor=floor, lower_bound=max(objective.lower_bound, lower_bound))
    return replace(problem, offset=offset if is_needed else None)
