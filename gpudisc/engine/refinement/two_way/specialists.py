"""Differencing and exact search, as refiners. Their cost grows so fast that only few rows or columns fit."""

import math

from ...coarsening.hierarchy import free_window
from ...coarsening.level import project, restrict
from ...initial import differencing
from ...initial.exact import solve_exactly
from ...initial.meet_in_the_middle import exact_search_work
from ...job import Job
from ...problem import KEPT_SHARE, Goal, Problem, Solution
from ..incumbent import Incumbent
from ..refiner import ProblemRefiner
from ..scheduler import Budget, Steps


class Differencing(ProblemRefiner[Problem]):
    name = "differencing"

    def __init__(self, job: Job, problem: Problem, goal: Goal, best: Incumbent) -> None:
        super().__init__(job, problem, goal, best)
        self._has_had_turn = False

    def least_work(self) -> float:
        m, n = self._problem.columns.shape
        if n <= differencing.EXACT_COLUMNS:  # it would only repeat the exact search
            return math.inf
        return differencing.differencing_work(m)

    def refine(self, budget: Budget) -> Steps:
        job, problem, present = self._job, self._problem, self._best.solution
        n = problem.columns.shape[1]
        # On all the columns, it would find the same answer again.
        available = n - n // 8 if self._has_had_turn else n
        self._has_had_turn = True
        paired = 1 if problem.classes is None else 2
        width = min(available, paired * differencing.MOST_COLUMNS)
        level = free_window(job, problem, present.signs, width=width, scale=self._goal.scale)
        coarse = Solution(restrict(job, [level], present.signs), present.sums)
        coarse = differencing.solve_by_differencing(job, level.columns, coarse, self._goal)
        found = Solution(project(job, [level], coarse.signs), coarse.sums)
        self._best.offer(*found)
        yield


class Exact(ProblemRefiner[Problem]):
    name = "exact"

    def __init__(self, job: Job, problem: Problem, goal: Goal, best: Incumbent) -> None:
        super().__init__(job, problem, goal, best)
        self._least_work = exact_search_work(*problem.columns.shape)

    def least_work(self) -> float:
        return self._least_work

    def refine(self, budget: Budget) -> Steps:
        best, bound = self._best, KEPT_SHARE * self._goal.bound
        found = solve_exactly(
            self._job, self._problem, best.solution, self._goal, bound=bound, work=budget.work
        )
        best.offer(*found.solution)
        if found.optimum is None:
            self._least_work = 2 * budget.work
        else:
            best.note_exact_optimum(
                found.optimum, proven=found.solution.signs if found.is_proven_optimal else None
            )
        yield
