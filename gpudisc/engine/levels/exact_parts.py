"""Exact search for a split of a few columns, by dynamic programming over their subsets."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...backends.array_types import Float64s, Int64s
from ...backends.arrays import ranked
from ...backends.interface import Columns
from ...backends.memory import move
from ..job import Job
from ..problem import Solution
from ..search.part_exchanges import Shares
from .dense import Dense
from .exact import MOST_SUMS, all_sums

# One unit of effort may compare this many subsets, or rows of them.
SUBSET_WORK = 4e6


def best_parts(
    job: Job, columns: Columns, counts: Sequence[int], wanted: Shares, scale: Float64s, effort: float
) -> Int64s | None:
    """The labels with these counts and the least largest deviation. None if the effort does not suffice."""
    xp, (m, n) = job.backend.for_small_work().xp, columns.shape
    budget, placed = min(SUBSET_WORK * effort, MOST_SUMS), list(itertools.accumulate(counts))
    if n > 24 or m << n > budget:
        return None
    if sum(math.comb(n, a) * math.comb(n, b) for a, b in zip(placed, counts[1:], strict=False)) > budget:
        return None

    # Bit j of a subset's number is set if it holds column j.
    nothing = Solution(job.backend.xp.zeros(n, np.int8), job.backend.xp.zeros(m, np.int64))
    dense = Dense.of(columns, nothing, scale, xp)
    held = all_sums(-dense.entries, dense.entries.sum(axis=1)) // 2
    size = all_sums(xp.full((1, n), -1), xp.full(1, n))[0] // 2
    total = move(wanted.total, xp)[dense.row]

    # After each part: the sets of columns that may be placed by then, their least value, and their last part.
    covered, value, choices = xp.zeros(1, np.int64), xp.zeros(1), []
    for count, share in zip(counts, wanted.shares.tolist(), strict=True):
        subsets = xp.flatnonzero(size == count)
        own = (abs(held[:, subsets] - (share * total)[:, None]) * dense.scale[:, None]).max(axis=0)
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

    labels, left = xp.zeros(n, np.int64), 2**n - 1
    for part, (covered, last) in reversed(list(enumerate(choices))):
        subset = int(last[int((covered == left).argmax())])
        labels += part * (subset >> xp.arange(n) & 1)
        left -= subset
    return move(labels, job.backend.xp)
