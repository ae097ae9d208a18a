"""Rounding the cells of a table so that every margin goes to its floor or ceiling, with the least change.

The fractions are a flow from rows to columns, so a flow in whole numbers exists too.
"""

import numpy as np

from ...backends.array_types import Bools, Float64s, Indices, Int64s
from ...backends.arrays import totals_by
from ..job import Job
from .flow import GRID, FractionalCells, meet_margins

# What it costs to take a margin to the further side, which only breaks ties;
FURTHER_SIDE_COST = 1 / GRID
# and to take it away from a whole number that it was meant to be, which is more than any cells would cost.
WHOLE_MARGIN_COST = 2.0**18


def round_with_margins(
    job: Job, row: Indices, column: Indices, fraction: Float64s, *, shape: tuple[int, int], is_whole: Bools
) -> Bools:
    """Whether each cell goes up. A margin that `is_whole` goes to the nearer side: rows, columns, the total.

    One more row and column hold what each sum lacks of a whole number. Their cells are rounded with the
    others.
    """
    (rows, columns), bits = shape, 62 - (len(fraction) + sum(shape)).bit_length()
    whole, part = 1 << bits, np.rint(fraction * 2.0**bits).astype(np.int64)
    by_row, by_column, total = totals_by(row, part, rows), totals_by(column, part, columns), int(part.sum())
    lacking = np.r_[-by_row, -by_column, total] % whole
    row_ups = np.r_[by_row + lacking[:rows], lacking[rows:].sum()] >> bits
    column_ups = np.r_[by_column + lacking[rows:-1], lacking[:rows].sum() + lacking[-1]] >> bits
    del part

    free = np.flatnonzero(lacking)
    cells = FractionalCells(
        row=_joined(row, np.r_[np.arange(rows), np.full(columns + 1, rows)][free]),
        column=_joined(column, np.r_[np.full(rows, columns), np.arange(columns + 1)][free]),
        prefers_up=np.r_[
            (fraction > 0.5) | ((fraction == 0.5) & (row + column & 1 == 1)), 2 * lacking[free] > whole
        ],
        cost=np.r_[abs(2 * fraction - 1), np.where(is_whole[free], WHOLE_MARGIN_COST, FURTHER_SIDE_COST)],
    )
    is_up = meet_margins(job, cells, row_ups=row_ups, column_ups=column_ups)
    assert is_up is not None, "the fractions themselves meet these margins"
    return is_up[: len(fraction)]


def _joined(of_cells: Indices, of_margins: Int64s) -> Indices:
    return np.concatenate([of_cells, of_margins], dtype=np.int32)
