"""Exact search for a split of a few columns, by dynamic programming over their subsets."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Array, Float64s, Int64s
from ...backends.arrays import ranked, totals_by
from ...backends.memory import library_of, move
from ..job import Job
from ..k_way import KWayProblem
from ..problem import Goal, Solution
from .dense import Dense
from .meet_in_the_middle import MOST_SUMS, all_sums

# Measured on a CPU: comparing two subsets, or one row of one, costs as much as scoring this many entries.
SUBSET_WORK = 15


class CountRange(NamedTuple):
    """Of the free columns that one part may take."""

    least: int
    most: int
    total: int | None  # of this part and those before it, if that is given


class _Choices(NamedTuple):
    """The subsets that one part may take. Bit j of a subset's number is set if it holds free column j."""

    subsets: Int64s
    largest: Float64s  # of the part's scaled deviations
    squares: Float64s  # their sum of squares
    total: int | None


def count_ranges(problem: KWayProblem, labels: Int64s) -> list[CountRange]:
    free = move(totals_by(labels, problem.is_free, problem.parts), np)
    if not problem.keeps_counts:
        return [CountRange(0, int(free.sum()), None)] * problem.parts
    if not problem.may_exchange_counts:
        return [CountRange(count, count, None) for count in free.tolist()]
    shares, size = move(problem.wanted.shares, np), move(totals_by(labels, 1, problem.parts), np)
    ranges = []
    for part, share in enumerate(shares):
        fixed, sizes = int(size[part] - free[part]), size[shares == share]
        is_last_with_share = part + 1 == len(shares) or shares[part + 1] != share
        total = int(free[: part + 1].sum()) if is_last_with_share else None
        ranges.append(CountRange(max(int(sizes.min()) - fixed, 0), int(sizes.max()) - fixed, total))
    return ranges


def subset_search_work(rows: int, free_columns: int, ranges: list[CountRange]) -> float:
    """Infinite if its tables would not fit."""
    n = free_columns
    if rows << min(n, 64) > MOST_SUMS:
        return math.inf
    comparisons, least, most = 0, 0, 0
    for own in ranges:
        placed = sum(math.comb(n, count) for count in range(least, min(most, n) + 1))
        comparisons += placed * sum(math.comb(n, count) for count in range(own.least, own.most + 1))
        least, most = least + own.least, most + own.most
    return SUBSET_WORK * max(comparisons, rows << n) if comparisons <= MOST_SUMS else math.inf


def best_labels(job: Job, problem: KWayProblem, labels: Int64s, goal: Goal) -> Int64s:
    """Those with the least value. The sum of the squared deviations breaks ties."""
    backend = job.backend
    free = backend.xp.flatnonzero(problem.is_free)
    scale = goal.scale_of_squares
    choices = _choices(job, problem, labels, scale, free)
    if choices is None:
        return labels
    xp = library_of(choices[0].subsets)
    allowed = math.inf
    if goal.square_scale is None:
        allowed, _ = _best_partition(job, choices, [each.largest for each in choices], len(free), xp.maximum)
    squares = [xp.where(each.largest <= allowed, each.squares, np.inf) for each in choices]
    _, found = _best_partition(job, choices, squares, len(free), xp.add)
    labels = labels.copy()
    labels[free] = move(found, backend.xp)
    return labels


def _choices(
    job: Job, problem: KWayProblem, labels: Int64s, scale: Float64s, free: Int64s
) -> list[_Choices] | None:
    """For each part. None if the free columns have no entries."""
    backend, xp = job.backend, job.backend.for_small_work().xp
    m, n = problem.columns.shape[0], len(free)
    columns = backend.take_columns(problem.columns, free)
    if not columns.entries:
        return None
    nothing = Solution(backend.xp.zeros(n, np.int8), backend.xp.zeros(m, np.int64))
    dense = Dense.of(columns, nothing, scale, xp)
    held = all_sums(-dense.entries, dense.entries.sum(axis=1)) // 2
    size = all_sums(xp.full((1, n), -1), xp.full(1, n))[0] // 2

    choices = []
    fixed_labels = backend.xp.where(problem.is_free, -1, labels)
    for part, allowed in enumerate(count_ranges(problem, labels)):
        of_fixed = move(problem.deviation_of(backend, fixed_labels, part), xp)[dense.row]
        subsets = xp.flatnonzero((size >= allowed.least) & (size <= allowed.most))
        deviations = abs(held[:, subsets] + of_fixed[:, None]) * dense.scale[:, None]
        squares = xp.zeros(len(subsets))
        for row in deviations:  # in a fixed order, for equal bits
            squares += row * row
        choices.append(_Choices(subsets, deviations.max(axis=0), squares, allowed.total))
    return choices


def _best_partition(
    job: Job, choices: list[_Choices], costs: list[Float64s], n: int, combine: Callable[[Array, Array], Array]
) -> tuple[float, Int64s]:
    """The least cost of a subset for each part, with each column in one of them; and its labels."""
    xp = library_of(choices[0].subsets)
    # After each part: the sets of columns placed by then, their least cost, and their last subset.
    placed, cost, history = xp.zeros(1, np.int64), xp.zeros(1), []
    for own, own_cost in zip(choices, costs, strict=True):
        disjoint = xp.flatnonzero((placed[:, None] & own.subsets) == 0)
        job.count(work=SUBSET_WORK * len(placed) * len(own.subsets))
        before, added = disjoint // len(own.subsets), disjoint % len(own.subsets)
        union, combined = placed[before] | own.subsets[added], combine(cost[before], own_cost[added])
        if own.total is not None:
            count = ((union[:, None] >> xp.arange(n)) & 1).sum(axis=1)
            combined = xp.where(count == own.total, combined, np.inf)
        by_cost = xp.argsort(combined.view(np.int64), kind="stable")  # the bits order them as the floats do
        placed, index = ranked(union[by_cost])
        first = xp.full(len(placed), len(index))
        xp.minimum.at(first, index, xp.arange(len(index)))
        cost = combined[by_cost[first]]
        history.append((placed, own.subsets[added[by_cost[first]]]))

    labels, left = xp.zeros(n, np.int64), 2**n - 1
    for part, (placed, last_subset) in reversed(list(enumerate(history))):
        subset = int(last_subset[int((placed == left).argmax())])
        labels += part * ((subset >> xp.arange(n)) & 1)
        left -= subset
    return float(cost[-1]), labels  # the set of all columns has the highest number
