"""Sweeps of moves between parts, over columns that are spread over the workers."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..backends.array_types import Array, Int64s
from ..backends.arrays import repeated
from ..backends.cpu.reference.arithmetic import scramble
from ..backends.interface import MOST_LANES, ONE, Backend, Columns, Cost, PartCosts, PartTable
from ..backends.memory import library_of, move, move_columns_to
from ..backends.steering import WIDEST_CLOSING
from ..engine.job import Job
from ..engine.part_blocks import CELL_WORK, FEWEST_LANES, PartBlocks
from ..engine.problem import Problem, Solution
from ..engine.refinement.k_way.moves import PartMoves
from ..engine.refinement.priced_sweeps import costs_for, scoring_work
from ..engine.resumable import State
from ..errors import BackendError
from ..formats.files.limits import memory
from .columns import ABSENT, ColumnBlock, ShardedColumns, Span, joined
from .screening import MOST_WINDOW, Windows, lowest, proposed_share

# A sweep ends with up to this many rounds that bring the parts back to their sizes.
CLOSING_ROUNDS = 3
# However long the columns, a part then offers this many for each that must leave it.
FEWEST_OFFERS = 4
# A cell's deviation and its summary.
BYTES_PER_CELL = 12


class ShardedBlocks(PartBlocks):
    """The table of the parts' deviations. Every block has a line for every row, on every worker."""

    def __init__(
        self,
        job: Job,
        device: Backend,
        problem: Problem,
        labels: Array,
        *,
        without: tuple[int, int] = (0, 0),
    ) -> None:
        """Add up the table over all workers, `without` a range of the columns."""
        self._job, self._problem, self._labels = job, problem, labels.copy()
        columns = cast(ShardedColumns, problem.columns)
        m, n = columns.shape
        stride = min(max(1 << (problem.parts - 1).bit_length(), FEWEST_LANES), MOST_LANES)
        self._draw(stride)
        if (needed := BYTES_PER_CELL * m * self.count * stride) > memory():
            raise BackendError(
                f"{m:,} rows in {problem.parts:,} parts need {needed / 1e9:.3g} GB on each worker, "
                f"but one has {memory() / 1e9:.3g} GB; use fewer parts, or split in one process"
            )
        row, self._block_of_line = np.divmod(np.arange(m * self.count), self.count)
        held = device.xp.zeros((len(row), stride), np.int64)
        self.table = PartTable(columns=columns, lane=ABSENT, deviation=held, row_of_line=row)
        for span in *columns.spans(0, without[0]), *columns.spans(without[1], n):
            if span.columns.entries:
                device.add_to_parts(self.table_of(span.columns, self.labels_in(span))[0])
        held, shift = move(held, np), ONE.bit_length() - 1 if columns.value is None else 0
        held >>= shift  # so that ones travel as counts
        held = columns.communicator.combine(held)
        held <<= shift
        held += self._of_empty_parts()
        self.table = replace(self.table, deviation=held)
        job.count(work=columns.entries + 8 * n + CELL_WORK * held.size)

    def _of_empty_parts(self) -> Int64s:
        row, total = self.table.row_of_line, self._problem.shares.total
        return self._job.backend.empty_parts(row, self._block_of_line, self._shares, total)

    def table_of(self, columns: Columns, labels: Array) -> tuple[PartTable, Array]:
        """Return the table as these columns see it, and each one's block, both where the columns are."""
        xp = library_of(columns.row)
        block, lane = (
            xp.asarray(each.astype(np.int32)[labels])
            for each in divmod(self.place_of_part, self.table.stride)
        )
        if self.count > 1:
            line = columns.row * np.int32(self.count) + repeated(block, columns.start, columns.entries)
            columns = replace(columns, shape=(len(self.table.deviation), len(labels)), row=line)
        return replace(self.table, columns=columns, lane=lane), block

    def relabel(self, positions: Int64s, block: Array, lane: Array) -> None:
        """Record the lanes that these columns have moved to."""
        self._labels[positions] = self._part_at[block * self.table.stride + lane]

    def labels(self) -> Array:
        return self._labels.copy()

    def labels_in(self, span: Span) -> Array:
        """Return the labels of a span's columns."""
        return self._labels[span.positions]

    def held_by_parts(self) -> Int64s:
        """Return what each part holds of each row, as a table of rows by parts."""
        by_place = (self.table.deviation - self._of_empty_parts()).reshape(self._problem.columns.shape[0], -1)
        return by_place[:, self.place_of_part[: self._problem.parts]]


