"""Sweeps of moves, in which a price keeps the parts' sizes. cuda_kernels/moves.cu describes a step."""

import numpy as np

from ...backends.array_types import Int64s
from ...backends.interface import Columns, Cost, PartCosts, PartTable
from ...backends.memory import library_of
from ...backends.steering import CLOSING_STEPS, FIRST_WINDOW, PartSweep
from ..job import Job
from ..part_blocks import CELL_WORK
from ..resumable import Resumable
from .moves import cost_cap_for

# Measured on a CPU: the work of an entry of a column that proposes to move,
PROPOSAL_WORK = 6
# and the host's own work for a sweep, whatever its size.
SWEEP_OVERHEAD = 1e5


def scoring_work(columns: Columns, *, lanes: int) -> float:
    """Of finding every column's best lane once. A CPU takes many lanes in one vector."""
    return (columns.entries + 2 * columns.shape[1]) * (1.5 + lanes / 8)


def costs_for(table: PartTable, *, pool: Int64s, lanes: Int64s) -> PartCosts:
    """With every part at its size. `lanes` counts the parts of each pool."""
    xp, (lines, stride) = library_of(pool), table.held.shape
    return PartCosts(
        cap=cost_cap_for(table.columns.longest),
        level=xp.empty((lines, stride), np.int32),
        line_costs=xp.empty((lines, 2), np.float32),
        pool=pool.astype(np.int32),
        lanes=lanes.astype(np.int32),
        excess=xp.zeros((len(lanes), stride), np.int32),
        closed=xp.zeros((1, stride), np.int8),
    )


class PricedSweeps(Resumable):
    """Each sweep begins with the window and the price at which the last one ended."""

    saved = "_cursor", "_window", "_stiffness"

    def __init__(self, job: Job, *, columns: int, parts: int, keeps_sizes: bool) -> None:
        self._job = job
        self._parts = parts
        self._keeps_sizes = keeps_sizes
        self._cursor = 0
        self._window = float(min(columns, FIRST_WINDOW))
        self._stiffness = 1.0 if keeps_sizes else 0.0

    def sweep(self, table: PartTable, costs: PartCosts, cost: Cost, most_steps: int) -> PartSweep:
        """If a surplus is left, the table's parts are not at their sizes, and it is of no more use."""
        self._job.backend.set_levels(table, costs, cost)
        self._job.count(steps=0, work=CELL_WORK * table.held.size)
        return self.visit(table, costs, cost, most_steps)

    def visit(
        self, table: PartTable, costs: PartCosts, cost: Cost, most_steps: int, *, closes: bool = True
    ) -> PartSweep:
        """A sweep whose levels are set already. The table's columns may differ from those of the last one.

        Unless it `closes`, it leaves the excesses of the parts to a later one.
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
        )
        sweep.plan()
        while sweep.is_running:
            steps_before = sweep.all_steps_left
            job.backend.move_to_parts(table, costs, cost, sweep)
            job.count(steps=steps_before - sweep.all_steps_left)
        self._cursor, self._window, self._stiffness = sweep.first, sweep.window, sweep.stiffness

        # A closing step scores only the columns of parts that are too large, which are about a third.
        scored_share = (n - sweep.left + sweep.rescanned / 3) / n
        scoring = scored_share * scoring_work(table.columns, lanes=table.stride)
        proposing = PROPOSAL_WORK * sweep.proposed * table.columns.entries / n
        job.count(steps=0, work=scoring + proposing + SWEEP_OVERHEAD)
        return sweep
