"""The search over splits."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....backends.array_types import Int64s
from ...initial.differencing import FEW_ROWS
from ...initial.subsets import best_parts
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..local_search import Search
from .pairs import peeled, solve_pair, traded
from .swaps import PartSwaps
from .switching import switched

# The solver takes up to this many parts, two at a time.
MOST_PAIRED = 64
# Parts of up to this many columns leave too little choice for one of them to meet its share alone.
SMALL_PART = 64
# With few rows, parts of this many columns for each row need no sweeps: the solver does far better.
AMPLE_COLUMNS = 256


class Parts(NamedTuple):
    """A part for each column, and what is proven about that, as in `Answer`."""

    labels: Int64s
    lower_bound: float = 0.0
    is_proven_optimal: bool = False


def improve_parts(job: Job, problem: KWayProblem, labels: Int64s, goal: Goal, *, effort: float) -> Parts:
    """Labels that are at least as good. The course is the same for any effort."""
    is_plain = goal.square_scale is None and problem.sizes is None
    if problem.parts == 2 and is_plain:
        return _improve_two(job, problem, labels, goal, effort)

    def measured(moves: PartSwaps) -> tuple[Int64s, Int64s, float | None]:
        squares = None if goal.square_scale is None else moves.sum_of_squares(goal.square_scale)
        return moves.answer, moves.sums, squares

    moves = PartSwaps(job, problem, labels)
    best = Incumbent(job, goal, *measured(moves))
    search, (m, n) = Search(job, moves, goal, best), problem.columns.shape
    is_ample = (
        is_plain and m <= FEW_ROWS and problem.parts <= MOST_PAIRED and n >= AMPLE_COLUMNS * m * problem.parts
    )
    for unit in range(1, math.ceil(effort) + 1):
        if best.is_optimal():
            break
        exact = (
            best_parts(job, problem, labels, goal, effort=unit * unit)
            if is_plain and not unit & (unit - 1)
            else None
        )
        if exact is not None:
            best.raise_lower_bound(
                best.offer(*measured(PartSwaps(job, problem, exact))).value - goal.tolerance
            )
            break
        if is_ample and unit == 1:
            best.offer(*measured(PartSwaps(job, problem, peeled(job, problem, best.answer, goal))))
            if best.value < goal.entry:
                continue
        with job.stage(1 / max(effort - unit + 1, 1)):
            search.run(min(effort, unit))
        if effort >= unit and best.sums.any():
            for found in _specialists(job, problem, best, goal):
                if found is not best.answer:
                    best.offer(*measured(PartSwaps(job, problem, found)))
    return Parts(best.answer, best.lower_bound)


def _specialists(job: Job, problem: KWayProblem, best: Incumbent, goal: Goal) -> Iterator[Int64s]:
    """Answers from the methods that suit this problem, each starting from the best so far."""
    m, n = problem.columns.shape
    if not best.is_optimal():
        scales = [goal.scale] if goal.square_scale is None else [goal.steering_scale, goal.square_scale]
        yield switched(job, problem, best.answer, [scale for scale in scales if scale is not None])
    if m > FEW_ROWS or problem.parts > MOST_PAIRED:
        return
    own_goal = goal if goal.square_scale is None else replace(goal, scale=goal.square_scale)
    is_small = n <= SMALL_PART * problem.parts
    if not best.is_optimal() and goal.square_scale is None:
        yield peeled(job, problem, best.answer, own_goal)
    if not best.is_optimal() and (is_small or problem.sizes is not None):
        yield traded(job, problem, best.answer, own_goal)


def _improve_two(job: Job, problem: KWayProblem, labels: Int64s, goal: Goal, effort: float) -> Parts:
    """A row's sum is the difference of its two deviations: twice either."""
    lead = float(problem.wanted.shares[0] - problem.wanted.shares[1])
    signed = job.backend.add_columns(problem.columns, (1 - 2 * labels).astype(np.float64))
    sums = signed - (lead * problem.wanted.total).astype(np.int64)
    own_goal = replace(goal, has_offset=bool(lead) or not problem.is_free.all())
    labels, answer = solve_pair(job, problem, labels, (0, 1), sums, own_goal, effort=effort)
    return (
        Parts(labels) if answer is None else Parts(labels, answer.lower_bound / 2, answer.is_proven_optimal)
    )
