"""How far each part is from its targets, in memory that grows as the matrix does.

A table of rows by parts would not fit for a million short rows in 10,000 parts. So the parts are divided into
blocks, and each block keeps only the rows that it touches. Where the whole table fits, there is one block.
"""

from typing import NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import columns_of_table, raise_to, ranks_in_runs, repeatable_sum, totals_by
from ..backends.claims import CELL_BYTES
from ..backends.interface import MOST_LANES, Backend, Columns, PartTable
from ..backends.memory import library_of
from .allowed import Allowed
from .columns import cells
from .job import Job
from .objective import KEPT_SHARE, Objective
from .problem import Problem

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
# Targets are rounded to whole numbers, so they may miss the total. A deviation of this much is none.
ROUNDED_TARGET = 1


def stride_for(columns: Columns, parts: int) -> int:
    """Return the lanes of a block: as many as the parts need, or as memory allows."""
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
    """Return the work of dividing the parts into new blocks. It is 0 if one block holds them all."""
    stride = stride_for(columns, parts)
    if parts <= stride:
        return 0.0
    return COPYING_WORK * columns.entries + 3 * CELL_WORK * _most_cells(columns, parts, stride)


def _most_cells(columns: Columns, parts: int, stride: int) -> int:
    blocks = -(-parts // stride)
    return min(columns.shape[0] * blocks, columns.entries) * stride


class TouchedCells(NamedTuple):
    """The cells in which rows have entries, sorted by row and then by label.

    A label is a part, or a pair of parts. Where a row has no entries, it deviates by its whole share.
    """

    row: Int64s
    label: Int64s
    total: Float64s  # of each row

    def largest(self, deviation: Float64s, shares: Float64s) -> Float64s:
        """Return each row's largest deviation, given those in the cells and the labels' falling shares."""
        xp, rows = library_of(self.row), len(self.total)
        if len(self.row) == rows * len(shares):
            return abs(deviation).reshape(rows, len(shares)).T.copy().max(axis=0)
        # The largest share that a row misses is that of the first label absent from its run 0, 1, 2, ...
        is_in_run = self.label == ranks_in_runs(self.row)
        first_missed = totals_by(self.row, is_in_run.astype(np.int64), rows)
        largest: Float64s = abs(self.total) * xp.concatenate([shares, xp.zeros(1)])[first_missed]
        raise_to(largest, self.row, abs(deviation))
        return largest

    def sum_of_squares(
        self, backend: Backend, squares: Float64s, squared_shares: Float64s, scale: Float64s
    ) -> float:
        """Return the sum of all squared, scaled deviations, given those in the cells."""
        missed = self.missed_squares(squared_shares, scale)
        return float(repeatable_sum(backend, backend.xp.concatenate([squares, missed])))

    def missed_squares(self, squared_shares: Float64s, scale: Float64s) -> Float64s:
        """Return each row's sum of squared, scaled deviations outside the cells."""
        total = self.total * scale
        whole = (squared_shares * 2.0**60).astype(np.int64)
        missed = (whole.sum() - totals_by(self.row, whole[self.label], len(total))) * 2.0**-60
        return total * total * missed


class Measured(NamedTuple):
    """How far some labels are from the shares."""

    row_errors: Int64s  # each row's largest deviation
    sum_of_squares: float  # of all deviations, each times its row's scale

    def is_within(self, objective: Objective) -> bool:
        """Return whether every row is within its bound."""
        return bool((self.row_errors <= KEPT_SHARE * objective.bound).all())


class PartBlocks:
    """One division of the parts into blocks, drawn at random, and its table under the given labels."""

    def __init__(self, job: Job, problem: Problem, labels: Int64s) -> None:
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
        shares = xp.concatenate([problem.shares.of_part, xp.zeros(1)])[self._part_at]
        self._shares = shares.reshape(self.count, stride)

    def _fill(self, labels: Int64s) -> None:
        job, problem, xp = self._job, self._problem, self._job.backend.xp
        columns, stride = problem.columns, self._shares.shape[1]
        place = self.place_of_part[labels]
        self.block_of_column = place // stride

        if self.count == 1:
            row, block = xp.arange(columns.shape[0]), xp.zeros(columns.shape[0], np.int64)
        else:
            whole_rows = _rows_off_target_if_empty(problem)
            columns, row, block = cells(columns, self.block_of_column, self.count, whole_rows=whole_rows)
            job.count(work=COPYING_WORK * columns.entries)
        self._block_of_line = block
        deviation = job.backend.empty_parts(row, block, self._shares, problem.shares.total)
        if problem.shares.stated is not None:
            part = self._part_at[(block[:, None] * stride + xp.arange(stride)).ravel()].reshape(
                deviation.shape
            )
            deviation -= problem.shares.stated_at(row[:, None], part) * (part < problem.parts)
        self.table = PartTable(
            columns=columns,
            lane=(place & (stride - 1)).astype(np.int32),
            deviation=deviation,
            row_of_line=row,
            one_sided=int((row >= problem.two_sided_rows).sum()) if problem.one_sided_rows else 0,
        )
        job.backend.add_to_parts(self.table)
        job.count(work=columns.entries + 8 * len(labels) + CELL_WORK * deviation.size)

    def closed_lanes(self, allowed: Allowed) -> tuple[Array, Int64s]:
        """Return a line of closed lanes for each pattern in each block, and each column's line."""
        xp, parts = self._job.backend.xp, self._problem.parts
        is_open = columns_of_table(allowed.table, xp.minimum(self._part_at, parts - 1))
        closed = (~is_open).astype(np.int8).reshape(len(is_open) * self.count, self.table.stride)
        return closed, allowed.pattern * self.count + self.block_of_column

    def labels(self) -> Int64s:
        """Return each column's part, as the table has it now."""
        if self.count == 1:
            return self.table.lane.astype(np.int64)
        return self._part_at[self.block_of_column * self.table.stride + self.table.lane]

    def measure(self) -> Measured:
        """Return how far the table's parts are from their shares."""
        xp, table, scale = self._job.backend.xp, self.table, self._problem.objective.scale_of_squares
        largest, squares = self._job.backend.measure_parts(table)
        self._job.count(work=CELL_WORK * table.deviation.size + 8 * len(table.deviation))
        if self.count == 1:
            sum_of_squares = float(repeatable_sum(self._job.backend, squares * scale, times=scale))
        else:
            # An untouched cell is off by its share of the total, and that may count for nothing.
            touched = TouchedCells(
                table.row_of_line, self._block_of_line, -self._problem.charged(-self._problem.shares.total)
            )
            largest = touched.largest(largest, self._shares[:, 0])
            squares *= (scale * scale)[table.row_of_line]
            # As whole numbers, the squared shares of a block add up in any order.
            squared_shares = (self._shares * self._shares * 2.0**60).astype(np.int64).sum(axis=1) * 2.0**-60
            sum_of_squares = touched.sum_of_squares(self._job.backend, squares, squared_shares, scale)
        largest *= largest > ROUNDED_TARGET
        if self._problem.objective.even_below:
            counted = largest[: self._problem.counted_rows]
            counted[:] = xp.where(counted < self._problem.objective.even_below, 0.0, counted)
        return Measured(largest.astype(np.int64), sum_of_squares)


def measure_labels(job: Job, problem: Problem, labels: Int64s) -> Measured:
    """Return how far these labels are from the shares. It builds a table for them."""
    return PartBlocks(job, problem, labels).measure()


def _rows_off_target_if_empty(problem: Problem) -> Int64s | None:
    """Return the rows in which a cell without entries could miss a stated target."""
    stated, line_of_row = problem.shares.stated, problem.shares.line_of_row
    if stated is None or line_of_row is None:
        return None
    lowest, highest = stated.min(axis=1)[line_of_row], stated.max(axis=1)[line_of_row]
    return library_of(stated).flatnonzero((lowest < 0) | (problem.charged(-highest) != 0))


def _drawn_blocks(job: Job, parts: int, blocks: int, stride: int) -> Int64s:
    """Return the part in each lane of each block, or else `parts`. Lanes and blocks go by falling share."""
    if blocks == 1:
        job.count()  # the draw is a step, although it has no choice
        return np.minimum(np.arange(stride), parts)[None]
    part_at = np.full(stride * blocks, parts)
    part_at[:parts] = job.permutation_on_host(parts)
    part_at = np.sort(part_at.reshape(stride, blocks).T, axis=1)
    return part_at[np.argsort(part_at[:, 0])]
