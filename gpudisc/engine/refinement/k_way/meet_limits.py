"""Bringing labels within their limits, by the whole search on the limit rows alone."""

import math

from ...limits import FEASIBLE_VALUE, of_limit_rows
from ..refiner import Context, NestedSearch, ProblemRefiner
from ..scheduler import Budget, Steps

# Limits come first, so a turn takes up to this many rounds,
MOST_ROUNDS = 6
# until this many in a row have brought the labels no nearer to them.
FRUITLESS_ROUNDS = 2


class MeetLimits(ProblemRefiner):
    """The refiner that lowers the largest excess over a limit. The others then keep what it has reached."""

    name = "limits"
    breaks_ties = True
    _nested: NestedSearch | None = None
    _known_violations: tuple[int, float, float] | None = None  # the incumbent's, after the latest offer

    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        return not problem.has_signs and problem.constraints.margins is not None and context.tie_depth > 0

    def least_work(self) -> float:
        has_ended = self._nested is not None and self._nested.is_finished()
        return 0.0 if self._best.breaks_limits and not has_ended else math.inf

    def repair(self) -> None:
        if self._best.breaks_limits:
            search = self._present_search()
            search.repair()
            self._offer_answer_of(search)

    def refine(self, budget: Budget) -> Steps:
        search, fruitless = self._present_search(), 0
        for _ in range(MOST_ROUNDS):
            violations = self._best.key.violations
            yield from self._follow(search, until_round=search.rounds + 1, wanted_value=FEASIBLE_VALUE)
            fruitless = 0 if self._best.key.violations < violations else fruitless + 1
            if not self._best.breaks_limits or fruitless == FRUITLESS_ROUNDS:
                return

    def _present_search(self) -> NestedSearch:
        """Return the nested search, which begins anew if another refiner has come nearer to the limits."""
        if self._nested is None or self._best.key.violations != self._known_violations:
            subproblem = of_limit_rows(self._job, self._problem, self._best.assignment)
            self._nested = self._search(subproblem, 1.0, tie_depth=self._tie_depth - 1)
        return self._nested

    def _offer_answer_of(self, search: NestedSearch) -> None:
        super()._offer_answer_of(search)
        self._known_violations = self._best.key.violations
