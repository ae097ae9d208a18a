"""Choosing the cells of a table that go up, so that each row and column has a given number, at least cost.

Cells are the edges between rows and columns, so this is a minimum-cost flow. It is found by the primal-dual
method with cost scaling. Each node has a price, and each cell stands on the side that is cheaper at those
prices. Shortest paths move the prices until some cells could flip for nothing, and a maximum flow over those
repairs the sums. Costs are first rounded coarsely, so that many cells tie, and then ever more finely. This is
work for the host.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Bools, Float64s, Indices, Int64s
from ..job import Job

# Costs are whole multiples of 1 / GRID, so that prices add up exactly.
GRID = 2.0**26
# Costs are rounded to multiples of each of these in turn.
QUANTA = [2.0**bits for bits in range(21, -1, -3)]
# Paths are first sought only among the cells that would cost up to so many quanta to flip.
FIRST_REACH = 4


class FractionalCells(NamedTuple):
    """Those that may go up or down, each once."""

    row: Indices
    column: Indices
    prefers_up: Bools
    cost: Float64s  # to go the other way, which is usually from 0 to 1


def meet_margins(job: Job, cells: FractionalCells, *, row_ups: Int64s, column_ups: Int64s) -> Bools | None:
    """Whether each cell goes up. None if no choice gives these counts."""
    rows, nodes = len(row_ups), len(row_ups) + len(column_ups)
    row, column = cells.row.astype(np.int32, copy=False), cells.column.astype(np.int32) + np.int32(rows)
    cost_of_up = np.rint(cells.cost * GRID)
    np.negative(cost_of_up, where=cells.prefers_up, out=cost_of_up)
    is_up, price, wanted = cells.prefers_up.copy(), np.zeros(nodes), np.r_[row_ups, -column_ups]
    for quantum in QUANTA:
        reach, is_all_in_reach = FIRST_REACH * quantum, False
        while True:
            reduced = np.rint(cost_of_up / quantum) * quantum
            reduced += price[row]
            reduced -= price[column]
            is_up = np.where(reduced == 0, is_up, reduced < 0)
            supply = wanted - _leaving(row[is_up], column[is_up], nodes)
            if not supply.any():
                break
            if is_all_in_reach:
                return None
            near = np.flatnonzero(abs(reduced) <= reach)
            is_all_in_reach, reduced = len(near) == len(row), reduced[near]
            is_up[near], rise = _repaired(
                job,
                row[near],
                column[near],
                reduced,
                is_up[near],
                supply,
                most_rise=np.inf if is_all_in_reach else reach,
            )
            price += rise
            reach *= 2
    return is_up


def _repaired(
    job: Job,
    row: Indices,
    column: Indices,
    reduced: Float64s,
    is_up: Bools,
    supply: Int64s,
    *,
    most_rise: float,
) -> tuple[Bools, Float64s]:
    """The cells' sides once as much of the supply as can has flowed, and the rise in each node's price.

    No path goes through a leaf, which is a node with one cell and no supply. Its price follows its
    neighbour's.
    """
    degree = np.bincount(row, minlength=len(supply)) + np.bincount(column, minlength=len(supply))
    is_inner = (degree > 1) | (supply != 0)
    kept, number = np.flatnonzero(is_inner[row] & is_inner[column]), (is_inner.cumsum() - 1).astype(np.int32)
    network = _Network(number[row[kept]], number[column[kept]], reduced[kept], is_up[kept], supply[is_inner])
    network.send_flow(job, most_rise=most_rise)
    is_up[kept], rise = network.is_up, np.zeros(len(supply))
    rise[is_inner] = network.price
    for leaf, neighbour in (row, column), (column, row):
        follows = np.flatnonzero(~is_inner[leaf])
        rise[leaf[follows]] = rise[neighbour[follows]]
    return is_up, rise


def _leaving(tail: Indices, head: Indices, nodes: int) -> Int64s:
    return np.bincount(tail, minlength=nodes) - np.bincount(head, minlength=nodes)


class _Network:
    """A unit of flow from a row to a column takes their cell up. One the other way takes it down again."""

    def __init__(
        self,
        row: Indices,
        column: Indices,
        cost_of_up: Float64s,
        is_up: Bools,
        supply: Int64s,
    ) -> None:
        self._row, self._column, self._cost_of_up = row, column, cost_of_up
        self._supply = supply
        self.price = np.zeros(len(supply))
        self.is_up = is_up

    def send_flow(self, job: Job, *, most_rise: float) -> None:
        """Until the sums are met, or any two prices would part by more than this.

        Prices move twice, so that every node with a supply, and every one with a demand, gets a free path.
        """
        while self._supply.any():
            tail = np.where(self.is_up, self._column, self._row)
            head = self._row + self._column - tail
            sources, sinks = np.flatnonzero(self._supply > 0), np.flatnonzero(self._supply < 0)
            for sign, arcs, starts, ends in (
                (-1, (head, tail), sinks, sources),
                (1, (tail, head), sources, sinks),
            ):
                graph = sp.csr_array((self._flipping_costs(), arcs), shape=(len(self.price),) * 2)
                distance = sp.csgraph.dijkstra(
                    graph, indices=starts, min_only=True, limit=most_rise - np.ptp(self.price)
                )
                job.count()
                if not len(reached := distance[ends][np.isfinite(distance[ends])]):
                    return
                self.price += sign * np.minimum(distance, reached.max())
            free = np.flatnonzero(self._flipping_costs() == 0)
            flipped = free[_carries_flow(tail[free], head[free], self._supply)]
            self.is_up[flipped] ^= True
            self._supply -= _leaving(tail[flipped], head[flipped], len(self._supply))
            job.count()

    def _flipping_costs(self) -> Float64s:
        return abs(self._cost_of_up + self.price[self._row] - self.price[self._column])


def _carries_flow(tail: Indices, head: Indices, supply: Int64s) -> Bools:
    """Of arcs that can each carry one unit, in a maximum flow from nodes with supply to those with demand."""
    source, sink, node = len(supply), len(supply) + 1, np.flatnonzero(supply)
    tails = np.r_[tail, np.where(supply[node] > 0, source, node)].astype(np.int32)
    heads = np.r_[head, np.where(supply[node] > 0, node, sink)].astype(np.int32)
    capacity = np.r_[np.ones(len(tail)), abs(supply[node])].astype(np.int32)
    network = sp.csr_array((capacity, (tails, heads)), shape=(sink + 1, sink + 1))
    flow = sp.csgraph.maximum_flow(network, source, sink).flow
    return np.asarray(flow[tail, head]).ravel() > 0
