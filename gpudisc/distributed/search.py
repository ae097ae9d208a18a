"""The refiners on a cluster: sweeps and the walk over all columns, and the whole search on a core of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.array_types import Signs
from ..backends.interface import Backend
from ..engine.columns import size_of, with_empty_column
from ..engine.effort import Effort
from ..engine.job import Job
from ..engine.presolve.normal_form import goal_for_columns
from ..engine.problem import Answer, Goal, Problem, Solution
from ..engine.refinement.incumbent import Incumbent
from ..engine.refinement.scheduler import (
    Budget,
    Refiner,
    Scheduler,
    Steps,
    two_way_unit_work,
)
from ..engine.refinement.sweeps import Sweeps
from ..engine.refinement.two_way.walk import Walk
from ..engine.solve import improve, solve
from ..options import Options
from .columns import ShardedColumns
from .products import ShardedProducts
from .screening import Screening

# A core that leaves columns out needs this many for each row, or it could do little about the others' sums.
CORE_COLUMNS_PER_ROW = 16


class Settings(NamedTuple):
    objective: str
    equal_sizes: bool
    options: Options
    core_entries: int  # a limit on memory: every worker gets a copy of this many


def solve_sharded(
    job: Job, device: Backend, columns: ShardedColumns, goal: Goal, start: Solution, settings: Settings
) -> Answer:
    """As `solve`, from an initial assignment."""
    n, effort, keeps_sum = columns.shape[1], job.effort, settings.equal_sizes
    core_width = min(n * settings.core_entries // columns.entries, n)
    if core_width == n:
        return _solved_on_core(job, columns, goal, start, first=0, last=n, keeps_sum=keeps_sum, effort=effort)

    best = Incumbent(job, goal, *start)
    job.phases.note_initial_discrepancy(best.discrepancy)
    core = CoreSearch(job, columns, goal, best, width=core_width, keeps_sum=keeps_sum)
    with job.phase("repair"):
        core.search(effort=0)
    sweeps = Sweeps(
        job,
        goal,
        best,
        moves_from=lambda signs, sums: Screening(
            job, device, columns, Solution(signs, sums), keeps_sum=keeps_sum
        ),
        can_help=lambda value: True,
    )
    walk = Walk(job, ShardedProducts(device, job.backend, columns, keeps_sum=keeps_sum), goal, best, sweeps)
    unit_work = two_way_unit_work(size_of(columns))
    return improve(job, Scheduler(job, best, [sweeps, core, walk], unit_work=unit_work), effort=effort)


class CoreSearch(Refiner):
    """Every worker gathers the same columns, and runs the whole search on them, so all find the same."""

    name = "core"

    def __init__(
        self, job: Job, columns: ShardedColumns, goal: Goal, best: Incumbent, *, width: int, keeps_sum: bool
    ) -> None:
        self._job = job
        self._columns = columns
        self._goal = goal.unmeasured()
        self._best = best
        self._width = width
        self._keeps_sum = keeps_sum
        self._searches = 0

    def least_work(self) -> float:
        return 0.0 if self._width >= CORE_COLUMNS_PER_ROW * self._columns.shape[0] else math.inf

    def refine(self, budget: Budget) -> Steps:
        self.search(effort=1)
        yield

    def search(self, *, effort: float) -> None:
        """Cores are counted from the last columns, which were signed to correct the others."""
        n = self._columns.shape[1]
        last = n - self._searches % (n // max(self._width, 1)) * self._width
        self._searches += 1
        with self._job.progress_share(0.0):
            found = _solved_on_core(
                self._job,
                self._columns,
                self._goal,
                self._best.solution,
                first=last - self._width,
                last=last,
                keeps_sum=self._keeps_sum,
                effort=Effort(effort),
            )
        self._best.offer(found.assignment, found.sums)


def _solved_on_core(
    job: Job,
    columns: ShardedColumns,
    goal: Goal,
    present: Solution,
    *,
    first: int,
    last: int,
    keeps_sum: bool,
    effort: Effort,
) -> Answer:
    core = columns.gathered(first, last, present.signs)
    if not core.columns.entries:
        return Answer(*present)

    def all_signs(own: Signs) -> Signs:
        signs = present.signs.copy()
        signs[core.positions] = own[: len(core.positions)]
        return signs

    own_columns, own_signs = core.columns, core.signs
    if last - first < columns.shape[1]:
        goal = replace(goal_for_columns(job, goal, own_columns), has_offset=True)
    elif keeps_sum and len(own_signs) % 2:  # either side may be the larger
        own_columns = with_empty_column(own_columns)
        own_signs = np.r_[own_signs, -own_signs.sum()].astype(np.int8)
    if (measure := goal.measure) is not None:
        goal = replace(goal, measure=lambda own: measure(all_signs(own)))
    problem = Problem(columns=own_columns, classes=np.zeros(len(own_signs), np.int64) if keeps_sum else None)
    answer = solve(job, problem, goal, effort=effort, present=Solution(own_signs, present.sums))
    return answer._replace(assignment=all_signs(answer.assignment))
