"""The refiner that sweeps over all columns, by flips or by moves between parts."""

import math

from ..columns import size_of
from ..problem import Problem
from .k_way.moves import FIRST_SWEEPS, moving_work
from .refiner import Context, ProblemRefiner, moves_labels_freely
from .scheduler import Budget, Steps, sweeping_work
from .two_way.repair import repair_outliers
from .two_way.v_cycle import flips_can_help


def sweeps_work(problem: Problem) -> float:
    """Return the work of the sweeps that one unit of effort buys."""
    return sweeping_work(size_of(problem.columns)) if problem.has_signs else moving_work(problem)


class Sweeps(ProblemRefiner):
    """The local search, as a refiner."""

    name = "sweeps"
    share = 7 / 8
    saved = ("_sweeps",)
    takes_stacks = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._shards = context.shards

    @staticmethod
    def suits(context: Context) -> bool:
        problem = context.problem
        return problem.has_plain_signs or moves_labels_freely(problem) or context.shards is not None

    def least_work(self) -> float:
        if self._problem.is_two_way and self._problem.constraints.apart is not None:
            return math.inf  # the search of both parts makes the same swaps, with less copying
        return 0.0 if self._can_help() else math.inf

    def _can_help(self) -> bool:
        """Return whether the value is large enough for single moves, which change a row by an entry."""
        problem, value = self._problem, self._best.value
        if problem.has_signs:
            return self._shards is not None or flips_can_help(self._job, problem, value)
        return self._objective.is_squares or value >= self._objective.typical_entry / 16

    def refine(self, budget: Budget) -> Steps:
        if not self._problem.has_signs:
            budget = budget.at_most(Sweeps.share * moving_work(self._problem))
        # Patience grows faster than effort, so that a long run spends a steady share on plateaus.
        yield from self._sweeps.run(budget, patience=budget.round_number**2)

    def repair(self) -> None:
        if self._problem.has_signs:
            repair_outliers(self._job, self._problem, self._best, self._shards)
        elif self._can_help():
            self._sweeps.run_at_once(FIRST_SWEEPS)
