"""Giving each problem of a stack the search that it would get alone, once the effort covers them all."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ..presolve.components import of_component
from ..stack import Stack
from .refiner import Context, ProblemRefiner
from .scheduler import SMALL_JOB_WORK, WORK_PER_PART, Budget, Steps
from .stack_incumbent import StackIncumbent

# With less effort than this, a problem's own search adds little to what the stack's refiners do for it.
LEAST_EFFORT = 1 / 8
# The work to take one problem out of the stack and to put it back, for each of the stack's rows and columns.
COPYING_WORK = 4


class EachProblem(ProblemRefiner):
    """A nested search of every open problem in turn. Each time, they get twice the work of the last."""

    name = "each problem"
    share = 2
    pairs_parts = True
    takes_stacks = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._best: StackIncumbent = cast(StackIncumbent, context.best)
        self._unit_work = SMALL_JOB_WORK + WORK_PER_PART * (self._problem.parts - 2)  # of one problem alone
        self._work_for_each = LEAST_EFFORT * self._unit_work

    @staticmethod
    def suits(context: Context) -> bool:
        return not context.problem.stack.is_lone

    def least_work(self) -> float:
        copying_work = COPYING_WORK * sum(self._problem.columns.shape)
        return int(self._best.is_open.sum()) * (self._work_for_each + copying_work)

    def refine(self, budget: Budget) -> Steps:
        open_problems = np.flatnonzero(self._best.is_open).tolist()
        work = max(self._work_for_each, budget.work / len(open_problems))
        self._work_for_each = 2 * work
        for number in open_problems:
            yield from self._search_alone(number, units=work / self._unit_work)

    def _search_alone(self, number: int, *, units: float) -> Steps:
        job, problem, best = self._job, self._problem, self._best
        inside = job.backend.xp.flatnonzero(problem.stack.owners(like=best.assignment) == number)
        job.count(steps=0, work=COPYING_WORK * sum(problem.columns.shape))
        alone = of_component(job, replace(problem, stack=Stack()), best.solution, inside)
        rounds = math.ceil(units)
        search = self._search(alone, units / rounds)
        yield from search.run(until_round=rounds)
        best.offer(search.answer().solution)
        if search.is_finished():
            best.close(number)
        yield
