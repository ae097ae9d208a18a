"""Sweeps over columns that are spread over the workers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.array_types import Int64s
from ..backends.cpu.reference.arithmetic import scramble
from ..backends.interface import Backend, Cost, RowCosts
from ..backends.memory import move
from ..engine.job import Job
from ..engine.problem import Solution
from ..engine.refinement.two_way.flips import Flips
from ..engine.refinement.two_way.swaps import Swaps
from ..engine.resumable import Resumable, State
from .columns import ColumnBlock, ShardedColumns, Span, joined

# A sweep has this many windows, each a round of messages, and between these shares of the columns.
WINDOWS = 8
LEAST_WINDOW = 2**-9
MOST_WINDOW = 2**-3
# A window's proposals hold at most about this many entries for each row, or this many in all. More could
# not all stand. So resolving them is work that follows the rows, however many columns there are.
ENTRIES_PER_ROW = 1
LEAST_ENTRIES = 2**17
# For swaps, this share of a window is proposed, whether it would gain alone or not.
SWAPPED_SHARE = 1 / 8


class Windows(Resumable):
    """The ranges of columns that a sweep screens. They shrink while their proposals take too many steps."""

    saved = "_next", "_width"

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._next, self._width = 0, columns * MOST_WINDOW

    def visit(self, screen: Callable[[int, int, int], bool], most_steps: int) -> bool:
        """Screen a sweep's windows, and return whether the steps were enough for all of them.

        screen(first, last, most steps) takes one window, and returns whether its steps were enough.
        """
        n, is_complete = self._columns, True
        for _ in range(WINDOWS):
            first, last = self._next, min(self._next + math.ceil(self._width), n)
            if screen(first, last, most_steps // WINDOWS + 1):
                self._width = min(2 * self._width, n * MOST_WINDOW)
            else:
                self._width, is_complete = max(self._width / 2, n * LEAST_WINDOW), False
            self._next = last % n
        return is_complete


def proposed_share(columns: ShardedColumns) -> float:
    """Return the largest share of a window's columns that may be proposed."""
    wanted = max(ENTRIES_PER_ROW * columns.shape[0], LEAST_ENTRIES) / MOST_WINDOW
    return min(wanted / columns.entries, 1.0)


def lowest(index: Int64s, score: Int64s, *, most: int) -> Int64s:
    """Return the indices that have the lowest scores, in their order. Ties go to the index."""
    return index if len(index) <= most else np.sort(index[np.argsort(score[index], kind="stable")[:most]])


class Screening(Flips):
    """Flips on a cluster. Workers propose their best local columns, and all then flip those alike."""

    saved = "assignment", "row_errors", "_window", "_windows"

    def __init__(
        self, job: Job, device: Backend, columns: ShardedColumns, start: Solution, *, keeps_sum: bool
    ) -> None:
        super().__init__(job, columns, start)
        self._device, self._sharded, self._keeps_sum = device, columns, keeps_sum
        self._windows = Windows(columns.shape[1])
        self._share = min(proposed_share(columns), SWAPPED_SHARE if keeps_sum else 1.0)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._costs = replace(self._costs, sum=self.row_errors)

    def _visit(self, cost: Cost, most_steps: int) -> bool:
        return self._windows.visit(partial(self._screen, replace(cost, value_scale=None)), most_steps)

    def _screen(self, cost: Cost, first: int, last: int, most_steps: int) -> bool:
        columns, costs = self._sharded, self._costs_on_device()
        local = {span.shard: self._proposals(span, costs, cost) for span in columns.spans(first, last)}
        proposals = joined(columns.communicator.gather(local))
        self._job.count(work=(last - first) * (columns.entries // columns.shape[1] + 1))
        if not proposals.columns.entries:
            return True
        if self._keeps_sum:
            is_complete = self._swap(proposals, cost, most_steps)
        else:
            # The workers have already drawn the flips that change nothing.
            certain = replace(cost, sideways=2**32 if cost.sideways else 0)
            self._cursor = 0
            is_complete = self._flip(proposals.columns, self._costs, proposals.signs, certain, most_steps)
        self.assignment[proposals.positions] = proposals.signs
        return is_complete

    def _costs_on_device(self) -> RowCosts:
        """Return the costs with only what scoring reads on the device: the rises, or else the table."""
        costs, there = self._costs, self._device.xp.asarray
        if costs.rises is None:
            return replace(costs, table=there(costs.table))
        return replace(costs, table=there(costs.table[:0]), rises=there(costs.rises))

    def _proposals(self, span: Span, costs: RowCosts, cost: Cost) -> ColumnBlock:
        device, width = self._device, span.columns.shape[1]
        index: Int64s = np.arange(width)
        if width:
            signs = device.xp.asarray(self.assignment[span.positions])
            score = move(device.score_columns(span.columns, costs, signs, cost.free), np)
            if not self._keeps_sum:
                index = np.flatnonzero(score <= 0)
                index = index[score[index] < (scramble(span.first + index, self._job.salt) < cost.sideways)]
            index = lowest(index, score, most=int(width * self._share) + 1)
        return ColumnBlock.of(
            device.take_columns(span.columns, device.xp.asarray(index)), span.first + index, self.assignment
        )

    def _swap(self, proposals: ColumnBlock, cost: Cost, most_steps: int) -> bool:
        classes = np.zeros(len(proposals.signs), np.int64)
        swaps = Swaps(self._job, proposals.columns, Solution(proposals.signs, self.row_errors), classes)
        is_complete = swaps.sweep(cost, most_steps)
        proposals.signs[:], self.row_errors[:] = swaps.assignment, swaps.row_errors
        self._job.backend.set_costs(self._costs, cost)
        return is_complete
