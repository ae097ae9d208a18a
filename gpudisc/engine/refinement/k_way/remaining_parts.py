"""Once a huge column has set the largest deviation, the other parts and rows still deserve to be even."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from ....backends.array_types import Int64s
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import Budget, Scheduler, Steps
from .refiner import KWayRefiner

# Gives a k-way problem its refiners.
KWaySchedulerFactory: TypeAlias = Callable[[Job, KWayProblem, Goal, Int64s], Scheduler]


class RemainingParts(KWayRefiner):
    """One round of search for a lower sum of squares. It stands if the largest deviation does not rise."""

    name = "remaining parts"

    def __init__(
        self, job: Job, problem: KWayProblem, goal: Goal, best: Incumbent, scheduler_for: KWaySchedulerFactory
    ) -> None:
        super().__init__(job, problem, goal, best)
        self._scheduler_for = scheduler_for
        self._has_run = False

    def least_work(self) -> float:
        """At the optimum of a matrix of ones, no part is a whole entry off."""
        is_weighted = self._problem.columns.value is not None
        can_help = is_weighted and self._goal.square_scale is None and self._goal.lower_bound > 0
        return 0.0 if can_help and not self._has_run else math.inf

    def refine(self, budget: Budget) -> Steps:
        self._has_run = True
        goal = replace(
            self._goal.unmeasured(), square_scale=self._goal.scale, lower_bound=0.0, granularity=0.0
        )
        scheduler = self._scheduler_for(self._job, self._problem, goal, self._best.assignment)
        yield from scheduler.round()
        self._offer(scheduler.best.assignment)
