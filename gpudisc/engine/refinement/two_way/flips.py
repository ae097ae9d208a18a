"""Sweeps of parallel flips that lower a cost on the row sums. cuda_kernels/flips.cu has the argument."""

import math

from ....backends.array_types import Signs
from ....backends.interface import Columns, Cost, RowCosts, Worst
from ....backends.steering import FIRST_WINDOW, Sweep
from ...job import Job
from ...problem import Solution
from ..incumbent import Incumbent
from ..local_search import Moves, cost_cap_for

# Measured on a CPU: an entry of a column that proposes to flip costs as much as scoring this many more.
PROPOSAL_WORK = 3
# The host's work for a sweep, whatever its size.
SWEEP_OVERHEAD = 3e4


def offer_signs(best: Incumbent, moves: Moves, worst: Worst, *, target: float) -> Worst:
    """Offer the moves' signs. On a plateau, fewer rows above the target count as progress."""
    rows_over = worst.over if target < math.inf else None
    return best.offer(Solution(moves.assignment, moves.row_errors), worst=worst, tie=rows_over)


class Flips(Moves):
    """Signs that flip a window of columns at a time, with the row sums kept in step."""

    patience = 5

    def __init__(self, job: Job, columns: Columns, start: Solution) -> None:
        self._job = job
        self._columns = columns
        self.assignment = start.signs.copy()
        self.row_errors = start.row_sums.copy()
        self.cost_cap = cost_cap_for(columns.longest)
        self._costs = RowCosts.of(job.backend.xp, columns, self.row_errors, cap=self.cost_cap)
        self._cursor = 0
        self._window = float(min(columns.shape[1], FIRST_WINDOW))
        self._worst: Worst | None = None  # of the sums, if the latest sweep has found it

    def sweep(self, cost: Cost, most_steps: int) -> bool:
        self._worst = None
        self._job.backend.set_costs(self._costs, cost)
        self._job.count(steps=0, work=2 * len(self.row_errors) + SWEEP_OVERHEAD)
        return self._visit(cost, most_steps)

    def offer_to(self, best: Incumbent, target: float) -> Worst:
        return offer_signs(best, self, self._worst or best.scan(self.row_errors, target), target=target)

    def _visit(self, cost: Cost, most_steps: int) -> bool:
        return self._flip(self._columns, self._costs, self.assignment, cost, most_steps)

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

        scored_columns = n - sweep.left + PROPOSAL_WORK * sweep.proposed
        job.count(steps=0, work=scored_columns * (sweep.entries + n) // n)
        self._cursor = sweep.first
        self._window = sweep.window
        if cost.value_scale is not None:
            self._worst = Worst.of((sweep.worst_value, sweep.worst_share, sweep.rows_over))
        return not sweep.left
