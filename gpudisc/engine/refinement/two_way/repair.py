"""Repairing a few outlying rows of the certified start. This is all the search that effort 0 gets."""

from ...coarsening.level import project, window_level
from ...job import Job
from ...problem import Goal, Problem, Solution
from ..incumbent import Incumbent
from ..local_search import LocalSearch
from .swaps import moves_for

# The proof lets long rows stray far. Rows above this share of the value are the outliers.
OUTLIER_VALUE = 1 / 8
# Limits on cost, since effort 0 must stay quick. The repair uses this share of the columns, and half as large
# a share of the rows may be outliers; more would need more columns.
REPAIRING_SHARE = 1 / 32
REPAIR_SWEEPS = 4
REPAIR_STEPS = 25


def repair_outliers(job: Job, problem: Problem, goal: Goal, best: Incumbent) -> None:
    n = problem.columns.shape[1]
    first = n - int(n * REPAIRING_SHARE)
    if first == n or not has_few_outliers(best):
        return
    level = window_level(job, problem.columns, best.assignment, first=first, last=n)
    classes = None if problem.classes is None else problem.classes[first:]
    start = Solution(best.assignment[first:], best.sums)
    own = repaired(job, Problem(columns=level.columns, classes=classes), goal, start, value=best.value)
    best.offer_within_bound(project(job, [level], own.assignment), own.sums, value=own.value)


def has_few_outliers(best: Incumbent) -> bool:
    if best.is_optimal():
        return False
    return (
        best.scan(best.sums, target=best.value * OUTLIER_VALUE).over <= len(best.sums) * REPAIRING_SHARE / 2
    )


def repaired(job: Job, problem: Problem, goal: Goal, start: Solution, *, value: float) -> Incumbent:
    """The problem has only the repairing columns, and the start's sums imply the others."""
    own = Incumbent(job, goal.unmeasured(), *start, value=value)
    search = LocalSearch(job, moves_for(job, problem, start), goal, own)
    for _ in range(REPAIR_SWEEPS):
        search.lower_worst_rows(REPAIR_STEPS)
    return own
