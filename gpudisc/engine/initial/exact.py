"""Solving a small two-way problem exactly, and proving the answer optimal for the caller's entries."""

from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import ranked, totals_by
from ...backends.memory import library_of, move
from ..job import Job
from ..problem import Goal, Problem, Solution
from .dense import Dense
from .meet_in_the_middle import ExactSearch, OutOfWork


class ExactResult(NamedTuple):
    solution: Solution
    optimum: float | None  # the least value of any signs, by the engine's entries, if the search was complete
    is_proven_optimal: bool  # the solution is optimal however those entries were truncated


def solve_exactly(
    job: Job, problem: Problem, present: Solution, goal: Goal, *, bound: Float64s, work: float
) -> ExactResult:
    """The best answer with each |sum| within `bound`, as far as the work goes."""
    xp = job.backend.for_small_work().xp
    dense = Dense.of(problem.columns, present, goal.scale, xp)
    signs = move(present.signs, xp)
    bound = move(bound[move(dense.row, job.backend.xp)], xp)
    constrained, no_bound = dense, xp.full(len(bound), np.inf)
    if problem.classes is not None:
        constrained = _with_class_rows(dense, ranked(move(problem.classes, xp))[1], signs)
        exactly_zero = xp.zeros(len(constrained.offset) - len(bound))
        bound = xp.concatenate([bound, exactly_zero])
        no_bound = xp.concatenate([no_bound, exactly_zero])
    try:
        search = ExactSearch(job, constrained, work)
    except OutOfWork:
        return ExactResult(present, optimum=None, is_proven_optimal=False)

    found = search.best(signs, dense.value(signs), no_bound)
    optimum = found.value if found.is_complete else None
    if (abs(constrained.sums(found.signs)) > bound).any():  # the bound comes first
        within = search.best(signs, dense.value(signs), bound)
        return ExactResult(dense.solution(within.signs, present), optimum, is_proven_optimal=False)
    solution = dense.solution(found.signs, present)
    # A granularity is proof enough, and nobody asks for proof of an answer that is not the caller's.
    needs_proof = found.is_complete and not goal.granularity and goal.measure is not None
    is_proven = needs_proof and _survives_truncation(search, dense, solution, goal, no_bound)
    return ExactResult(solution, optimum, is_proven)


def _with_class_rows(dense: Dense, classes: Int64s, signs: Signs) -> Dense:
    """A further row for each class, whose sum is zero as long as the class keeps the sum of these signs."""
    xp, count = library_of(classes), int(classes.max()) + 1
    members = (xp.arange(count)[:, None] == classes).astype(np.int64)
    return dense._replace(
        entries=xp.concatenate([dense.entries, members]),
        offset=xp.concatenate([dense.offset, -totals_by(classes, signs.astype(np.int64), count)]),
        scale=xp.concatenate([dense.scale, xp.zeros(count)]),
    )


def _survives_truncation(
    search: ExactSearch, dense: Dense, solution: Solution, goal: Goal, limit: Float64s
) -> bool:
    """Whether one row is clearly the worst, and has the same true sum under all signs that come close."""
    xp, errors = library_of(limit), abs(solution.sums) * goal.scale
    value, worst = float(errors.max()), int(errors.argmax())
    margin = goal.tolerance + value * 2**-40
    if int((errors >= value - margin).sum()) > 1:
        return False
    if not (dense.row == worst).any():  # no signs change that row
        return True
    candidates = search.all_up_to(value + margin, limit)
    if candidates is None:
        return False

    # The true sum is the same if the row's columns keep their signs, or if its entries were not truncated.
    entries, own = dense.entries[int((dense.row == worst).argmax())], move(solution.signs, xp)
    slack = int(goal.slack[worst])
    is_truncated = slack > 1
    if is_truncated and int((entries != 0).sum()) + 1 < slack:  # some may have been truncated to nothing
        return False
    for sign in (1, -1) if search.is_symmetric and not goal.has_offset else (1,):
        changes = (candidates - sign * own) * entries
        differs = changes.any(axis=1) if is_truncated else changes.sum(axis=1) != 0
        candidates = candidates[xp.flatnonzero(differs)]
    return not len(candidates)
