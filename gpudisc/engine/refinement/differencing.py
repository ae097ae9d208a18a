"""Largest-first differencing, Karmarkar and Karp's method, extended to the columns of a matrix.

The longest column joins the partner that cancels it best, again and again.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import ranked, squared_lengths, totals_by
from ...backends.memory import library_of
from ..job import Job

# A column seeks its partner among this many, in a block that one team halves. Twice as many take twice the
# time, and gain 25% on twenty rows.
BLOCK = 2048
# Measured on a CPU: the work of one multiplication in a search for partners, which vectorises well.
PRODUCT_WORK = 1 / 16
# The host's work for one pass over the blocks.
PASS_OVERHEAD = 2e5


def columns_for_a_partner(rows: int) -> float:
    """Estimate how many random columns with this many rows it takes until each has a close neighbour.

    Subtracting such a neighbour cancels much of a column. Among N columns, the nearest to a given one is
    about N^(-1 / rows) of its length away.
    """
    return math.ldexp(1.0, min(rows // 3, 100))


def differencing_work(rows: int) -> float:
    """Return an estimate of the least work with which differencing gains anything."""
    return rows * columns_for_a_partner(rows) * BLOCK * PRODUCT_WORK


def joining_work(rows: int, columns: int, joins: int) -> float:
    """Return the work of making this many joins in each block of the columns."""
    return PASS_OVERHEAD + (rows + 8) * columns * joins * PRODUCT_WORK


class JoinedColumns(NamedTuple):
    """Signed sums of dense columns. Original column j went, times parity[j], into column cluster[j]."""

    entries: Int64s  # (rows, columns)
    cluster: Int64s
    parity: Signs

    @classmethod
    def of(cls, entries: Int64s) -> Self:
        """Return these columns before any join."""
        xp, n = library_of(entries), entries.shape[1]
        return cls(entries, xp.arange(n), xp.ones(n, np.int8))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of the rows, and of the columns that are left."""
        return len(self.entries), self.entries.shape[1]

    def joined(self, cluster: Int64s, parity: Signs, count: int) -> Self:
        """Return `count` columns, where column j has gone, times parity[j], into column cluster[j]."""
        xp, m = library_of(cluster), len(self.entries)
        cell = xp.arange(m)[:, None] * count + cluster
        entries = totals_by(cell.ravel(), (self.entries * parity).ravel(), m * count).reshape(m, count)
        return type(self)(entries, cluster[self.cluster], self.parity * parity[self.cluster])

    def squares(self, scale: Float64s) -> Float64s:
        """Return each column's squared length, with the rows multiplied by these scales."""
        return squared_lengths(self.entries * scale[:, None])

    def original_signs(self, signs: Signs) -> Signs:
        """Return the signs that the original columns have, if the joined columns have these."""
        return self.parity * signs[self.cluster]


def differenced(job: Job, columns: JoinedColumns, scale: Float64s, *, left: int) -> JoinedColumns:
    """Join pairs of columns into single columns, by differencing, until at most `left` remain.

    Partners are sought within blocks of at most `BLOCK` columns. While there is more than one block, each
    pass halves the number of columns in every block.
    """
    backend = job.backend.for_small_work()
    xp, m = backend.xp, len(scale)
    while (n := columns.shape[1]) > left:
        blocks = -(-n // BLOCK)
        width = -(-n // blocks)
        joins = width - left if blocks == 1 else width // 2
        scaled = xp.zeros((m, width * blocks))
        scaled[:, :n] = columns.entries * scale[:, None]
        by_block = xp.ascontiguousarray(scaled.reshape(m, blocks, width).transpose(1, 0, 2))
        parities = backend.unite_columns(*backend.join_largest(by_block, joins), width * blocks)
        job.count(in_turn=joins, work=joining_work(m, n, joins))
        roots, cluster = ranked(parities.root[:n])
        columns = columns.joined(cluster, parities.parity[:n], len(roots))
    return columns
