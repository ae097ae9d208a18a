"""Sweeps of moves, in which a price keeps the parts' sizes. cuda_kernels/moves.cu describes a step."""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Int64s
from ...backends.arrays import aligned_table
from ...backends.interface import Columns, Cost, PartCosts, PartTable
from ...backends.memory import library_of
from ...backends.steering import CLOSING_STEPS, FIRST_WINDOW, PartSweep
from ..constraints import Sizes
from ..job import Job
from ..part_blocks import CELL_WORK, PartBlocks
from ..resumable import Resumable
from .local_search import cost_cap_for

# Measured on a CPU: the work of an entry of a column that proposes to move.
PROPOSAL_WORK = 6
# The host's work for a sweep, whatever its size.
SWEEP_OVERHEAD = 1e5
# The kernels see each weight in this many bits, so that a part can be thousands of columns off in 32.
WEIGHT_BITS = 15


def scoring_work(columns: Columns, *, lanes: int) -> float:
    """Return the work of finding every column's best lane once. A CPU takes many lanes in one vector."""
    return (columns.entries + 2 * columns.shape[1]) * (1.5 + lanes / 8)


def costs_for(table: PartTable, *, pool: Int64s, lanes: Int64s) -> PartCosts:
    """Return the terms of a sweep that begins with every part at its size. `lanes` counts a pool's parts."""
    xp, (lines, stride) = library_of(pool), table.deviation.shape
    return PartCosts(
        cap=cost_cap_for(table.columns.longest),
        summary=aligned_table(xp, lines, stride),
        line_costs=xp.empty((lines, 2), np.float32),
        pool=pool.astype(np.int32),
        lanes=lanes.astype(np.int32),
        excess=xp.zeros((len(lanes), stride), np.int32),
        closed=xp.zeros((1, stride), np.int8),
    )


def with_weights(costs: PartCosts, sizes: Sizes, labels: Int64s, blocks: PartBlocks) -> PartCosts:
    """Return the costs of a sweep that keeps each part's weight within its sizes. Its pools are the blocks.

    The kernels count weights in 32 bits. So large ones are rounded, and the sizes narrowed to allow for that.
    """
    xp, held = library_of(labels), sizes.held(labels)
    quantum = int(sizes.weight.max()) // 2**WEIGHT_BITS + 1
    margin = 0 if quantum == 1 else sizes.play // 64
    of_parts = np.column_stack(
        [held, np.minimum(sizes.low + margin, held), np.maximum(sizes.high - margin, held)]
    )
    from_target = np.clip((of_parts - sizes.target[:, None]) // quantum, -(2**29), 2**29)
    of_lanes = xp.zeros((costs.excess.size, 3), np.int32)
    of_lanes[blocks.place_of_part[: len(held)]] = xp.asarray(from_target.astype(np.int32))
    return replace(
        costs,
        excess=of_lanes[:, 0].copy().reshape(costs.excess.shape),
        weight=((sizes.weight + quantum // 2) // quantum).astype(np.int32),
        allowed_excess=of_lanes[:, 1:].copy(),
        mean_weight=max(int(held.sum()) // (len(labels) * quantum), 1),
        free_lead=sizes.play // (4 * quantum),
    )


class PricedSweeps(Resumable):
    """The driver of the kernels of moves. Each sweep begins with the last one's window and price."""

    saved = "_cursor", "_window", "_stiffness"

    def __init__(self, job: Job, *, columns: int, parts: int, keeps_sizes: bool) -> None:
        self._job = job
        self._parts = parts
        self._keeps_sizes = keeps_sizes
        self._cursor = 0
        self._window = float(min(columns, FIRST_WINDOW))
        self._stiffness = 1.0 if keeps_sizes else 0.0

    def sweep(self, table: PartTable, costs: PartCosts, cost: Cost, most_steps: int) -> PartSweep:
        """Let every column move once, and close the sizes. A surplus that is left means that this failed."""
        self.summarize_cells(table, costs, cost)
        return self.visit(table, costs, cost, most_steps)

    def summarize_cells(self, table: PartTable, costs: PartCosts, cost: Cost) -> None:
        """Set what the columns read of the table's cells under this cost."""
        self._job.backend.summarize_cells(table, costs, cost)
        self._job.count(steps=0, work=CELL_WORK * table.deviation.size)

    def visit(
        self,
        table: PartTable,
        costs: PartCosts,
        cost: Cost,
        most_steps: int,
        *,
        closes: bool = True,
        free_share: float = 1.0,
    ) -> PartSweep:
        """Sweep a table whose summaries are set already. Its columns may differ from those of the last sweep.

        Unless it `closes`, it leaves the excesses of the parts to a later sweep. Only the `free_share` of the
        columns, which may move, are counted as work.
        """
        job, n = self._job, len(table.lane)
        sweep = PartSweep(
            first=self._cursor % n,
            columns=n,
            left=n,
            steps_left=most_steps,
            salt=job.salt,
            window=self._window,
            parts=self._parts,
            size_cells=costs.excess.size if self._keeps_sizes else 0,
            stiffness=self._stiffness,
            closing_steps_left=CLOSING_STEPS if closes else 0,
            mean_weight=costs.mean_weight,
        )
        sweep.plan()
        while sweep.is_running:
            steps_before = sweep.all_steps_left
            job.backend.move_to_parts(table, costs, cost, sweep)
            job.count(steps=steps_before - sweep.all_steps_left)
        self._cursor, self._window, self._stiffness = sweep.first, sweep.window, sweep.stiffness

        # A closing step scores only the columns of parts that are too large, which are about a third.
        scored_share = free_share * (n - sweep.left + sweep.rescanned / 3) / n
        scoring = scored_share * scoring_work(table.columns, lanes=table.stride)
        proposing = PROPOSAL_WORK * sweep.proposed * table.columns.entries / n
        job.count(steps=0, work=scoring + proposing + SWEEP_OVERHEAD)
        return sweep
