"""The first split, with its proven bound: recursive bisection, with all cuts of one depth made at once."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import ranks_in_runs, totals_by
from ...backends.interface import Columns
from ..columns import CellMatrix, cells
from ..job import Job
from .lattice import BITS


class Bisection(NamedTuple):
    """One depth of the tree of cuts, in which node k has the children 2k and 2k + 1."""

    whole: Int64s  # the columns of each node
    first: Int64s  # the columns of its first child
    first_part: Int64s  # node k holds the parts from first_part[k] to below first_part[k + 1]


class Cuts(NamedTuple):
    """One depth of bisection as a rounding, in which each node is a class and has a copy of the rows."""

    depth: int
    copies: CellMatrix
    node: Int64s  # of each column
    fractions: Int64s  # the share of each column that belongs in its node's first child
    bound: Float64s  # on the error of each copy of a row


def bisections(counts: Sequence[int]) -> Iterator[Bisection]:
    """Yield the cuts of recursive bisection, one depth at a time, until part t has `counts[t]` columns."""
    running, first_part = np.r_[0, np.cumsum(counts)], np.array([0, len(counts)])
    while np.diff(first_part).max() > 1:
        begins, ends = first_part[:-1], first_part[1:]
        middles = (begins + ends + 1) // 2
        yield Bisection(running[ends] - running[begins], running[middles] - running[begins], first_part)
        first_part = np.r_[np.column_stack([begins, middles]).ravel(), first_part[-1]]


def bisect_free(
    job: Job,
    columns: Columns,
    fixed: Int64s,
    counts: Int64s,
    *,
    bounds: Sequence[Float64s],
    rounded: Callable[[Cuts], Signs],
) -> Int64s:
    """Give part t counts[t] of the columns whose fixed part is negative. A count may be 0.

    bounds[d] is the error that the proof allows each row at depth d, and `rounded` makes the cuts of one
    depth.
    """
    xp, filled = job.backend.xp, np.flatnonzero(counts)
    free, labels = xp.flatnonzero(fixed < 0), fixed.copy()
    if len(free):
        free_columns = columns if len(free) == len(fixed) else job.backend.take_columns(columns, free)
        labels[free] = xp.asarray(filled)[
            _bisect(job, free_columns, counts[filled].tolist(), bounds, rounded)
        ]
    return labels


def _bisect(
    job: Job,
    columns: Columns,
    counts: Sequence[int],
    bounds: Sequence[Float64s],
    rounded: Callable[[Cuts], Signs],
) -> Int64s:
    """Return labels that give part t counts[t] columns, which must be positive."""
    xp, n = job.backend.xp, columns.shape[1]
    node = xp.zeros(n, np.int64)
    for depth, (whole, first, _) in enumerate(bisections(counts)):
        # Each column's fraction is first / whole. A few get one more bit, so that the node's sum is exact.
        fraction, remainder = map(xp.asarray, np.divmod(first << BITS, np.maximum(whole, 1)))
        order = xp.argsort(node, kind="stable")
        rank = xp.empty(n, np.int64)
        rank[order] = ranks_in_runs(node[order])
        fractions = fraction[node] + (rank < remainder[node])
        copies = cells(columns, node, len(whole))
        with job.progress_share(1 / (len(bounds) - depth)):
            signs = rounded(Cuts(depth, copies, node, fractions, bounds[depth][copies.row]))
        node = 2 * node + (signs < 0)
    is_leaf = totals_by(node, 1, 2 ** len(bounds)) > 0
    return (is_leaf.cumsum() - 1)[node]
