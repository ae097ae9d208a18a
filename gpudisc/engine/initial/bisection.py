"""The first split, with its proven bound: bisect level by level."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import ranks_in_runs, totals_by
from ...backends.interface import Columns
from ..columns import CellMatrix, cells
from ..job import Job
from .lattice import BITS

# Rounds one level. It takes the nodes' copies of the rows, the fractions, each column's node, and the bound.
Rounder: TypeAlias = Callable[[CellMatrix, Int64s, Int64s, Float64s], Signs]


class Bisection(NamedTuple):
    """One level of the tree, in which node k has the children 2k and 2k + 1."""

    whole: Int64s  # the columns of each node
    first: Int64s  # and of its first child


def bisections(counts: Sequence[int]) -> Iterator[Bisection]:
    running, cuts = np.r_[0, np.cumsum(counts)], np.array([0, len(counts)])
    while np.diff(cuts).max() > 1:
        begins, ends = cuts[:-1], cuts[1:]
        middles = (begins + ends + 1) // 2
        yield Bisection(whole=running[ends] - running[begins], first=running[middles] - running[begins])
        cuts = np.r_[np.column_stack([begins, middles]).ravel(), cuts[-1]]


def bisect_free(
    job: Job, columns: Columns, fixed: Int64s, counts: Int64s, *, bounds: Sequence[Float64s], rounded: Rounder
) -> Int64s:
    """Of the columns whose fixed part is negative, part t gets counts[t], which may be 0."""
    xp, filled = job.backend.xp, np.flatnonzero(counts)
    free, labels = xp.flatnonzero(fixed < 0), fixed.copy()
    if len(free):
        own = columns if len(free) == len(fixed) else job.backend.take_columns(columns, free)
        labels[free] = xp.asarray(filled)[_bisect(job, own, counts[filled].tolist(), bounds, rounded)]
    return labels


def _bisect(
    job: Job, columns: Columns, counts: Sequence[int], bounds: Sequence[Float64s], rounded: Rounder
) -> Int64s:
    """Part t gets counts[t] > 0 columns. bounds[k] is the error that the proof allows a row at level k.

    A level is one rounding, in which each node is a class and has its own copy of the rows.
    """
    xp, n = job.backend.xp, columns.shape[1]
    node = xp.zeros(n, np.int64)
    for level, (whole, first) in enumerate(bisections(counts)):
        # Each column's fraction is first / whole. A few get one more bit, so that the node's sum is exact.
        fraction, remainder = map(xp.asarray, np.divmod(first << BITS, np.maximum(whole, 1)))
        order = xp.argsort(node, kind="stable")
        rank = xp.empty(n, np.int64)
        rank[order] = ranks_in_runs(node[order])
        fractions = fraction[node] + (rank < remainder[node])
        pieces = cells(columns, node, len(whole))
        with job.progress_share(1 / (len(bounds) - level)):
            signs = rounded(pieces, fractions, node, bounds[level][pieces.row])
        node = 2 * node + (signs < 0)
    is_leaf = totals_by(node, 1, 2 ** len(bounds)) > 0
    return (is_leaf.cumsum() - 1)[node]
