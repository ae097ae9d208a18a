"""Rounding the cells of a table so that its rows and columns get given sums. This is work for the host.

Cells are the edges between rows and columns, so the sums are a flow. One in whole numbers exists wherever one
in fractions does.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from ..backends.array_types import Bools, Float64s, Int64s
from .job import Job

# Cells may leave their preferred side up to each of these reluctances in turn.
STAGES = 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1.0


class Cells(NamedTuple):
    """Those that may go up or down, each once."""

    row: Int64s
    column: Int64s
    prefers_up: Bools
    reluctance: Float64s  # to go the other way, from 0 to 1


def meet_margins(job: Job, cells: Cells, *, row_ups: Int64s, column_ups: Int64s) -> Bools | None:
    """Whether each cell goes up, so that each row and column has this many that do. None if none can."""
    rows, nodes = len(row_ups), len(row_ups) + len(column_ups)
    row, column, is_up = cells.row, cells.column + rows, cells.prefers_up.copy()

    def lacking() -> Int64s:
        """The flow that must leave each node. A unit from a row to a column takes their cell up."""
        leaving = np.bincount(row[is_up], minlength=nodes) - np.bincount(column[is_up], minlength=nodes)
        return np.r_[row_ups, -column_ups] - leaving

    for most in STAGES:
        if not (supply := lacking()).any():
            break
        may_turn = np.flatnonzero((cells.reluctance <= most) | (is_up != cells.prefers_up))
        tail = np.where(is_up[may_turn], column[may_turn], row[may_turn])
        head = row[may_turn] + column[may_turn] - tail
        is_up[may_turn] ^= _carries_flow(tail, head, supply)
        job.count()
    return None if lacking().any() else is_up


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
