"""Exact search for a split of a few columns, by dynamic programming over their subsets."""

import itertools
import math

import numpy as np

from ...backends.array_types import Int64s
from ...backends.arrays import ranked, totals_by
from ...backends.memory import move
from ..job import Job
from ..k_way import KWayProblem
from ..problem import Goal, Solution
from .dense import Dense
from .meet_in_the_middle import EXACT_COLUMNS, MOST_SUMS, all_sums

# One unit of effort may compare this many subsets, or rows of them.
SUBSET_WORK = 4e6


def best_parts(job: Job, problem: KWayProblem, labels: Int64s, goal: Goal, *, effort: float) -> Int64s | None:
    """The labels with the least largest deviation. None if the effort does not suffice."""
    backend, xp, m = job.backend, job.backend.for_small_work().xp, problem.columns.shape[0]
    counts, budget = (
        totals_by(labels, problem.is_free, problem.parts).tolist(),
        min(SUBSET_WORK * effort, MOST_SUMS),
    )
    n = sum(counts)
    if n > EXACT_COLUMNS or m << n > budget or _comparisons(counts, problem.keeps_counts) > budget:
        return None
    free = backend.xp.flatnonzero(problem.is_free)
    columns = backend.take_columns(problem.columns, free)
    if not columns.entries:
        return labels

    # Bit j of a subset's number is set if it holds free column j.
    nothing = Solution(backend.xp.zeros(n, np.int8), backend.xp.zeros(m, np.int64))
    dense = Dense.of(columns, nothing, goal.scale, xp)
    held = all_sums(-dense.entries, dense.entries.sum(axis=1)) // 2
    size = all_sums(xp.full((1, n), -1), xp.full(1, n))[0] // 2

    # After each part: the sets of columns that may be placed by then, their least value, and their last part.
    covered, value, choices = xp.zeros(1, np.int64), xp.zeros(1), []
    for part, count in enumerate(counts):
        placed = backend.add_columns(
            problem.columns, ((labels == part) & ~problem.is_free).astype(np.float64)
        )
        lacking = move(problem.wanted.shares[part] * problem.wanted.total - placed, xp)[dense.row]
        subsets = xp.flatnonzero(size == count) if problem.keeps_counts else xp.arange(2**n)
        own = (abs(held[:, subsets] - lacking[:, None]) * dense.scale[:, None]).max(axis=0)
        disjoint = xp.flatnonzero(covered[:, None] & subsets == 0)
        before, added = disjoint // len(subsets), disjoint % len(subsets)
        values = xp.maximum(value[before], own[added])
        by_value = xp.argsort(values, kind="stable")
        covered, place = ranked((covered[before] | subsets[added])[by_value])
        first = xp.full(len(covered), len(place))
        xp.minimum.at(first, place, xp.arange(len(place)))
        value = values[by_value[first]]
        choices.append((covered, subsets[added[by_value[first]]]))
        job.count()

    found, left = xp.zeros(n, np.int64), 2**n - 1
    for part, (covered, last) in reversed(list(enumerate(choices))):
        subset = int(last[int((covered == left).argmax())])
        found += part * (subset >> xp.arange(n) & 1)
        left -= subset
    labels = labels.copy()
    labels[free] = move(found, backend.xp)
    return labels


def _comparisons(counts: list[int], keeps_counts: bool) -> int:
    n = sum(counts)
    if not keeps_counts:
        return (len(counts) - 1) * 4**n
    pairs = zip(itertools.accumulate(counts), counts[1:], strict=False)
    return sum(math.comb(n, placed) * math.comb(n, count) for placed, count in pairs)
