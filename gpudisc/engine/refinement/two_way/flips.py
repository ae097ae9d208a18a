"""Sweeps of parallel flips that lower a given cost on the row sums."""

import numpy as np

from ....backends.array_types import Signs
from ....backends.interface import Columns, Cost, RowCosts, Worst
from ....backends.steering import FIRST_WINDOW, Sweep
from ...job import Job
from ...problem import Solution
from ..moves import Moves

# Work is counted in entries scored. Measured on a CPU, a proposal's entry costs about this many,
PROPOSAL_WORK = 3
# and a step's fixed cost is about this many.
STEP_WORK = 6000
# One unit of effort buys the work of this many sweeps.
SWEEPS = 24
# Sweeps of a small matrix are cheap, so it gets more: this many, up to this much work, and a minimum.
EXTRA_SWEEPS, MOST_EXTRA_WORK, LEAST_WORK = 40, 4e7, 3e5


def cost_cap(longest: int) -> float:
    """For columns of at most this many entries."""
    return float(1 << min(50, 62 - longest.bit_length()))


def row_costs(job: Job, solution: Solution, cap: float, is_ones: bool) -> RowCosts:
    xp, m = job.backend.xp, len(solution.sums)
    rises = xp.zeros((m, 2), np.float32) if is_ones else None
    return RowCosts(cap, solution.sums, table=xp.zeros((m, 4), np.float32), rises=rises)


class Flips(Moves):
    """Flips signs a window of columns at a time, and keeps the sums in step."""

    patience = 5

    def __init__(self, job: Job, columns: Columns, start: Solution) -> None:
        m, n = columns.shape
        self._job, self._columns = job, columns
        self.answer, self.sums = start.signs.copy(), start.sums.copy()
        self.cap = cost_cap(2 * columns.longest)  # an exchange flips two columns
        self._costs = row_costs(job, Solution(self.answer, self.sums), self.cap, columns.value is None)
        self._cursor, self._window = 0, float(min(n, FIRST_WINDOW))
        self._size = columns.entries + n + 2 * m  # the work of a sweep in which nothing flips
        self.work = 0
        self.budget = SWEEPS * self._size + min(EXTRA_SWEEPS * self._size, MOST_EXTRA_WORK) + LEAST_WORK

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        self.worst = None
        self._job.backend.set_costs(self._costs, cost)
        self.work += 2 * len(self.sums)
        return self._visit(cost, most_steps)

    def _visit(self, cost: Cost, most_steps: int) -> bool:
        return self._flip(self._columns, self._costs, self.answer, cost, most_steps)

    def _flip(self, columns: Columns, costs: RowCosts, signs: Signs, cost: Cost, most_steps: int) -> bool:
        """Visit each of these columns once, from where the last sweep ended."""
        job, n = self._job, columns.shape[1]
        sweep = Sweep(
            first=self._cursor, columns=n, left=n, steps_left=most_steps, salt=job.salt, window=self._window
        )
        sweep.plan()
        while sweep.is_running:
            steps_left = sweep.steps_left
            job.backend.flip_columns(columns, costs, signs, cost, sweep)
            job.count(steps=steps_left - sweep.steps_left)

        scored, steps = n - sweep.left + PROPOSAL_WORK * sweep.proposed, most_steps - sweep.steps_left
        self.work += scored * (sweep.entries + n) / n + STEP_WORK * steps
        self._cursor, self._window = sweep.first, sweep.window
        if cost.value_scale is not None:
            self.worst = Worst.of((sweep.worst_value, sweep.worst_share, sweep.rows_over))
        return not sweep.left
