"""The way up: solve the coarsest level, then expand and refine level by level.

Coarse columns are differences, so their flips are the fine moves that single columns lack.
"""

from collections.abc import Sequence
from dataclasses import replace

from ....backends.interface import Columns
from ...coarsening.level import Level, expand, restrict
from ...initial.exact import solve_coarsest
from ...job import Job
from ...problem import Goal, Solution
from ..incumbent import Incumbent
from ..local_search import Search
from .flips import Flips

# Each level is refined with this effort, but all of them together with no more than that.
LEVEL_EFFORT, ASCENT_EFFORT = 0.5, 2.0


def ascend(job: Job, levels: Sequence[Level], present: Solution, goal: Goal) -> Solution:
    """From an answer that these levels can express. The finest level is left to the caller."""
    job.levels = max(job.levels, len(levels))
    coarse_goal = replace(goal, measure=None)
    effort = min(LEVEL_EFFORT, ASCENT_EFFORT / len(levels))
    solution = Solution(restrict(job, levels, present.signs), present.sums)
    solution = solve_coarsest(job, levels[-1].columns, solution, coarse_goal)
    for level in reversed(levels):
        signs, sums = _refined(job, level.columns, solution, coarse_goal, effort)
        solution = Solution(expand(job, [level], signs), sums)
    return solution


def _refined(job: Job, columns: Columns, present: Solution, goal: Goal, effort: float) -> Solution:
    if not columns.entries:
        return present
    best = Incumbent(job, goal, present.signs, present.sums)
    if flips_can_help(job, columns, goal, best.value):
        with job.stage(0.0):
            Search(job, Flips(job, columns, present), goal, best).run(effort)
    return Solution(best.answer, best.sums)


def flips_can_help(job: Job, columns: Columns, goal: Goal, value: float) -> bool:
    """Not if every column has an entry beyond the value, since a flip moves a row by twice its entry."""
    if value >= goal.entry:
        return True
    size = job.backend.measure_columns(columns, goal.scale, 0).size
    return bool(((size > 0) & (size <= value)).any())
