"""Single flips that keep the sum of the signs by the price that keeps the sizes of a split."""

from dataclasses import replace

import numpy as np

from ....backends.interface import Columns, Cost, PartTable, Worst
from ...job import Job
from ...part_blocks import FEWEST_LANES
from ...problem import Solution
from ..incumbent import Incumbent
from ..local_search import Moves, cost_cap_for
from ..priced_sweeps import PricedSweeps, costs_for
from .flips import offer_signs


class PricedFlips(Moves):
    """The two sides are two lanes, whose deviations are plus and minus half of a row's sum."""

    patience = 1  # a sweep costs about twice one of plain flips

    def __init__(self, job: Job, columns: Columns, start: Solution) -> None:
        self._job = job
        self._columns = columns
        self._sweeps = PricedSweeps(job, columns=columns.shape[1], parts=2, keeps_sizes=True)
        self.assignment, self.row_errors = start
        self.cost_cap = cost_cap_for(columns.longest)

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        xp, table = self._job.backend.xp, self._table()
        costs = costs_for(table, pool=xp.zeros(len(table.lane), np.int64), lanes=xp.full(1, 2))
        of_halves = replace(cost, scale=2 * cost.scale, inverse_bound=2 * cost.inverse_bound)
        sweep = self._sweeps.sweep(table, costs, of_halves, most_steps)
        if not sweep.surplus:
            self.assignment = (1 - 2 * table.lane).astype(np.int8)
            self.row_errors = 2 * table.deviation[:, 0] + (self.row_errors & 1)
        return not sweep.left

    def offer_to(self, best: Incumbent, target: float) -> Worst:
        return offer_signs(best, self, best.scan(self.row_errors, target), target=target)

    def _table(self) -> PartTable:
        xp, m = self._job.backend.xp, len(self.row_errors)
        deviation = xp.zeros((m, FEWEST_LANES), np.int64)
        deviation[:, 0] = self.row_errors >> 1
        deviation[:, 1] = -deviation[:, 0]
        return PartTable(
            columns=self._columns,
            lane=(self.assignment < 0).astype(np.int32),
            deviation=deviation,
            row_of_line=xp.arange(m),
        )
