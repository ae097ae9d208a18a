"""Giving each empty part a column, where sizes are free. This is small work, for the host."""

from collections.abc import Callable

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ....backends.arrays import totals_by
from ....backends.memory import move
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Answer, Goal


def with_parts_filled(
    job: Job, problem: KWayProblem, goal: Goal, answer: Answer, *, is_within_bounds: Callable[[Int64s], bool]
) -> Answer:
    """Only if that costs nothing by the goal's measure, and keeps the rules."""
    assert goal.measure is not None
    filled = None if problem.keeps_counts else _filled(job, problem, answer.assignment, goal.scale)
    if filled is None or not problem.is_within_move_limit(filled) or not is_within_bounds(filled):
        return answer
    costs_nothing = goal.measure(filled) == goal.measure(answer.assignment)
    return answer._replace(assignment=filled) if costs_nothing else answer


def _filled(job: Job, problem: KWayProblem, labels: Int64s, scale: Float64s) -> Int64s | None:
    """The shortest free columns move, from parts that keep another. None if none need or can."""
    count = move(totals_by(labels, 1, problem.parts), np)
    empty_parts = np.flatnonzero(count == 0).tolist()
    if not empty_parts:
        return None
    squared_norm = move(job.backend.measure_columns(problem.columns, scale, 0).square, np)
    free = np.flatnonzero(move(problem.is_free, np))
    filled = move(labels, np).copy()
    moved = 0
    for column in free[np.argsort(squared_norm[free], kind="stable")].tolist():
        if moved == len(empty_parts):
            break
        if count[filled[column]] > 1:
            count[filled[column]] -= 1
            filled[column] = empty_parts[moved]
            moved += 1
    return move(filled, job.backend.xp) if moved else None
