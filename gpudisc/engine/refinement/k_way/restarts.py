"""Sweeps from freshly dealt labels. With few columns, which local optimum they reach is largely luck."""

import math

from ....backends.array_types import Int64s
from ..incumbent import Incumbent
from ..local_search import LocalSearch
from ..refiner import LabelRefiner
from ..scheduler import Budget, Steps
from .moves import part_moves_for, sweep_work

# A restart takes about this many sweeps.
RESTART_SWEEPS = 10
# With this many columns, one restart has a fair chance to do better. More columns average their luck out, so
# the restarts that it takes are put at the square of their ratio to this.
LUCKY_COLUMNS = 128


class Restarts(LabelRefiner):
    """The refiner that deals the labels anew and sweeps from there, again and again."""

    name = "restarts"
    share = 1 / 2

    def least_work(self) -> float:
        """Return the work of a fair chance to gain.

        Moves alone get neither far below an entry, nor low squares.
        """
        if self._objective.is_squares or self._best.value < self._objective.typical_entry / 2:
            return math.inf
        ratio = max(self._problem.columns.shape[1] / LUCKY_COLUMNS, 1.0)
        return RESTART_SWEEPS * sweep_work(self._problem) * ratio * ratio

    def refine(self, budget: Budget) -> Steps:
        job, problem = self._job, self._problem.unmeasured()
        while budget.left > 0 and not self._best.is_optimal():
            moves = part_moves_for(job, problem, self._dealt_anew())
            trial = Incumbent.of_labels(job, problem, moves.assignment, moves.measured)
            search = LocalSearch(job, moves, problem, trial)
            yield from search.run(budget.another(RESTART_SWEEPS * sweep_work(problem)), patience=1)
            self._best.offer(trial.solution, tie=trial.key.tie)

    def _dealt_anew(self) -> Int64s:
        """Return the labels shuffled among the unbound columns of each weight."""
        job, problem = self._job, self._problem
        labels = self._best.assignment.copy()
        free = job.backend.xp.flatnonzero(problem.is_unbound)
        shuffled = free[job.permutation(len(free))]
        if (sizes := problem.constraints.sizes) is not None:
            free, shuffled = (
                each[job.backend.xp.argsort(sizes.weight[each], kind="stable")] for each in (free, shuffled)
            )
        labels[free] = labels[shuffled]
        return labels