class PartScreening(PartMoves):
    """Moves on a cluster. Workers propose their best local columns, and all then move those alike."""

    saved = "assignment", "_sweeps", "_windows"

    def __init__(
        self,
        job: Job,
        device: Backend,
        problem: Problem,
        labels: Array,
        *,
        blocks: ShardedBlocks | None,
    ) -> None:
        """Begin at these labels. Their `blocks`, if they are at hand, save a pass over the matrix."""
        self._device, self._columns, self._at_hand = device, cast(ShardedColumns, problem.columns), blocks
        self._windows, self._share = Windows(len(labels)), proposed_share(self._columns)
        super().__init__(job, problem, labels)
        self._keep_lone_block()

    def restore(self, state: State) -> None:
        self.starting_from(Solution.of_labels(state["assignment"]))
        super().restore(state | {"assignment": self.assignment})
        self._keep_lone_block()

    def _keep_lone_block(self) -> None:
        """Drop the table if it has several blocks, since a checkpoint could not draw the same ones again."""
        if self._blocks is not None and self._blocks.count > 1:
            self._blocks = None

    def _new_blocks(self, labels: Array) -> ShardedBlocks:
        at_hand, self._at_hand = self._at_hand, None
        return at_hand or ShardedBlocks(self._job, self._device, self._problem, labels)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        blocks = cast(ShardedBlocks, self._blocks or self._new_blocks(self.assignment))
        costs = costs_for(blocks.table, pool=np.zeros(0, np.int64), lanes=blocks.lanes)
        self._sweeps.summarize_cells(blocks.table, costs, cost)
        is_complete = self._windows.visit(partial(self._screen, blocks, costs, cost), most_steps)
        for _ in range(CLOSING_ROUNDS):
            if costs.excess.any():
                self._close_sizes(blocks, costs, cost)
        if costs.excess.any():  # the sizes were missed, so the assignment stays as it was
            self._blocks = self._new_blocks(self.assignment)
        else:
            self._blocks = blocks
            self._adopt(blocks)
        self._keep_lone_block()
        return is_complete

    def _screen(
        self, blocks: ShardedBlocks, costs: PartCosts, cost: Cost, first: int, last: int, most_steps: int
    ) -> bool:
        job, columns, there = self._job, self._columns, self._device.xp.asarray
        on_device = replace(
            costs,
            summary=there(costs.summary),
            line_costs=there(costs.line_costs),
            lanes=there(costs.lanes),
            excess=there(costs.excess),
            closed=there(costs.closed),
        )
        local = {
            span.shard: self._proposals(span, blocks, on_device, cost) for span in columns.spans(first, last)
        }
        job.count(work=(last - first) / columns.shape[1] * scoring_work(columns, lanes=blocks.table.stride))
        return self._move(local, blocks, costs, cost, most_steps=most_steps, closes=False)

    def _close_sizes(self, blocks: ShardedBlocks, costs: PartCosts, cost: Cost) -> None:
        """Let parts with too many columns offer a random sample of them, from all shards, and move those."""
        job, device, columns = self._job, self._device, self._columns
        surplus = np.maximum(costs.excess.ravel()[blocks.place_of_part[: self._problem.parts]], 0)
        affordable = self._share * MOST_WINDOW * columns.shape[1] / surplus.sum()
        offered = surplus * min(max(affordable, FEWEST_OFFERS), WIDEST_CLOSING)
        threshold = offered / (self._problem.shares.of_part * columns.shape[1]) * 2**32
        local = {}
        for span in columns.spans(0, columns.shape[1]):
            labels = blocks.labels_in(span)
            index = np.flatnonzero((surplus > 0)[labels])
            index = index[scramble(span.first + index, job.salt) < threshold[labels[index]]]
            local[span.shard] = _block_of(device, span, index, labels)
        job.count(work=columns.shape[1])
        self._move(local, blocks, costs, cost, most_steps=1, closes=True)

    def _move(
        self,
        local: dict[int, ColumnBlock],
        blocks: ShardedBlocks,
        costs: PartCosts,
        cost: Cost,
        *,
        most_steps: int,
        closes: bool,
    ) -> bool:
        """Move everyone's proposals. False if the steps ran out first."""
        proposals = joined(self._columns.communicator.gather(local))
        if not len(proposals.signs):
            return True
        table, block = blocks.table_of(proposals.columns, proposals.signs)
        sweep = self._sweeps.visit(table, replace(costs, pool=block), cost, most_steps, closes=closes)
        blocks.relabel(proposals.positions, block, table.lane)
        return not sweep.left

    def _proposals(self, span: Span, blocks: ShardedBlocks, costs: PartCosts, cost: Cost) -> ColumnBlock:
        device, width, labels = self._device, span.columns.shape[1], blocks.labels_in(span)
        index: Int64s = np.zeros(0, np.int64)
        if width:
            table, block = blocks.table_of(span.columns, labels)
            salt = self._job.salt_of(self._job.steps + span.first)
            priority = move(device.rank_moves(table, replace(costs, pool=block), cost, salt), np)
            index = lowest(np.flatnonzero(priority), -priority, most=int(width * self._share) + 1)
        return _block_of(device, span, index, labels)


def _block_of(device: Backend, span: Span, index: Int64s, labels: Array) -> ColumnBlock:
    chosen = device.take_columns(span.columns, device.xp.asarray(index))
    return ColumnBlock(move_columns_to(chosen, np), span.first + index, labels[index])
