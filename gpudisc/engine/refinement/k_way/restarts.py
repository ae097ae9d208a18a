"""Sweeps from freshly dealt labels. With few columns, which local optimum they reach is largely luck."""

import math

from ....backends.array_types import Int64s
from ..scheduler import SMALL_JOB_WORK, Budget, Steps
from .moves import MoveSweeps, part_moves_for, sweep_work
from .refiner import KWayRefiner

# A restart takes about this many sweeps.
RESTART_SWEEPS = 10
# With this many columns, one restart has a fair chance to do better. More columns average their luck out, so
# the restarts that it takes are put at the square of their ratio to this.
LUCKY_COLUMNS = 128


class Restarts(KWayRefiner):
    name = "restarts"
    share = 1 / 2
    extra_credit = SMALL_JOB_WORK

    def least_work(self) -> float:
        """Moves alone do not get far below a typical entry, nor down to the squares that exchanges reach."""
        if self._goal.square_scale is not None or self._best.value < self._goal.typical_entry / 2:
            return math.inf
        ratio = max(self._problem.columns.shape[1] / LUCKY_COLUMNS, 1.0)
        return RESTART_SWEEPS * sweep_work(self._problem) * ratio * ratio

    def refine(self, budget: Budget) -> Steps:
        job, goal = self._job, self._goal.unmeasured()
        while budget.left > 0 and not self._best.is_optimal():
            sweeps = MoveSweeps(job, goal, part_moves_for(job, self._problem, goal, self._dealt_anew()))
            yield from sweeps.refine(budget.another(RESTART_SWEEPS * sweep_work(self._problem)))
            self._offer(sweeps.best.assignment)

    def _dealt_anew(self) -> Int64s:
        """The unbound columns exchange their labels at random, among those of one size."""
        job, problem = self._job, self._problem
        labels = self._best.assignment.copy()
        free = job.backend.xp.flatnonzero(problem.is_unbound)
        shuffled = free[job.permutation(len(free))]
        if problem.sizes is not None:
            free, shuffled = (
                each[job.backend.xp.argsort(problem.sizes[each], kind="stable")] for each in (free, shuffled)
            )
        labels[free] = labels[shuffled]
        return labels
