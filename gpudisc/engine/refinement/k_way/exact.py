"""The exact search over subsets, as a refiner."""

import math
from functools import cached_property

from ...initial.subsets import best_labels, count_ranges, free_moves, subset_search_work
from ..scheduler import SMALL_JOB_WORK, Budget, Steps
from .refiner import KWayRefiner


class ExactParts(KWayRefiner):
    name = "exact"
    extra_credit = SMALL_JOB_WORK

    def least_work(self) -> float:
        return self._work

    def refine(self, budget: Budget) -> Steps:
        labels = best_labels(self._job, self._problem, self._best.assignment, self._goal)
        worst = self._offer(labels)
        self._best.note_exact_optimum(worst.value if self._goal.square_scale is None else 0.0)
        yield

    @cached_property
    def _work(self) -> float:
        """The search counts columns, so it cannot keep sums of sizes."""
        problem = self._problem
        if problem.sizes is not None:
            return math.inf
        free_columns = int(problem.is_free.sum())
        if free_columns > 64:  # no need to count the ways
            return math.inf
        ranges = count_ranges(problem, self._best.assignment)
        return subset_search_work(
            problem.columns.shape[0], free_columns, ranges, moves=free_moves(problem, self._best.assignment)
        )
