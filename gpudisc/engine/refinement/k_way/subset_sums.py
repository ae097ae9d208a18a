"""Listing the subsets of a few columns whose sums lie in given intervals, on the host.

It meets in the middle, as the exact search of signs does. But a part takes only a few of the columns, so
each half drops a subset as soon as it has too many, or overfills a row for good.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....backends.array_types import Int64s
from ....backends.arrays import offsets_of, places_in_ranges
from ..scheduler import Allowance

# Measured on a CPU: the work for each entry of a half's list when a column is added,
LISTED_ENTRY_WORK = 4
# of sorting and looking up one subset of a half,
LOOKUP_WORK = 100
# of forming a pair and testing one row of it,
PAIR_WORK = 10
# and the host's work for each of those steps.
STEP_OVERHEAD = 1.5e4


class Subsets(NamedTuple):
    """Subsets of the columns. Bit j of a subset is set if it holds column j."""

    columns: Int64s
    sums: Int64s  # (rows, subsets)

    def at(self, index: Int64s) -> "Subsets":
        """Return these of the subsets."""
        return Subsets(self.columns[index], self.sums.take(index, axis=1))


def subsets_within(entries: Int64s, low: Int64s, high: Int64s, allowance: Allowance) -> Subsets:
    """Return all subsets whose sums lie from `low` to `high`, in no fixed order.

    The last row must have a 1 in every column, so that its sum is a subset's size.
    """
    n = entries.shape[1]
    halves = range(n // 2), range(n // 2, n)
    left, right = (_subsets_of_half(entries, half, high, allowance) for half in halves)
    # The row whose interval is narrowest, beside its entries, rules most pairs out.
    rows = np.argsort((high - low + 1.0)[:-1] / (abs(entries[:-1]).sum(axis=1) + 1.0), kind="stable").tolist()
    found = [left.at(left.columns[:0])]
    for one, other in _pairs_within(left, right, rows[0], low, high, allowance):
        for row in rows[1:]:
            if not len(one):
                break
            allowance.spend(STEP_OVERHEAD + PAIR_WORK * len(one))
            sums = left.sums[row][one] + right.sums[row][other]
            kept = np.flatnonzero((sums >= low[row]) & (sums <= high[row]))
            one, other = one[kept], other[kept]
        allowance.spend(PAIR_WORK * len(one) * len(entries))
        found.append(Subsets(*map(np.add, left.at(one), right.at(other))))
    return Subsets(*(np.concatenate(each, axis=-1) for each in zip(*found, strict=True)))


def _subsets_of_half(entries: Int64s, half: range, high: Int64s, allowance: Allowance) -> Subsets:
    """List the subsets of the columns in `half`, with their sums in each row.

    A subset is dropped if some row's sum would exceed `high` even with all negative entries of the columns
    that may still be added.
    """
    subsets = Subsets(np.zeros(1, np.int64), np.zeros((len(entries), 1), np.int64))
    negative = np.minimum(entries, 0)
    room = high - negative.sum(axis=1)
    for j in half:
        allowance.spend(STEP_OVERHEAD + LISTED_ENTRY_WORK * subsets.sums.size)
        room = room + negative[:, j]
        with_column = subsets.at(
            np.flatnonzero((subsets.sums <= (room - entries[:, j])[:, None]).all(axis=0))
        )
        subsets = Subsets(
            np.concatenate([subsets.columns, with_column.columns | 1 << j]),
            np.concatenate([subsets.sums, with_column.sums + entries[:, j, None]], axis=1),
        )
    return subsets


def _pairs_within(
    left: Subsets, right: Subsets, row: int, low: Int64s, high: Int64s, allowance: Allowance
) -> Iterator[tuple[Int64s, Int64s]]:
    """Yield the places of the pairs whose size fits, and whose sum in this row does, a batch at a time."""
    allowance.spend(LOOKUP_WORK * (len(left.columns) + len(right.columns)))
    left_order, right_order = np.argsort(-left.sums[row]), np.argsort(right.sums[row])
    left_size, right_size = left.sums[-1][left_order], right.sums[-1][right_order]
    for size in range(int(right_size.max()) + 1):
        one = left_order[(left_size >= low[-1] - size) & (left_size <= high[-1] - size)]
        other = right_order[right_size == size]
        left_sums, right_sums = left.sums[row][one], right.sums[row][other]
        first = np.searchsorted(right_sums, low[row] - left_sums, side="left")
        last = np.searchsorted(right_sums, high[row] - left_sums, side="right")
        start = offsets_of(np.maximum(last - first, 0))
        pairs = int(start[-1])
        allowance.spend(4 * STEP_OVERHEAD + PAIR_WORK * (len(one) + pairs))
        in_left, in_right = places_in_ranges(first, start, pairs)
        yield one[in_left], other[in_right]
