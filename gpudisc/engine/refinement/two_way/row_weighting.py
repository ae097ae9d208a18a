"""Signs within limits and at least cost, by the local search of cuda_kernels/row_weighting.cu.

The search is sequential, so it runs on the host. It keeps each row's sum within an *interval*. That serves
the limits, the proven bounds, and also the objective, whose intervals narrow whenever they are met.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ....backends.array_types import Array, Float64s, Signs
from ....backends.memory import move, move_all, move_columns_to
from ....backends.weighting import (
    ClassLists,
    Lists,
    SumIntervals,
    WeightingTask,
    beginning_at,
    placed,
)
from ...columns import size_of, values_of
from ...constraints import cheapest_signs
from ...job import Job
from ...limits import margins_of_all_rows
from ...problem import Problem, Solution
from ...subproblem import with_rows
from ..local_search import TARGET_GAIN
from ..refiner import Context, ProblemRefiner
from ..scheduler import SMALL_JOB_WORK, Budget, Steps

# Measured on a CPU: the work of a step, besides the entries that it scores,
STEP_WORK = 200
# and of each of those.
ENTRY_WORK = 2
# A row that is one typical flip beyond its interval has this violation.
VIOLATION_PER_FLIP = 32
# A flip that mends a row for less than this share of the mean cost is judged as if it cost that.
LEAST_PRICE_SHARE = 1 / 64
# A greedy step compares so many columns that flipping them all would take this work, but at least this many.
GREEDY_WORK = 4 * SMALL_JOB_WORK
LEAST_GREEDY_CANDIDATES = 32
# A turn ends after this many steps for each column without a gain. Later rounds wait longer.
PATIENCE = 200
# The repair that effort 0 gets takes a step for each column, and this many more.
REPAIR_STEPS = 1000
# The search pauses after this much work, or after that of a few sweeps.
SLICE_WORK = SMALL_JOB_WORK / 32
UNLIMITED = 2.0**62


class _Run:
    """A search on those rows that could leave their intervals."""

    def __init__(
        self, job: Job, problem: Problem, low: Float64s, high: Float64s, *, sheds_cost: bool
    ) -> None:
        self._job, self._backend = job, job.backend.for_small_work()
        xp, host, n = job.backend.xp, self._backend.xp, problem.columns.shape[1]
        offset = 0 if problem.offset is None else problem.offset
        can_leave = (offset + problem.norms.l1 > high) | (offset - problem.norms.l1 < low)
        self._row = xp.flatnonzero(can_leave)
        rows = with_rows(job, problem, self._row)
        columns = move_columns_to(rows.columns, np)
        by_row = sp.csc_array((values_of(columns), columns.row, columns.start), shape=columns.shape).tocsr()
        job.count(work=16 * size_of(columns))

        cost = np.zeros(n, np.int64) if problem.objective.cost is None else move(problem.objective.cost, np)
        classes = problem.constraints.classes
        self._rate = VIOLATION_PER_FLIP / np.maximum(2 * move(rows.norms.typical, np), 1.0)
        self._slice = int(max(SLICE_WORK, 4 * size_of(columns)) / ENTRY_WORK)
        self._task = WeightingTask(
            columns=placed(Lists.of(by_row.tocsc()), host),
            rows=placed(Lists.of(by_row), host),
            classes=None if classes is None else placed(ClassLists.of(move(classes, np)), host),
            intervals=SumIntervals(cost[:0], cost[:0], self._rate),
            cost=host.asarray(cost),
            least_price=max(int(abs(cost).sum() // n * LEAST_PRICE_SHARE), 1),
            greedy_candidates=int(max(GREEDY_WORK / size_of(columns), LEAST_GREEDY_CANDIDATES)),
            has_cost=sheds_cost,
            salt=job.salt,
            step_work=STEP_WORK // ENTRY_WORK,
        )

    def begin(self, present: Solution, low: Float64s, high: Float64s) -> None:
        """Start from these signs, with all weights at one."""
        index, n = self._row, len(present.signs)
        signs, sums, low, high = move_all(
            [present.signs, present.row_sums[index], low[index], high[index]], np
        )
        low, high = np.ceil(np.maximum(low, -UNLIMITED)), np.floor(np.minimum(high, UNLIMITED))
        intervals = SumIntervals(low.astype(np.int64), high.astype(np.int64), self._rate)
        arrays, self.state = beginning_at(signs, sums, intervals)
        self._arrays = placed(arrays, self._backend.xp)
        self._task = self._task._replace(intervals=placed(intervals, self._backend.xp))
        self._job.count(work=8 * (n + 4 * len(sums)))

    def advance(self, *, patience: int) -> Signs | None:
        """Search until the next pause. Return the best signs, if they are new."""
        state, before = self.state, replace(self.state)
        self._backend.weight_rows(self._task, self._arrays, state, state.work + self._slice, patience)
        self._job.count(
            in_turn=max(state.step - before.step, 1), work=ENTRY_WORK * (state.work - before.work)
        )
        has_gained = state.gained_at > before.gained_at
        return move(self._arrays.best_signs, self._job.backend.xp) if has_gained else None

    def has_ended(self, *, patience: int) -> bool:
        """Return whether nothing is left to gain, or the patience is spent."""
        state = self.state
        return state.step - state.gained_at >= patience or not (state.broken or self._task.has_cost)


class _ByRowWeighting(ProblemRefiner):
    """What both refiners below share: a run that goes on from turn to turn."""

    breaks_ties = True
    _run: _Run | None = None

    def _advance(self, run: _Run, *, patience: int) -> None:
        if (signs := run.advance(patience=patience)) is not None:
            self._best.offer(Solution(signs, self._problem.row_sums(self._job.backend, signs)))

    def _patience(self, budget: Budget) -> int:
        return PATIENCE * self._problem.columns.shape[1] * budget.round_number

    def _from_below(self, high: Array) -> Float64s:
        """Return the lower ends of the intervals that have these upper ends."""
        xp = self._job.backend.xp
        return xp.where(xp.arange(len(high)) < self._problem.two_sided_rows, -high, -np.inf)


class MendRows(_ByRowWeighting):
    """The refiner that brings signs within their limits.

    In a covering or packing problem, no flip that mends a row breaks another. So the repair always succeeds.
    """

    name = "limits"
    share = 4

    @staticmethod
    def suits(context: Context) -> bool:
        return context.problem.has_signs and context.problem.constraints.margins is not None

    def least_work(self) -> float:
        can_gain = self._run is not None and self._run.state.least_violation > 0
        return 0.0 if self._best.breaks_limits and can_gain and not self._best.is_exhausted else math.inf

    def repair(self) -> None:
        """Mend the start. With a cost, first mend the cheapest signs, which often ends cheaper."""
        job, problem, start = self._job, self._problem, self._best.solution
        if (cost := self._objective.cost) is not None and problem.constraints.classes is None:
            signs = cheapest_signs(cost, classes=None, like=start.signs)
            self._mend(Solution(signs, problem.row_sums(job.backend, signs)))
        self._mend(start)

    def _mend(self, solution: Solution) -> None:
        """Begin the run at these signs, and give it the steps that a covering or packing problem can need."""
        self._best.offer(solution)
        low, high = self._intervals
        self._run = run = self._run or _Run(self._job, self._problem, low, high, sheds_cost=False)
        run.begin(solution, low, high)
        steps = len(solution.signs) + REPAIR_STEPS
        while run.state.step < steps and not run.has_ended(patience=steps):
            self._advance(run, patience=steps)

    def refine(self, budget: Budget) -> Steps:
        run, patience = self._run, self._patience(budget) + REPAIR_STEPS
        assert run is not None
        while budget.left > 0 and not run.has_ended(patience=patience):
            self._advance(run, patience=patience)
            yield

    @cached_property
    def _intervals(self) -> tuple[Float64s, Float64s]:
        """The ends that the limits set. One that no signs can keep need only come as near as it can."""
        job, xp, problem = self._job, self._job.backend.xp, self._problem
        high = margins_of_all_rows(job, problem)
        magnitudes = replace(problem.columns, value=abs(values_of(problem.columns)))
        reach = job.backend.add_columns(magnitudes, xp.ones(problem.columns.shape[1]))
        high = xp.maximum(high, (0 if problem.offset is None else problem.offset) - reach)
        return self._from_below(high), high


class RowWeighting(_ByRowWeighting):
    """The refiner that lowers the cost, or without one the value, within all limits and bounds."""

    name = "row weighting"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._has_cost = self._objective.cost is not None
        self.share = 4 if self._has_cost else 1
        self._known_key = context.best.key  # when the run last paused

    @staticmethod
    def suits(context: Context) -> bool:
        return context.problem.has_signs and not context.problem.has_plain_signs

    def least_work(self) -> float:
        is_finished = self._best.is_exhausted if self._has_cost else self._best.is_optimal()
        return math.inf if is_finished else 0.0

    def refine(self, budget: Budget) -> Steps:
        patience = self._patience(budget)
        while budget.left > 0 and self.least_work() < math.inf:
            run = self._present_run()
            self._advance(run, patience=patience)
            has_new_value = not self._has_cost and self._best.value < self._known_key.value
            if self._has_cost:
                self._known_key = self._best.key
            yield
            if run.has_ended(patience=patience) and not has_new_value:
                return

    def _present_run(self) -> _Run:
        """Return the run, which begins anew if the incumbent has changed in a way that it cannot know of."""
        job, xp, best = self._job, self._job.backend.xp, self._best
        if self._run is not None and best.key == self._known_key:
            return self._run
        high, scale = best.most_errors(), self._objective.scale
        if self._run is None or self._has_cost:
            tightest = high if self._has_cost else xp.where(scale > 0, 0.0, high)
            self._run = _Run(
                job, self._problem, self._from_below(tightest), tightest, sheds_cost=self._has_cost
            )
        if not self._has_cost:
            target = max(best.value * (1 - TARGET_GAIN), best.lower_bound * (1 + 2**-31))
            high = xp.minimum(high, xp.where(scale > 0, target / scale, np.inf))
        self._run.begin(best.solution, self._from_below(high), high)
        self._known_key = best.key
        return self._run
