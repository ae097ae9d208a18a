"""Splits of columns that differ in size, as groups do, where the parts' sizes may be out of reach."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....backends.array_types import Int64s
from ....backends.arrays import totals_by
from ....backends.memory import move
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import SMALL_JOB_WORK, Budget, Refiner, Scheduler, Steps
from .packing import packed
from .search import k_way_scheduler

# Few groups make a rugged search, and a cheap one. So it takes further rounds, within this work,
SEARCH_WORK = 3 * SMALL_JOB_WORK
# and up to this many.
MOST_ROUNDS = 6


class Repacking(Refiner):
    """A turn searches with the sizes as one more row, packs the parts to their sizes, and searches again.

    Its answer stands if it is no worse by the goal's measure, nor in its sizes.
    """

    name = "repacking"

    def __init__(
        self,
        job: Job,
        problem: KWayProblem,
        goal: Goal,
        labels: Int64s,
        *,
        wanted_sizes: Int64s,
        is_within_bounds: Callable[[Int64s], bool],
    ) -> None:
        assert problem.sizes is not None and goal.measure is not None
        self._job = job
        self._problem = problem
        self._goal = goal
        self._sizes = problem.sizes
        self._measure = goal.measure
        self._wanted_sizes = wanted_sizes
        self._is_within_bounds = is_within_bounds
        self._present = self._packed(labels)
        # This incumbent holds the caller's own measure as its value, and needs no sums.
        self._no_sums = job.backend.xp.zeros(0, np.int64)
        measured_goal = replace(goal.unmeasured(), objective_per_value=1.0)
        self.best = Incumbent(
            job, measured_goal, self._present, self._no_sums, value=self._measure(self._present)
        )

    def scheduler(self) -> Scheduler:
        """In which this is the only refiner, since the others run within its turns."""
        return Scheduler(self._job, self.best, [self], unit_work=SMALL_JOB_WORK)

    def least_work(self) -> float:
        return -math.inf  # the searches within it have budgets of their own, so no debt holds it back

    def refine(self, budget: Budget) -> Steps:
        best = self.best
        unconstrained = replace(self._problem, sizes=None, keeps_counts=False)
        labels = self._packed(self._search(unconstrained, self._present))
        if self._shortfall(labels) > self._shortfall(best.assignment):
            labels = best.assignment
        self._offer(labels)
        yield
        self._present = self._search(self._problem, labels)
        self._offer(self._present)
        yield

    def _offer(self, labels: Int64s) -> None:
        if (value := self._measure(labels)) <= self.best.value:
            self.best.accept(labels, self._no_sums, value)

    def _search(self, problem: KWayProblem, labels: Int64s) -> Int64s:
        """It has no pauses, since nothing is gained before it ends."""
        scheduler = k_way_scheduler(self._job, problem, self._goal.unmeasured(), labels)
        budget = Budget(self._job, SEARCH_WORK, unit_work=SEARCH_WORK)
        while budget.left > 0 and scheduler.rounds < MOST_ROUNDS and not scheduler.is_finished():
            for _ in scheduler.round():
                pass
        return scheduler.best.assignment

    def _packed(self, labels: Int64s) -> Int64s:
        is_free = self._problem.is_unbound
        found = packed(self._job, labels, sizes=self._sizes, wanted=self._wanted_sizes, is_free=is_free)
        is_allowed = self._problem.is_within_move_limit(found) and self._is_within_bounds(found)
        return found if is_allowed else labels

    def _shortfall(self, labels: Int64s) -> float:
        """Of all parts together. Infinite if one is empty."""
        held = move(totals_by(labels, self._sizes, len(self._wanted_sizes)), np)
        return int(abs(held - self._wanted_sizes).sum()) if held.all() else math.inf
