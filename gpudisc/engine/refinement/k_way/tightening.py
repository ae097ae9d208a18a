"""Lowering the discrepancy under tight limits: a lower one is set as a further limit, which a search meets.

The other refiners keep the limits at every step, and where those are tight, few steps are left to them. A
search for feasible labels may break any limit on its way.
"""

import math

from ...limits import of_value_and_limits
from ..refiner import Context, ProblemRefiner
from ..scheduler import SEARCH_OVERHEAD, Budget, Steps
from .moves import sweep_work

# A try aims this share of the way from the value to the lower bound. After a failure, the next share follows.
AIMED_SHARES = 1 / 2, 1 / 8, 1 / 32
# A turn goes on until every share has failed, but it overspends by no more than this factor.
MOST_DEBT = 3
# No try begins once a turn has done this much work. With many parts, the budget is sized for their pairs, and
# tries that all fail would take ten times as long as the rest of the search.
MOST_TURN_WORK = 1.2e9
# A turn makes about this many sweeps' work, since each try has a copy of every row for each side. On a large
# matrix it therefore waits for more effort.
TURN_SWEEPS = 120


class Tightening(ProblemRefiner):
    """Nested searches for labels that keep the limits and have a given, lower value."""

    name = "tightening"
    share = 2
    pairs_parts = True
    _failures = 0

    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        if problem.has_signs or problem.constraints.margins is None or problem.objective.is_squares:
            return False
        line_of_row = problem.shares.line_of_row
        return (
            context.tie_depth > 0
            and line_of_row is not None
            and not line_of_row[: problem.counted_rows].any()
        )

    def least_work(self) -> float:
        """Return the work of a turn, or infinity unless the best answer is feasible and near a limit."""
        best, problem = self._best, self._problem
        if best.breaks_limits or not best.row_errors[problem.counted_rows :].any():
            return math.inf
        return SEARCH_OVERHEAD + TURN_SWEEPS * sweep_work(problem)

    def refine(self, budget: Budget) -> Steps:
        best, failures, labels = self._best, self._failures, self._best.assignment
        while not best.is_optimal() and (budget.left > 0 or self._failures < failures + len(AIMED_SHARES)):
            aim = best.value - AIMED_SHARES[self._failures % len(AIMED_SHARES)] * (
                best.value - best.lower_bound
            )
            search = self._search(of_value_and_limits(self._job, self._problem, labels, aim), 1.0)
            yield from search.run(until_round=1)
            labels = search.answer().assignment  # even after a failure, since that leads somewhere new
            best.offer_labels(labels)
            self._failures += best.value > aim
            if budget.work - budget.left > min((1 + MOST_DEBT) * budget.work, MOST_TURN_WORK):
                return
