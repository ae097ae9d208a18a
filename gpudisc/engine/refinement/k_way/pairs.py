"""The one solver, between two parts at a time."""

from dataclasses import replace

import numpy as np

from ....backends.array_types import Float64s, Int64s, Signs
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Answer, Goal, Solution
from ...solve import improve

# Each pair of many parts gets this effort.
PAIR_EFFORT = 0.25
# The worst part tries this many partners in turn, and there are at most this many tries for each part.
PARTNERS, TRIES_PER_PART = 3, 2


def solve_pair(
    job: Job,
    problem: KWayProblem,
    labels: Int64s,
    parts: tuple[int, int],
    sums: Int64s,
    goal: Goal,
    *,
    effort: float,
) -> tuple[Int64s, Answer | None]:
    """Move columns between two parts, in which they count as +1 and -1, to bring these sums down."""
    xp, (one, other) = job.backend.xp, parts
    free = xp.flatnonzero(((labels == one) | (labels == other)) & problem.is_free)
    columns = problem.columns if len(free) == len(labels) else job.backend.take_columns(problem.columns, free)
    if not columns.entries:
        return labels, None

    def labels_under(signs: Signs) -> Int64s:
        changed = labels.copy()
        changed[free] = xp.where(signs > 0, one, other)
        return changed

    goal, measure = goal.doubled(), goal.measure
    goal = replace(goal, measure=measure and (lambda signs: measure(labels_under(signs))))
    if problem.sizes is not None:
        sums = xp.concatenate([sums[:-1], xp.zeros(1, np.int64)])
        goal = _keeping_last_row(problem, goal, sums)
    start = Solution(xp.where(labels[free] == one, 1, -1).astype(np.int8), sums)
    classes = free * 0 if problem.keeps_counts and problem.sizes is None else None
    answer = improve(job, columns, start, goal, classes=classes, effort=effort)
    return labels_under(answer.signs), answer


def _keeping_last_row(problem: KWayProblem, goal: Goal, sums: Int64s) -> Goal:
    """Moving a size of one then costs more than the present value, so no better answer does that."""
    assert problem.sizes is not None
    value, scale = float((abs(sums) * goal.scale).max()), goal.scale.copy()
    scale[-1] = 2 * value * int(problem.sizes.sum()) / float(problem.wanted.total[-1])
    return replace(
        goal, scale=scale, entry=max(goal.entry, float((scale * goal.largest)[-1])), granularity=0.0
    )


def deviation_of(job: Job, problem: KWayProblem, labels: Int64s, part: int) -> Float64s:
    held = job.backend.add_columns(problem.columns, (labels == part).astype(np.float64))
    return held - problem.wanted.shares[part] * problem.wanted.total


def peeled(job: Job, problem: KWayProblem, labels: Int64s, goal: Goal) -> Int64s:
    """With few rows, each part in turn can all but meet its share, by trading with the next one alone."""
    for part in range(problem.parts - 1):
        sums = (2 * deviation_of(job, problem, labels, part)).astype(np.int64)
        labels = _steered(job, problem, labels, (part, part + 1), sums, goal)
    return labels


def traded(job: Job, problem: KWayProblem, labels: Int64s, goal: Goal) -> Int64s:
    """The worst part evens out with those that are furthest off the other way, for as long as that helps."""
    xp, parts, failures = job.backend.xp, problem.parts, 0
    deviations = xp.stack([deviation_of(job, problem, labels, part) for part in range(parts)])
    scale = goal.scale.copy()
    if problem.sizes is not None:
        scale[-1] = 0.0
    for _ in range(TRIES_PER_PART * parts):
        scaled = deviations * scale
        worst, row = divmod(int(abs(scaled).argmax()), len(scale))
        by_opposition = xp.argsort(scaled[:, row] * scaled[worst, row], kind="stable").tolist()
        pair = worst, [part for part in by_opposition if part != worst][failures]
        sums = (deviations[pair[0]] - deviations[pair[1]]).astype(np.int64)
        found = _steered(job, problem, labels, pair, sums, goal)
        own = xp.stack([deviation_of(job, problem, found, part) for part in pair])
        if abs(own * scale).max() < abs(scaled).max():
            labels, deviations[xp.asarray(pair)], failures = found, own, 0
        else:
            failures += 1
        if failures == min(PARTNERS, parts - 1) or parts == 2:
            break
    return labels


def _steered(
    job: Job, problem: KWayProblem, labels: Int64s, parts: tuple[int, int], sums: Int64s, goal: Goal
) -> Int64s:
    """The caller judges the outcome, so nothing need be measured or proven."""
    own = replace(goal, measure=None, lower_bound=0.0, square_scale=None, has_offset=True)
    with job.stage(0.0):
        return solve_pair(job, problem, labels, parts, sums, own, effort=PAIR_EFFORT)[0]
