"""The one solver. `balance`, each bit of a rounding and each bisection call `solve`; searches `improve`.

contract, level by level -> sign -> solve the coarsest level -> expand and refine, level by level
"""

import itertools
from collections.abc import Sequence

from ..backends.array_types import Int64s
from ..backends.interface import Columns
from .coarsening.classes import pair_within_classes
from .coarsening.hierarchy import matched_levels, useful_columns
from .coarsening.level import Level, expand
from .improvement import Improvement
from .initial.differencing import FEW_ROWS
from .job import Job
from .mwu.methods import sign_by_levels
from .mwu.potential import Potential
from .problem import Answer, Goal, Problem, Solution

# A few sweeps often reach the optimum, so this much of each unit of effort comes before its cycle.
OPENING_EFFORT = 0.125


def solve(
    job: Job,
    problem: Problem,
    goal: Goal | None = None,
    *,
    effort: float = 0,
    method: str = "auto",
) -> Answer:
    """Signs within the problem's bound, improved towards the goal."""
    columns, classes, scale = problem.columns, problem.classes, problem.scale
    if method != "auto" or problem.offset is not None or columns.shape[1] > useful_columns(columns):
        scale = None  # nothing is matched: differences could not cancel an offset, or there is no need

    levels: list[Level] = []
    with job.stage(1 / (1 + 3 * effort)):
        if classes is not None:
            levels.append(pair_within_classes(job, columns, classes, scale))
            problem = Problem(columns=levels[-1].columns, offset=problem.offset)
        potential = Potential.covering(job, problem)
        if scale is not None:
            levels += matched_levels(job, potential, problem.columns, scale)
        coarsest = levels[-1].columns if levels else columns
        signs = expand(job, [*levels, *sign_by_levels(job, potential, coarsest, method)])
    first = Solution(signs, potential.sums())
    if goal is None:
        return Answer(*first)
    # The way up takes these levels, unless none were sought, or differencing would do better.
    is_reused = scale is not None and columns.shape[0] > FEW_ROWS and (classes is None or len(levels) > 1)
    return improve(
        job,
        columns,
        first,
        goal,
        classes=classes,
        effort=effort,
        levels=levels if is_reused else None,
    )


def improve(
    job: Job,
    columns: Columns,
    start: Solution,
    goal: Goal,
    *,
    classes: Int64s | None,
    effort: float,
    levels: Sequence[Level] | None = None,
) -> Answer:
    """Signs that are at least as good, with the same sum in each class. The start's sums imply the offset.

    The course is the same for any effort, which only says where it ends.
    """
    state = Improvement(job, columns, start, goal, classes=classes)
    state.mend_outliers()
    for unit in itertools.count(1):
        if effort <= unit - 1 or state.is_optimal():
            break
        with job.stage(1 / max(effort - unit + 1, 1)):
            state.search_exactly(unit)
            if unit == 1 and levels is not None:
                state.ascend(levels, start)
            state.refine(min(effort, unit - 1 + OPENING_EFFORT))
            if effort < unit - 1 + OPENING_EFFORT:
                break
            if unit > 1 or levels is None:
                state.cycle()
            state.walk(unit)
            state.refine(min(effort, unit))
            if effort >= unit:
                state.force_pairs(unit)
                state.mend_exactly(unit)
    return state.answer()
