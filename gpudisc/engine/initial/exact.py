"""Solving a level that is small: exactly, or by differencing where rows are few."""

from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import ranked, totals_by
from ...backends.interface import Columns
from ...backends.memory import library_of, move
from ..columns import window
from ..job import Job
from ..problem import Goal, Solution
from ..refinement.incumbent import KEPT_SHARE
from .dense import Dense
from .differencing import FEW_ROWS, MOST_COLUMNS, difference
from .meet_in_the_middle import EXACT_COLUMNS, EXACT_WORK, MOST_SUMS, ExactSearch, OutOfWork


class Exact(NamedTuple):
    solution: Solution
    lower_bound: float  # on the value of any signs, as the engine's entries give it
    is_proven_optimal: bool  # the solution is optimal however those entries were rounded


def solve_coarsest(job: Job, columns: Columns, present: Solution, goal: Goal) -> Solution:
    """No worse than the present answer. Of a level with many columns, only the last ones change."""
    (m, n), backend = columns.shape, job.backend.for_small_work()
    if n <= EXACT_COLUMNS:
        exact = solve_exactly(job, columns, present, goal, classes=None, effort=0.1)
        return present if exact is None else exact.solution
    if m > FEW_ROWS:
        return present
    first = max(n - MOST_COLUMNS, 0)
    own = window(columns, first, n)
    if not own.entries:
        return present
    dense = Dense.of(own, Solution(present.signs[first:], present.sums), goal.scale, backend.xp)
    candidates = [move(present.signs[first:], backend.xp), difference(job, backend, dense)]
    signs, sums = dense.solution(min(candidates, key=dense.value), present)
    return Solution(job.backend.xp.concatenate([present.signs[:first], signs]), sums)


def solve_exactly(
    job: Job,
    columns: Columns,
    present: Solution,
    goal: Goal,
    *,
    classes: Int64s | None,
    effort: float,
    proves: bool = True,
) -> Exact | None:
    """The best answer within the bound, as far as the effort goes. None if it does not even begin."""
    xp, (m, n) = job.backend.for_small_work().xp, columns.shape
    if not columns.entries or min(m, columns.entries) << n // 2 > min(EXACT_WORK * effort, MOST_SUMS):
        return None
    dense, signs = Dense.of(columns, present, goal.scale, xp), move(present.signs, xp)
    bound = KEPT_SHARE * move(goal.bound[move(dense.row, job.backend.xp)], xp)
    constrained, no_limit = dense, xp.full(len(bound), np.inf)
    if classes is not None:
        constrained = _with_class_rows(dense, ranked(move(classes, xp))[1], signs)
        kept_exactly = xp.zeros(len(constrained.offset) - len(bound))
        bound, no_limit = xp.concatenate([bound, kept_exactly]), xp.concatenate([no_limit, kept_exactly])
    try:
        search = ExactSearch(job, constrained, EXACT_WORK * effort)
    except OutOfWork:
        return None

    optimum = search.best(signs, dense.value(signs), no_limit)
    lower_bound = optimum.value if optimum.is_complete else 0.0
    if (abs(constrained.sums(optimum.signs)) > bound).any():  # the bound comes first
        within = search.best(signs, dense.value(signs), bound)
        return Exact(dense.solution(within.signs, present), lower_bound, is_proven_optimal=False)
    solution = dense.solution(optimum.signs, present)
    is_proven_optimal = (
        proves
        and optimum.is_complete
        and not goal.granularity
        and _is_proven_optimal(search, dense, solution, goal, no_limit)
    )
    return Exact(solution, lower_bound, is_proven_optimal)


def _with_class_rows(dense: Dense, classes: Int64s, signs: Signs) -> Dense:
    """A further row for each class, whose sum is zero as long as the class keeps the sum of these signs."""
    xp, count = library_of(classes), int(classes.max()) + 1
    members = (xp.arange(count)[:, None] == classes).astype(np.int64)
    return dense._replace(
        entries=xp.concatenate([dense.entries, members]),
        offset=xp.concatenate([dense.offset, -totals_by(classes, signs.astype(np.int64), count)]),
        scale=xp.concatenate([dense.scale, xp.zeros(count)]),
    )


def _is_proven_optimal(
    search: ExactSearch, dense: Dense, solution: Solution, goal: Goal, limit: Float64s
) -> bool:
    """Whether one row is clearly the worst, and has the same true sum under all signs that come close."""
    xp, values = library_of(limit), abs(solution.sums) * goal.scale
    value, worst = float(values.max()), int(values.argmax())
    margin = goal.tolerance + value * 2**-40
    if int((values >= value - margin).sum()) > 1:
        return False
    if not (dense.row == worst).any():  # no signs change that row
        return True
    rivals = search.rivals(value + margin, limit)
    if rivals is None:
        return False
    # The true sum is the same if the row's columns keep their signs, or if its entries were not rounded.
    entries, own = dense.entries[int((dense.row == worst).argmax())], move(solution.signs, xp)
    is_rounded = bool(goal.slack[worst] > 1)
    if is_rounded and int((entries != 0).sum()) + 1 < int(goal.slack[worst]):  # some were rounded to nothing
        return False
    for sign in (1, -1) if search.is_symmetric and not goal.has_offset else (1,):
        changes = (rivals - sign * own) * entries
        differs = changes.any(axis=1) if is_rounded else changes.sum(axis=1) != 0
        rivals = rivals[xp.flatnonzero(differs)]
    return not len(rivals)
