"""Once the worst rows can do no better, improving the rest: of equal values, the better next worst wins.

With signs, a row is *saturated* if it is at its floor, and at least as bad as every row that is not. Such
rows keep their sums, and the others are searched as a subproblem. With labels, the worst row is usually held
up by one huge column, and its other parts still deserve to be even. So one search lowers the sum of squares.
"""

import math

from ...backends.array_types import Bools
from ...backends.arrays import read_back
from ..columns import entries_in_rows
from ..problem import Solution
from ..subproblem import Subproblem, of_free_signs
from .refiner import Context, NestedSearch, ProblemRefiner
from .scheduler import Budget, Steps


class RemainingRows(ProblemRefiner):
    """A nested search of what the worst rows leave open. It waits until the value is optimal."""

    name = "remaining rows"
    breaks_ties = True
    _latest: NestedSearch | None = None
    _saturated_before = 0  # the rows that were saturated when the latest search began
    _has_ended = False

    @staticmethod
    def suits(context: Context) -> bool:
        """Return whether it could help. At the optimum of a matrix of ones, no part is a whole entry off."""
        problem, objective = context.problem, context.problem.objective
        has_huge_entry = problem.columns.value is not None and objective.lower_bound > 0
        can_help = problem.has_signs or (has_huge_entry and not objective.is_squares)
        return can_help and context.shards is None and not context.is_nested

    def least_work(self) -> float:
        if not self._best.is_optimal():
            return math.inf
        if (
            self._problem.has_signs
            and not self._has_ended
            and (self._latest is None or self._latest.is_finished())
        ):
            self._has_ended = self._saturated_rows() is None
        return math.inf if self._has_ended else 0.0

    def refine(self, budget: Budget) -> Steps:
        return self._search_unsaturated(budget) if self._problem.has_signs else self._lower_squares(budget)

    def _lower_squares(self, budget: Budget) -> Steps:
        """Search once for a lower sum of squares. The outcome stands if the value does not rise."""
        self._has_ended = True
        problem = self._problem.with_objective(
            square_scale=self._objective.scale, lower_bound=0.0, granularity=0.0, measure=None
        )
        search = self._search(Subproblem(problem, self._best.solution), 1.0)
        yield from search.run(until_round=1)
        self._best.put_evenness_first()
        self._best.offer_labels(search.answer().assignment)

    def _search_unsaturated(self, budget: Budget) -> Steps:
        """Search for a round. A search that reaches its lower bound saturates more rows, for the next."""
        while True:
            if self._latest is None or self._latest.is_finished():
                is_saturated = self._saturated_rows()
                if is_saturated is None or budget.left <= 0:
                    return
                self._latest = self._search(self._around(is_saturated), 1.0)
            yield from self._latest.run(until_round=self._latest.rounds + 1)
            signs = self._latest.answer().assignment
            self._best.offer(Solution(signs, self._problem.row_sums(self._job.backend, signs)), tie=0.0)
            if not self._latest.is_finished():
                return

    def _saturated_rows(self) -> Bools | None:
        """Return which rows are saturated, or None if no more are than before, or all others are at zero."""
        xp, magnitude = self._job.backend.xp, abs(self._best.row_errors)
        errors = magnitude * self._objective.scale
        is_at_floor = magnitude <= self._objective.floor * (1 + 2**-30) + 4 * self._problem.norms.slack
        next_worst = xp.where(is_at_floor, 0.0, errors).max()
        is_saturated = is_at_floor & (errors >= next_worst)
        count, has_next = read_back(is_saturated.sum(), next_worst > 0)
        return is_saturated if has_next and count > self._saturated_before else None

    def _around(self, is_saturated: Bools) -> Subproblem:
        """Return the subproblem in which the saturated rows count from zero.

        Most such rows can only move by twice their sum or more, which no better answer does. But one with a
        dominant entry or offset can move by less, so its columns are fixed.
        """
        job, xp, problem = self._job, self._job.backend.xp, self._problem
        self._saturated_before = int(is_saturated.sum())
        largest, total = problem.norms.largest, problem.norms.l1
        if problem.offset is not None:
            largest, total = xp.maximum(largest, abs(problem.offset)), total + abs(problem.offset)
        is_fixed = entries_in_rows(job, problem.columns, is_saturated & (2 * largest > total)) > 0

        floor = xp.where(is_saturated, 0.0, self._objective.floor)
        lower_bound = float((floor * self._objective.scale).max())
        problem = problem.with_objective(floor=floor, lower_bound=lower_bound, measure=None)
        present = Solution(self._best.assignment, xp.where(is_saturated, 0, self._best.row_errors))
        return of_free_signs(job, problem, present, xp.flatnonzero(~is_fixed))
