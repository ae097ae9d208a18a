"""Raising the lower bound by probing, and solving anew with the pairs that an answer near it must have."""

import math

import numpy as np

from ....backends.array_types import Int64s, Signs
from ...bounds.probing import Probing
from ...classes import signs_by_rank
from ...coarsening.forced_pairs import pass_work
from ...coarsening.level import Level, project
from ...coarsening.merging import MERGE_WORK
from ...columns import size_of
from ...initial.signs import certified_start
from ...job import Job
from ...problem import Goal, Problem, Solution
from ..incumbent import Incumbent
from ..refiner import ProblemRefiner
from ..scheduler import Budget, Steps, sweeping_work
from ..sweeps import Sweeps
from .flips import SWEEP_OVERHEAD
from .v_cycle import uncoarsen

# Each pass contracts only the pairs that the last one exposed, so fewer passes than this prove little.
FEWEST_PASSES = 4


class ForcedPairs(ProblemRefiner[Problem]):
    """Fresh starts differ widely, so every turn makes one, even if no more pairs are forced."""

    name = "forced pairs"

    def __init__(self, job: Job, problem: Problem, goal: Goal, best: Incumbent, sweeps: Sweeps) -> None:
        super().__init__(job, problem, goal, best)
        self._sweeps = sweeps
        self._probing = Probing(job, problem, goal)

    def least_work(self) -> float:
        if self._probing.level is None and not self._probing.may_force_any():
            return math.inf
        columns = self._problem.columns
        return FEWEST_PASSES * (pass_work(columns) + MERGE_WORK * columns.entries)

    def refine(self, budget: Budget) -> Steps:
        job, best, probing = self._job, self._best, self._probing
        probing.run(best.value, work=budget.work)
        best.raise_lower_bound(probing.lower_bound)
        yield
        if best.is_optimal() or probing.level is None:
            return

        with job.progress_share(0.0):
            start = certified_start(job, Problem(columns=probing.level.columns, scale=self._goal.scale))
        levels: list[Level] = [probing.level, *(start.levels or ())]
        signs = project(job, [probing.level], start.solution.signs)
        found = yield from uncoarsen(job, levels, Solution(signs, start.solution.sums), self._goal, budget)
        signs = self._with_class_sums(self._with_offset_pinned(found.signs))
        sums = self._problem.sums(job.backend, signs)
        work = sweeping_work(size_of(self._problem.columns) + SWEEP_OVERHEAD)
        yield from self._sweeps.polish(signs, sums, budget.another(work), anneals=True)

    def _with_offset_pinned(self, signs: Signs) -> Signs:
        """Without the offset's own sign, which must be +1."""
        return signs if self._problem.offset is None else signs[:-1] * signs[-1:]

    def _with_class_sums(self, signs: Signs) -> Signs:
        """The shortest columns give way, since they disturb the rows least."""
        if self._problem.classes is None:
            return signs
        squared_norm = self._job.backend.measure_columns(self._problem.columns, self._goal.scale, 0).square
        size_order: Int64s = (squared_norm.view(np.int64) >> 33) + 1  # a float's leading bits order it
        return signs_by_rank(
            size_order * signs.astype(np.int64), self._problem.classes, like=self._best.assignment
        )
