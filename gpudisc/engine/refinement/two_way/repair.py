"""Repairing a few outlying rows of the first signs. This is all the search that effort 0 gets."""

from dataclasses import replace

from ....backends.interface import Worst
from ...columns import window
from ...job import Job
from ...problem import Problem, Solution
from ...subproblem import Subproblem, of_columns
from ..incumbent import Incumbent
from ..local_search import LocalSearch
from ..refiner import Shards
from .swaps import moves_for

# The proof lets long rows stray far. Rows above this share of the value are the outliers.
OUTLIER_VALUE = 1 / 8
# Limits on cost, since effort 0 must stay quick. The repair uses this share of the columns, and half as large
# a share of the rows may be outliers; more would need more columns.
REPAIRING_SHARE = 1 / 32
REPAIR_SWEEPS = 4
REPAIR_STEPS = 25


def repair_outliers(job: Job, problem: Problem, best: Incumbent, shards: Shards | None) -> None:
    """Lower the worst rows, if they are few, by flipping the last columns. On a cluster those are a core."""
    n = problem.columns.shape[1]
    first = n - (shards.core_width if shards else int(n * REPAIRING_SHARE))
    if first == n or not _has_few_outliers(best):
        return
    last = shards.core(best.solution, first, n) if shards else _window_from(problem, best.solution, first)
    if not last.problem.columns.entries:
        return
    trial = Incumbent(job, last.problem, last.start, value=best.value)
    search = LocalSearch(job, moves_for(job, last.problem, last.start), last.problem, trial)
    for _ in range(REPAIR_SWEEPS):
        search.lower_worst_rows(REPAIR_STEPS)
    already_checked = Worst(trial.value, bound_share=0.0, over=0)
    best.offer(last.postsolve(trial.answer()).solution, worst=already_checked)


def _has_few_outliers(best: Incumbent) -> bool:
    if best.is_optimal():
        return False
    outliers = best.scan(best.row_errors, target=best.value * OUTLIER_VALUE).over
    return outliers <= len(best.row_errors) * REPAIRING_SHARE / 2


def _window_from(problem: Problem, present: Solution, first: int) -> Subproblem:
    """Return the subproblem of the columns from this one on. It keeps the norms of the whole rows."""
    columns, classes = problem.columns, problem.constraints.classes
    problem = problem.unmeasured().with_constraints(classes=None if classes is None else classes[first:])
    return of_columns(
        replace(problem, columns=window(columns, first, columns.shape[1])), present, slice(first, None)
    )
