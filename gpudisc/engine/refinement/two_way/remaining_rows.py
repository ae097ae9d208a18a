"""Once the worst rows can do no better, improving the rest: of equal values, the better next worst wins.

A row is *saturated* if it is at its own lower bound, and at least as bad as every row that is not. Such rows
keep their sums, and the others are searched as a problem of their own.
"""

import math
from dataclasses import replace

from ....backends.array_types import Bools
from ....backends.arrays import read_back
from ...columns import entries_in_rows
from ...problem import Solution
from ..scheduler import Budget, Steps
from .subsearch import Subsearch, SubsearchRefiner


class RemainingRows(SubsearchRefiner):
    name = "remaining rows"
    _search: Subsearch | None = None
    _saturated_before = 0  # the rows that were saturated when the latest search began
    _has_ended = False

    def least_work(self) -> float:
        if not self._has_ended and (self._search is None or self._search.is_finished()):
            self._has_ended = self._saturated_rows() is None
        return math.inf if self._has_ended else 0.0

    def refine(self, budget: Budget) -> Steps:
        """A search that reaches its own lower bound saturates more rows, and then the next one begins."""
        while True:
            if self._search is None or self._search.is_finished():
                is_saturated = self._saturated_rows()
                if is_saturated is None or budget.left <= 0:
                    return
                self._search = self._search_around(is_saturated)
            yield from self._search.round()
            signs = self._search.answer().assignment
            self._best.offer(signs, self._problem.sums(self._job.backend, signs), tie_break=0.0)
            if not self._search.is_finished():
                return

    def _saturated_rows(self) -> Bools | None:
        """None if there are no more of them than before, or if all other rows are at zero."""
        xp, goal, magnitude = self._job.backend.xp, self._goal, abs(self._best.sums)
        errors = magnitude * goal.scale
        is_at_least = magnitude <= goal.least * (1 + 2**-30) + 4 * goal.slack
        next_worst = xp.where(is_at_least, 0.0, errors).max()
        is_saturated = is_at_least & (errors >= next_worst)
        count, has_next = read_back(is_saturated.sum(), next_worst > 0)
        return is_saturated if has_next and count > self._saturated_before else None

    def _search_around(self, is_saturated: Bools) -> Subsearch:
        """The saturated sums count from zero.

        Most such rows can only move by twice their sum or more, which no better answer does. But one with a
        dominant entry or offset can move by less, so its columns are fixed.
        """
        job, xp, goal, offset = self._job, self._job.backend.xp, self._goal, self._problem.offset
        self._saturated_before = int(is_saturated.sum())
        largest, total = goal.largest, goal.l1_norm
        if offset is not None:
            largest, total = xp.maximum(largest, abs(offset)), total + abs(offset)
        is_fixed = entries_in_rows(job, self._problem.columns, is_saturated & (2 * largest > total)) > 0

        least = xp.where(is_saturated, 0.0, goal.least)
        own_goal = replace(goal, least=least, lower_bound=float((least * goal.scale).max()))
        present = Solution(self._best.assignment, xp.where(is_saturated, 0, self._best.sums))
        return self._subsearch(own_goal, present, free=xp.flatnonzero(~is_fixed))
