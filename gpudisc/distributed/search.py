"""The search on a cluster: sweeps and the walk over all columns, and the whole solver on a core of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Signs
from ..backends.interface import Backend, Columns
from ..engine.columns import side_by_side
from ..engine.job import Job
from ..engine.problem import Answer, Goal, Solution
from ..engine.refinement.incumbent import Incumbent
from ..engine.refinement.local_search import Search
from ..engine.refinement.two_way.walk import WalkPlanner
from ..engine.refinement.two_way.walker import walk
from ..engine.solve import improve
from ..options import Options
from .columns import ColumnBlock, ShardedColumns
from .products import ShardedProducts
from .screening import Screening

# A core that leaves columns out needs this many for each row, or it could do little about the others' sums.
CORE_COLUMNS_PER_ROW = 16


class Settings(NamedTuple):
    objective: str
    equal_sizes: bool
    options: Options
    core_entries: int  # every worker gets a copy of this many, for what only the whole solver can do


class TeamImprovement:
    def __init__(
        self, job: Job, device: Backend, columns: ShardedColumns, goal: Goal, settings: Settings
    ) -> None:
        self._job, self._device, self._columns, self._goal, self._settings = (
            job,
            device,
            columns,
            goal,
            settings,
        )
        self._core = min(columns.shape[1] * settings.core_entries // columns.entries, columns.shape[1])
        self._planner = WalkPlanner(columns, goal)

    def run(self, start: Solution) -> Answer:
        """The course is the same for any effort."""
        job, (m, n), effort = self._job, self._columns.shape, self._settings.options.effort
        if self._core == n:
            return self._solved_on(self._columns.gathered(0, n, start.signs), start, self._goal, effort)
        best = Incumbent(job, self._goal, *start)
        self._solve_core(best, number=0, effort=0)
        search, spent = self._search_from(best, best, anneals=True), 0
        for unit in range(1, math.ceil(effort) + 1):
            with job.stage(1 / max(effort - unit + 1, 1)):
                search.run(min(effort, unit) - spent)
                if effort < unit or best.is_optimal():
                    break
                if self._core >= CORE_COLUMNS_PER_ROW * m:
                    self._solve_core(best, number=unit, effort=1)
                elif self._walk(best, unit):
                    search, spent = self._search_from(best, best, anneals=False), unit
        return Answer(best.answer, best.sums, best.lower_bound)

    def _search_from(self, start: Incumbent, best: Incumbent, *, anneals: bool) -> Search:
        present, keeps_sum = Solution(start.answer, start.sums), self._settings.equal_sizes
        moves = Screening(self._job, self._device, self._columns, present, keeps_sum=keeps_sum)
        return Search(self._job, moves, self._goal, best, anneals=anneals)

    def _walk(self, best: Incumbent, unit: int) -> bool:
        """Whether a walk was due, and its answer, once squeezed, is the best."""
        if self._settings.equal_sizes or (plan := self._planner.plan(unit, best)) is None:
            return False
        products, value = ShardedProducts(self._device, self._columns), best.value
        if (found := walk(self._job, products, Solution(best.answer, best.sums), self._goal, plan)) is None:
            return False
        own = Incumbent(self._job, replace(self._goal, measure=None), *found)
        self._search_from(own, own, anneals=False).run(1)
        best.offer(own.answer, own.sums)
        self._planner.record(plan, reached=own.value, best_before=value)
        return best.value < value

    def _solve_core(self, best: Incumbent, *, number: int, effort: float) -> None:
        """Cores are counted from the last columns, which were signed to correct the others."""
        n = self._columns.shape[1]
        last = n - number % (n // max(self._core, 1)) * self._core
        share, goal = (
            self._columns.gathered(last - self._core, last, best.answer),
            replace(self._goal, measure=None, has_offset=True),
        )
        best.offer(*self._solved_on(share, Solution(best.answer, best.sums), goal, effort)[:2])

    def _solved_on(self, core: ColumnBlock, start: Solution, goal: Goal, effort: float) -> Answer:
        """Every worker runs the solver on the same columns, so all find the same."""
        if not core.columns.entries:
            return Answer(*start)

        def placed(own: Signs) -> Signs:
            signs = start.signs.copy()
            signs[core.places] = own
            return signs

        columns, signs, measure = core.columns, core.signs, goal.measure
        if (
            self._settings.equal_sizes and len(signs) % 2 and not goal.has_offset
        ):  # either side may be the larger
            value = None if columns.value is None else np.zeros(0)
            empty = Columns((columns.shape[0], 1), np.zeros(2, np.int64), np.zeros(0, np.int32), value)
            columns, signs = side_by_side([columns, empty]), np.r_[signs, -signs.sum()].astype(np.int8)
        width, classes = (
            len(core.signs),
            np.zeros(len(signs), np.int64) if self._settings.equal_sizes else None,
        )
        goal = replace(goal, measure=measure and (lambda own: measure(placed(own[:width]))))
        answer = improve(
            self._job, columns, Solution(signs, start.sums), goal, classes=classes, effort=effort
        )
        return answer._replace(signs=placed(answer.signs[:width]))
