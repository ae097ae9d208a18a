"""Once a huge column has set the largest deviation, the other parts and rows still deserve to be even."""

import math
from dataclasses import replace

from ..scheduler import Budget, Steps
from .exchanges import Exchanges
from .moves import MoveSweeps, part_moves_for
from .refiner import KWayRefiner


class RemainingParts(KWayRefiner):
    """One turn that lowers the sum of squares. It stands if the largest deviation does not rise."""

    name = "remaining parts"
    share = 1 / 2
    _has_run = False

    def least_work(self) -> float:
        """At the optimum of a matrix of ones, no part is a whole entry off."""
        is_weighted = self._problem.columns.value is not None
        can_help = is_weighted and self._goal.square_scale is None and self._goal.lower_bound > 0
        return 0.0 if can_help and not self._has_run else math.inf

    def refine(self, budget: Budget) -> Steps:
        job, problem, self._has_run = self._job, self._problem, True
        goal = replace(
            self._goal.unmeasured(), square_scale=self._goal.scale, lower_bound=0.0, granularity=0.0
        )
        sweeps = MoveSweeps(job, goal, part_moves_for(job, problem, goal, self._best.assignment))
        yield from sweeps.refine(budget)
        exchanges = Exchanges(job, problem, goal, sweeps.best)
        if exchanges.least_work() < budget.work + exchanges.extra_credit:
            yield from exchanges.refine(budget.another(budget.work + exchanges.extra_credit))
        self._offer(sweeps.best.assignment)
