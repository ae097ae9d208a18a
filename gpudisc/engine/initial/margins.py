"""Rounding the cells of a table so that its rows and columns get given sums. This is work for the host.

Cells are the edges between rows and columns, so the sums are a flow. One in whole numbers exists wherever one
in fractions does.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from ...backends.array_types import Bools, Float64s, Int64s
from ...backends.arrays import totals_by
from ..job import Job

# Cells may leave their preferred side up to each of these costs in turn.
STAGES = 1 / 64, 1 / 16, 1 / 4, 1 / 2, 3 / 4, 13 / 16, 7 / 8, 1 - 2**-6, 1 - 2**-19


class FractionalCells(NamedTuple):
    """Those that may go up or down, each once."""

    row: Int64s
    column: Int64s
    prefers_up: Bools
    cost: Float64s  # to go the other way, from 0 to 1


def meet_margins(job: Job, cells: FractionalCells, *, row_ups: Int64s, column_ups: Int64s) -> Bools | None:
    """Whether each cell goes up, so that each row and column has this many that do. None if none can."""
    rows, nodes = len(row_ups), len(row_ups) + len(column_ups)
    row, column, is_up = cells.row, cells.column + rows, cells.prefers_up.copy()

    def lacking() -> Int64s:
        """The flow that must leave each node. A unit from a row to a column takes their cell up."""
        leaving = np.bincount(row[is_up], minlength=nodes) - np.bincount(column[is_up], minlength=nodes)
        return np.r_[row_ups, -column_ups] - leaving

    # Cells this costly are together less than one from their sides, so a flow never needs them.
    negligible = 1 - 1 / (4 * len(row) + 4)
    for most in sorted([*STAGES, negligible, 1.0]):
        if not (supply := lacking()).any():
            break
        may_flip = np.flatnonzero((cells.cost <= most) | (is_up != cells.prefers_up))
        tail = np.where(is_up[may_flip], column[may_flip], row[may_flip])
        head = row[may_flip] + column[may_flip] - tail
        is_up[may_flip] ^= _carries_flow(tail, head, supply)
        job.count()
    return None if lacking().any() else is_up


def round_with_margins(
    job: Job, row: Int64s, column: Int64s, fraction: Float64s, shape: tuple[int, int]
) -> Bools:
    """Whether each cell goes up, so that every margin and the total goes to its floor or ceiling.

    One more row and column hold what each sum lacks of a whole number. Their cells are rounded with the
    others.
    """
    (rows, columns), bits = shape, 62 - (len(fraction) + sum(shape)).bit_length()
    whole, part = 1 << bits, np.rint(fraction * 2.0**bits).astype(np.int64)
    by_row, by_column = -totals_by(row, part, rows) % whole, -totals_by(column, part, columns) % whole
    part = np.r_[part, by_row, by_column, part.sum() % whole]
    row = np.r_[row, np.arange(rows), np.full(columns + 1, rows)]
    column = np.r_[column, np.full(rows, columns), np.arange(columns + 1)]
    cost = abs(part * (2 / whole) - 1)
    # People read the margins first, so those go to the nearer side wherever cells can give way instead.
    cost[len(fraction) :] = (3 + cost[len(fraction) :]) / 4

    free = np.flatnonzero(part)
    prefers_up = (2 * part + (row + column & 1) > whole)[free]
    cells = FractionalCells(row[free], column[free], prefers_up, cost[free])
    row_ups, column_ups = totals_by(row, part, rows + 1) >> bits, totals_by(column, part, columns + 1) >> bits
    found, is_up = meet_margins(job, cells, row_ups=row_ups, column_ups=column_ups), np.zeros(len(part), bool)
    assert found is not None, "the fractions themselves meet these margins"
    is_up[free] = found
    return is_up[: len(fraction)]


def _carries_flow(tail: Int64s, head: Int64s, supply: Int64s) -> Bools:
    """Of arcs that can each carry one unit, in a maximum flow from nodes with supply to those with demand."""
    if not len(tail):
        return np.zeros(0, bool)
    source, sink, node = len(supply), len(supply) + 1, np.flatnonzero(supply)
    tails = np.r_[tail, np.where(supply[node] > 0, source, node)].astype(np.int32)
    heads = np.r_[head, np.where(supply[node] > 0, node, sink)].astype(np.int32)
    capacity = np.r_[np.ones(len(tail)), abs(supply[node])].astype(np.int32)
    network = sp.csr_array((capacity, (tails, heads)), shape=(sink + 1, sink + 1))
    flow = maximum_flow(network, source, sink).flow
    return np.asarray(flow[tail, head]).ravel() > 0
