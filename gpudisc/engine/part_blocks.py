"""What each part holds of each row, in memory that grows as the matrix does.

A table of rows by parts would not fit for a million short rows in 10,000 parts. So the parts are divided into
blocks, and each block keeps only the rows that it touches. Where the whole table fits, there is one block.
"""

from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import repeatable_sum
from ..backends.claims import CELL_BYTES
from ..backends.interface import MOST_LANES, Columns, PartTable
from .columns import cells
from .job import Job
from .k_way import KWayProblem, TouchedCells
from .problem import KEPT_SHARE, Goal

# The kernels take the lanes of a line in runs of at least this many.
FEWEST_LANES = 4
# A table may have this many cells for each entry of the matrix.
CELLS_PER_ENTRY = 4
# While that makes it no larger than 400 MB, it may have this many, since more lanes give better moves.
CELLS_PER_ENTRY_IF_SMALL = 24
SMALL_TABLE_CELLS = 2**25
# Measured on a CPU, in the work of scoring an entry: to copy one entry's row to its block,
COPYING_WORK = 12
# and to read or write one cell.
CELL_WORK = 1 / 2


def stride_for(columns: Columns, parts: int) -> int:
    """The lanes of a block: as many as the parts need, or as memory allows."""
    allowed = _allowed_cells(columns.entries)
    stride = MOST_LANES
    while stride > FEWEST_LANES and (parts <= stride // 2 or _most_cells(columns, parts, stride) > allowed):
        stride //= 2
    return stride


def table_bytes(*, rows: int, entries: int, parts: int) -> int:
    """Return about the most memory that the table takes during a sweep."""
    return CELL_BYTES * min(rows * 2 ** (parts - 1).bit_length(), _allowed_cells(entries))


def _allowed_cells(entries: int) -> int:
    return max(CELLS_PER_ENTRY * entries, min(CELLS_PER_ENTRY_IF_SMALL * entries, SMALL_TABLE_CELLS))


def redrawing_work(columns: Columns, parts: int) -> float:
    """Of dividing the parts into new blocks. It is 0 if one block holds them all."""
    stride = stride_for(columns, parts)
    if parts <= stride:
        return 0.0
    return COPYING_WORK * columns.entries + 3 * CELL_WORK * _most_cells(columns, parts, stride)


def _most_cells(columns: Columns, parts: int, stride: int) -> int:
    blocks = -(-parts // stride)
    return min(columns.shape[0] * blocks, columns.entries) * stride


class Measured(NamedTuple):
    sums: Int64s  # each row's largest deviation
    sum_of_squares: float  # of all deviations, each times its row's scale

    def is_within(self, goal: Goal) -> bool:
        return bool((self.sums <= KEPT_SHARE * goal.bound).all())


class PartBlocks:
    """One division of the parts into blocks, drawn at random, and its table under the given labels."""

    def __init__(self, job: Job, problem: KWayProblem, labels: Int64s) -> None:
        self._job = job
        self._problem = problem
        self._draw(stride_for(problem.columns, problem.parts))
        self._fill(labels)

    def _draw(self, stride: int) -> None:
        job, problem, xp = self._job, self._problem, self._job.backend.xp
        self.count = -(-problem.parts // stride)
        part_at = _drawn_blocks(job, problem.parts, self.count, stride)
        is_part = part_at < problem.parts
        self.lanes = xp.asarray(is_part.sum(axis=1))  # in use, in each block
        self._part_at = xp.asarray(part_at.ravel())
        self.place_of_part = xp.asarray(np.argsort(part_at.ravel(), kind="stable"))  # block * stride + lane
        shares = xp.concatenate([problem.wanted.shares, xp.zeros(1)])[self._part_at]
        self._shares = shares.reshape(self.count, stride)

    def _fill(self, labels: Int64s) -> None:
        job, problem, xp = self._job, self._problem, self._job.backend.xp
        columns, stride = problem.columns, self._shares.shape[1]
        place = self.place_of_part[labels]
        self.block_of_column = place // stride

        if self.count == 1:
            row, block = xp.arange(columns.shape[0]), xp.zeros(columns.shape[0], np.int64)
        else:
            columns, row, block = cells(columns, self.block_of_column, self.count)
            job.count(work=COPYING_WORK * columns.entries)
        self.table = PartTable(
            columns=columns,
            lane=(place & (stride - 1)).astype(np.int32),
            held=xp.zeros((len(row), stride), np.int64),
            row_of_line=row,
            block_of_line=block,
            shares=self._shares,
            total=problem.wanted.total,
        )
        job.backend.add_to_parts(self.table)
        job.count(work=columns.entries + 8 * len(labels) + CELL_WORK * self.table.held.size)

    def labels(self) -> Int64s:
        if self.count == 1:
            return self.table.lane.astype(np.int64)
        return self._part_at[self.block_of_column * self.table.stride + self.table.lane]

    def measure(self, scale: Float64s) -> Measured:
        xp, table = self._job.backend.xp, self.table
        largest, squares = self._job.backend.measure_parts(table)
        self._job.count(work=CELL_WORK * table.held.size + 8 * len(table.held))
        if self.count == 1:
            sum_of_squares = float(repeatable_sum(self._job.backend, squares * scale, times=scale))
        else:
            touched = TouchedCells(table.row_of_line, table.block_of_line, table.total)
            largest = touched.largest(largest, table.shares[:, 0])
            squares *= (scale * scale)[table.row_of_line]
            # As whole numbers, the squared shares of a block add up in any order.
            squared_shares = (table.shares * table.shares * 2.0**60).astype(np.int64).sum(axis=1) * 2.0**-60
            sum_of_squares = touched.sum_of_squares(self._job.backend, squares, squared_shares, scale)
        if self._problem.even_below:
            largest = xp.where(largest < self._problem.even_below, 0.0, largest)
        return Measured(largest.astype(np.int64), sum_of_squares)


def measure_labels(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> Measured:
    return PartBlocks(job, problem, labels).measure(goal.scale_of_squares)


def _drawn_blocks(job: Job, parts: int, blocks: int, stride: int) -> Int64s:
    """The part in each lane of each block, or else `parts`. Lanes and blocks go by falling share."""
    part_at = np.full(stride * blocks, parts)
    part_at[:parts] = job.permutation_on_host(parts)
    part_at = np.sort(part_at.reshape(stride, blocks).T, axis=1)
    return part_at[np.argsort(part_at[:, 0])]
