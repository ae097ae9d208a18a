"""Looking for an answer that is as good as the best, and nearer to the caller's start.

The other refiners move any column whose move does no harm, so they may end far from the start for a small
gain. Once the value to reach is known, a search can go straight for it.
"""

import math

from ...problem import Problem
from ...subproblem import Subproblem
from ..incumbent import Incumbent
from ..local_search import LocalSearch
from ..refiner import Context, ProblemRefiner
from ..scheduler import SMALL_JOB_WORK, Budget, Steps
from .few_moves import STEP_SHARE
from .moves import part_moves_for
from .paired_parts import pairing_work

# A start with more than this share of its rows above that value needs many moves anyway, and is given up. A
# few rows, though, may all be mended by the same moves.
FEW_ROWS = 8
FEW_ROWS_SHARE = 1 / 4
# Sweeps that spare their moves often stand still while rows gain weight, so they get this much more patience.
PATIENCE = 3


class FewerMoves(ProblemRefiner):
    """Two searches from the start: sweeps that mend only the rows above the value, and then few moves."""

    name = "fewer moves"
    breaks_ties = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._start = context.best.solution
        self._forced_moves = context.best.key.moves  # which it took to make the start keep the rules
        self._tried_at = math.inf  # the value that the latest turn aimed at

    @staticmethod
    def suits(context: Context) -> bool:
        constraints = context.problem.constraints
        return constraints.homes is not None and constraints.max_moves is None and context.tie_depth > 0

    def least_work(self) -> float:
        return 0.0 if self._best.value < self._tried_at and self._could_save_moves() else math.inf

    def refine(self, budget: Budget) -> Steps:
        self._tried_at, moves, errors = self._best.value, self._best.key.moves, self._start.row_errors
        if self._best.scan(errors, target=self._best.value).over > max(
            FEW_ROWS_SHARE * len(errors), FEW_ROWS
        ):
            return
        # With the best value as their lower bound, the searches stop as soon as they reach it.
        problem = self._problem.with_objective(lower_bound=self._best.value, measure=None)
        if not self._objective.is_squares and self._best.value >= self._objective.typical_entry / 2:
            yield from self._mend_rows(problem, budget)
        if self._best.key.moves < moves / 4 and pairing_work(problem) > SMALL_JOB_WORK / 16:
            return  # what is left to gain is not worth many copies of a large matrix
        # Few moves are chosen in about a dozen steps, each of which copies the matrix.
        while budget.left > pairing_work(problem) / STEP_SHARE and self._could_save_moves():
            moves = self._best.key.moves
            limited = problem.with_constraints(max_moves=(moves + self._forced_moves) // 2)
            search = self._search(Subproblem(limited, self._start), 1.0)
            yield from search.run(until_round=1, budget=budget)
            self._best.offer_labels(search.answer().assignment)
            if self._best.key.moves >= moves:
                return

    def _could_save_moves(self) -> bool:
        return self._best.key.moves > self._forced_moves + 1

    def _mend_rows(self, problem: Problem, budget: Budget) -> Steps:
        """Sweep from the start, and move only columns of the rows that are above the best value."""
        job, best = self._job, self._best
        moves = part_moves_for(job, problem, self._start.assignment)
        trial = Incumbent.of_labels(job, problem, moves.assignment, moves.measured)
        search = LocalSearch(job, moves, problem, trial, anneals=False)
        search.spare_moves()
        yield from search.run(budget, patience=PATIENCE)
        best.offer(trial.solution, tie=trial.key.tie)
