"""Exact search for a split of a few columns, by dynamic programming over their subsets."""

import math
from collections.abc import Callable
from functools import partial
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
    moves: Int64s  # that each takes from a limit on them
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


def free_moves(problem: KWayProblem, labels: Int64s) -> int:
    """What a limit on moves leaves for the free columns. Without one it is 0, and moves cost nothing."""
    limit = problem.move_limit
    return 0 if limit is None else limit.left(library_of(labels).where(problem.is_free, limit.home, labels))


def subset_search_work(rows: int, free_columns: int, ranges: list[CountRange], *, moves: int) -> float:
    """Infinite if its tables would not fit."""
    n = free_columns
    if rows << min(n, 64) > MOST_SUMS:
        return math.inf
    comparisons, least, most = 0, 0, 0
    for own in ranges:
        placed = sum(math.comb(n, count) for count in range(least, min(most, n) + 1))
        placed *= moves + 1 if most else 1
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
    best_partition = partial(
        _best_partition, job, choices, columns=len(free), most_moves=free_moves(problem, labels)
    )
    allowed = math.inf
    if goal.square_scale is None:
        allowed, _ = best_partition([each.largest for each in choices], xp.maximum)
    squares = [xp.where(each.largest <= allowed, each.squares, np.inf) for each in choices]
    _, found = best_partition(squares, xp.add)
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
        subsets = _keeping_apart(problem, labels, part, subsets)
        deviations = abs(held[:, subsets] + of_fixed[:, None]) * dense.scale[:, None]
        squares = xp.zeros(len(subsets))
        for row in deviations:  # in a fixed order, for equal bits
            squares += row * row
        choices.append(
            _Choices(
                subsets, deviations.max(axis=0), squares, _moves_into(problem, part, subsets), allowed.total
            )
        )
    return choices


def _keeping_apart(problem: KWayProblem, labels: Int64s, part: int, subsets: Int64s) -> Int64s:
    """Those that leave each set even, or else no less even than it is under these labels."""
    if (apart := problem.apart) is None:
        return subsets
    fewest, most = (move(each, np) for each in apart.count_ranges(labels, problem.parts))
    set_of, column, multiplicity = (move(each, np) for each in apart[:3])
    is_free, labels = move(problem.is_free, np), move(labels, np)
    fixed_here = totals_by(set_of, multiplicity * (~is_free & (labels == part))[column], apart.sets)
    for k in np.unique(set_of[is_free[column]]).tolist():
        members = totals_by(column, multiplicity * (set_of == k), len(labels))
        held = _totals_in(subsets, members[is_free]) + int(fixed_here[k])
        subsets = subsets[library_of(subsets).flatnonzero((held >= int(fewest[k])) & (held <= int(most[k])))]
    return subsets


def _moves_into(problem: KWayProblem, part: int, subsets: Int64s) -> Int64s:
    """What each subset takes from the limit on moves, if it goes to this part."""
    if (limit := problem.move_limit) is None:
        return subsets * 0
    return _totals_in(subsets, move(limit.weight * (limit.home != part), np)[move(problem.is_free, np)])


def _totals_in(subsets: Int64s, amounts: Int64s) -> Int64s:
    totals = subsets * 0
    for j in np.flatnonzero(amounts).tolist():
        totals += ((subsets >> j) & 1) * int(amounts[j])
    return totals


def _best_partition(
    job: Job,
    choices: list[_Choices],
    costs: list[Float64s],
    combine: Callable[[Array, Array], Array],
    *,
    columns: int,
    most_moves: int,
) -> tuple[float, Int64s]:
    """The least cost of a subset for each part, with each column in one of them; and its labels."""
    xp, n = library_of(choices[0].subsets), columns
    # After each part, a state is the set of the columns placed by then, and above its bits the moves made.
    state, cost, history = xp.zeros(1, np.int64), xp.zeros(1), []
    for own, own_cost in zip(choices, costs, strict=True):
        disjoint = xp.flatnonzero((state[:, None] & own.subsets) == 0)
        job.count(work=SUBSET_WORK * len(state) * len(own.subsets))
        before, added = disjoint // len(own.subsets), disjoint % len(own.subsets)
        union = state[before] + (own.subsets + (own.moves << n))[added]
        is_allowed = (union >> n) <= most_moves
        if own.total is not None:
            is_allowed &= ((union[:, None] >> xp.arange(n)) & 1).sum(axis=1) == own.total
        allowed = xp.flatnonzero(is_allowed)
        combined = combine(cost[before], own_cost[added])
        # The bits order the costs as the floats do.
        by_cost = allowed[xp.argsort(combined[allowed].view(np.int64), kind="stable")]
        state, index = ranked(union[by_cost])
        first = xp.full(len(state), len(index))
        xp.minimum.at(first, index, xp.arange(len(index)))
        chosen = by_cost[first]
        cost = combined[chosen]
        history.append((before[chosen], own.subsets[added[chosen]]))

    cost = xp.where(state % 2**n == 2**n - 1, cost, np.inf)
    labels, at = xp.zeros(n, np.int64), int((cost == cost.min()).argmax())
    for part, (earlier_state, subset) in reversed(list(enumerate(history))):
        labels += part * ((int(subset[at]) >> xp.arange(n)) & 1)
        at = int(earlier_state[at])
    return float(cost.min()), labels
