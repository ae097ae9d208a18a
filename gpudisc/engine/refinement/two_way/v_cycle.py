"""The V-cycle: coarsen around the best answer, then uncoarsen and refine level by level.

Coarse columns are differences, so their flips are the fine moves that single columns lack.
"""

from collections.abc import Generator, Sequence

from ....backends.interface import Columns
from ...coarsening.hierarchy import levels_around
from ...coarsening.level import Level, project, restrict
from ...coarsening.merging import MERGE_WORK
from ...columns import size_of
from ...initial.exact import solve_exactly
from ...initial.meet_in_the_middle import exact_search_work
from ...initial.signs import Start
from ...job import Job
from ...problem import KEPT_SHARE, Goal, Problem, Solution
from ..incumbent import Incumbent
from ..local_search import TARGET_GAIN, LocalSearch
from ..refiner import ProblemRefiner
from ..scheduler import SMALL_JOB_WORK, Budget, Steps, sweeping_work
from .flips import SWEEP_OVERHEAD, Flips

# Each level gets this share of the sweeps that a unit of effort would give it. With more than four levels,
# they share the effort of four.
LEVEL_EFFORT = 0.5
# The coarsest level is searched exactly if this much work suffices, which it does for some twenty columns.
COARSEST_WORK = SMALL_JOB_WORK / 16


class VCycle(ProblemRefiner[Problem]):
    """Its first turn takes the levels that the start came through, if there are any."""

    name = "v-cycle"

    def __init__(self, job: Job, problem: Problem, goal: Goal, best: Incumbent, start: Start) -> None:
        super().__init__(job, problem, goal, best)
        self._start = None if start.levels is None else start

    def least_work(self) -> float:
        """Of merging the columns once, and of the host's own work on a few levels."""
        if self._start is not None:
            return 0.0
        return MERGE_WORK * self._problem.columns.entries + SMALL_JOB_WORK / 4

    def refine(self, budget: Budget) -> Steps:
        start, self._start = self._start, None
        present = self._best.solution if start is None else start.solution
        levels = None if start is None else start.levels
        if levels is None:
            levels = levels_around(self._job, self._problem, present.signs, self._goal.scale)
        if levels:
            found = yield from uncoarsen(self._job, levels, present, self._goal, budget)
            worst = self._best.scan(found.sums, target=self._best.value * (1 - TARGET_GAIN))
            self._best.offer(*found, worst=worst, tie_break=worst.over)


def uncoarsen(
    job: Job, levels: Sequence[Level], present: Solution, goal: Goal, budget: Budget
) -> Generator[None, None, Solution]:
    """From an answer that these levels can express. The finest level is left to the caller to refine."""
    job.levels = max(job.levels, len(levels))
    goal = goal.unmeasured()
    effort = LEVEL_EFFORT * min(4 / len(levels), 1)
    solution = Solution(restrict(job, levels, present.signs), present.sums)
    solution = _solved_if_small(job, levels[-1].columns, solution, goal)
    for level in reversed(levels):
        columns = level.columns
        if columns.entries:
            best = Incumbent(job, goal, *solution)
            if flips_can_help(job, columns, goal, best.value):
                work = effort * sweeping_work(size_of(columns) + SWEEP_OVERHEAD)
                search = LocalSearch(job, Flips(job, columns, solution), goal, best)
                yield from search.run(budget.another(work), patience=effort * effort)
            solution = best.solution
        solution = Solution(project(job, [level], solution.signs), solution.sums)
    return solution


def _solved_if_small(job: Job, columns: Columns, present: Solution, goal: Goal) -> Solution:
    rows = min(columns.shape[0], columns.entries)
    if not rows or exact_search_work(rows, columns.shape[1]) > COARSEST_WORK:
        return present
    problem = Problem(columns=columns)
    return solve_exactly(
        job, problem, present, goal, bound=KEPT_SHARE * goal.bound, work=COARSEST_WORK
    ).solution


def flips_can_help(job: Job, columns: Columns, goal: Goal, value: float) -> bool:
    """Not if every column has an entry beyond the value, since a flip moves a row by twice its entry."""
    if value >= goal.typical_entry:
        return True
    largest = job.backend.measure_columns(columns, goal.scale, 0).size
    return bool(((largest > 0) & (largest <= value)).any())
