"""Raising the lower bound by probing, and solving anew with the pairs that an answer near it must have."""

import math

import numpy as np

from ....backends.array_types import Int64s, Signs
from ...bounds.probing import Probing
from ...coarsening.forced_pairs import pass_work
from ...coarsening.level import Level, project
from ...coarsening.merging import MERGE_WORK
from ...columns import norms_of_any_size, size_of
from ...constraints import signs_by_rank
from ...initial.signs import certified_start
from ...problem import SignProblem, Solution
from ..refiner import Context, SignRefiner
from ..scheduler import Budget, Steps, sweeping_work
from .flips import SWEEP_OVERHEAD
from .v_cycle import uncoarsen

# Each pass contracts only the pairs that the last one exposed, so fewer passes than this prove little.
FEWEST_PASSES = 4


class ForcedPairs(SignRefiner):
    """The refiner that probes, and then starts afresh. Fresh starts differ widely, so each turn makes one."""

    name = "forced pairs"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._probing = Probing(context.job, context.problem)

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

        contracted = probing.level.columns
        norm = norms_of_any_size(job, contracted)
        with job.progress_share(0.0):
            start = certified_start(
                job, SignProblem(columns=contracted, scale=self._objective.scale, norm=norm)
            )
        levels: list[Level] = [probing.level, *(start.levels or ())]
        signs = project(job, [probing.level], start.solution.signs)
        found = yield from uncoarsen(
            job, levels, Solution(signs, start.solution.row_sums), self._problem, budget
        )
        signs = self._with_class_sums(self._with_offset_pinned(found.signs))
        found = Solution(signs, self._problem.row_sums(job.backend, signs))
        work = sweeping_work(size_of(self._problem.columns) + SWEEP_OVERHEAD)
        yield from self._sweeps.polish(found, budget.another(work), anneals=True)

    def _with_offset_pinned(self, signs: Signs) -> Signs:
        """Negate the signs if the offset's is -1, and return them without the offset's."""
        return signs if self._problem.offset is None else signs[:-1] * signs[-1:]

    def _with_class_sums(self, signs: Signs) -> Signs:
        """Restore each class's sum. The shortest columns give way, since they disturb the rows least."""
        if self._problem.constraints.classes is None:
            return signs
        squared_norm = self._job.backend.measure_columns(
            self._problem.columns, self._objective.scale, 0
        ).square
        size_order: Int64s = (squared_norm.view(np.int64) >> 33) + 1  # a float's leading bits order it
        return signs_by_rank(
            size_order * signs.astype(np.int64), self._problem.constraints.classes, like=self._best.assignment
        )
