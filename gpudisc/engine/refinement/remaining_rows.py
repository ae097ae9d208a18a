"""Going on past the worst rows: once they are settled, the rest gets the search that it would get alone.

That search goes on past its own worst rows in turn. Where the floors of a split's rows lie close together, no
row stands out, and one round lowers the sum of squares instead. These answers win all ties at the incumbent's
value.
"""

import math

from ...backends.interface import ONE
from ..presolve.rest import beside_parts, beside_rows, for_least_squares
from ..presolve.settled import settled_parts, settled_rows
from ..problem import Solution
from ..subproblem import Subproblem
from .refiner import Context, NestedSearch, ProblemRefiner
from .scheduler import Budget, Steps

# A limit on cost. A search that is not optimal has had its whole round, and so may each that follows it. So
# only this many more follow the next.
MOST_DEPTH_AFTER_STALLING = 2


class RemainingRows(ProblemRefiner):
    """A nested search of what the settled rows or parts leave open. It takes the last turn of a round."""

    name = "remaining rows"
    breaks_ties = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._rest: NestedSearch | None = None
        self._is_for_squares = False  # then it gets only one round
        self._looked_at: tuple[float, float, bool] | None = (
            None  # the incumbent's standing at the latest look
        )

    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        is_searched_here = problem.has_plain_signs or not (problem.has_signs or problem.objective.is_squares)
        return is_searched_here and context.shards is None and context.tie_depth > 0

    def least_work(self) -> float:
        if self._best.value <= self._objective.good_enough:
            return math.inf
        has_work = self._standing != self._looked_at or (
            self._rest is not None and not self._rest.is_finished()
        )
        return 0.0 if has_work else math.inf

    def refine(self, budget: Budget) -> Steps:
        if self._standing != self._looked_at:
            self._rest = self._new_search()
        if (rest := self._rest) is not None:
            yield from self._follow(rest, until_round=rest.rounds + 1)
        if self._is_for_squares:
            self._rest = None
        self._looked_at = self._standing

    @property
    def _standing(self) -> tuple[float, float, bool]:
        """What the incumbent has reached. If another refiner changes it, other rows may be settled."""
        return self._best.key.total_violation, self._best.value, self._best.is_optimal()

    def _new_search(self) -> NestedSearch | None:
        rest = self._beside_settled()
        self._is_for_squares = rest is None
        if rest is not None:
            most_depth = self._tie_depth if self._best.is_optimal() else MOST_DEPTH_AFTER_STALLING
            search = self._search(rest, 1.0, tie_depth=min(self._tie_depth - 1, most_depth))
            search.repair()
            return search
        if self._best.is_optimal() and self._has_uneven_rest():
            return self._search(for_least_squares(self._problem, self._best.solution), 1.0)
        return None

    def _beside_settled(self) -> Subproblem | None:
        job, problem, present, is_optimal = (
            self._job,
            self._problem,
            self._best.solution,
            self._best.is_optimal(),
        )
        if not problem.has_signs and (parts := settled_parts(job, problem, present)) is not None:
            return beside_parts(job, problem, present.assignment, parts)
        rows = settled_rows(job, problem, present, is_optimal=is_optimal)
        return None if rows is None else beside_rows(job, problem, present, rows, is_optimal=is_optimal)

    def _has_uneven_rest(self) -> bool:
        """Return whether an optimal split may be evened out. Whole totals must be a whole quantum off."""
        problem, objective = self._problem, self._objective
        if problem.has_signs or not objective.lower_bound:
            return False
        if problem.columns.value is None:
            return bool((self._best.row_errors >= ONE).any())
        return self._best.value >= objective.quantum - objective.granularity / 2

    def _offer_answer_of(self, search: NestedSearch) -> None:
        assignment = search.answer().assignment
        if self._problem.has_signs:
            sums = self._problem.row_sums(self._job.backend, assignment)
            self._best.offer(Solution(assignment, sums), settles_tie=True)
        else:
            self._best.offer_labels(assignment, settles_tie=True)
