"""The one solver. `balance`, each bit of a rounding and each bisection call `solve`; searches `improve`."""

from ..backends.array_types import Int64s
from ..backends.interface import Columns
from .job import Job
from .levels.classes import pair_within_classes
from .levels.level import Level, expand
from .problem import Goal, Problem, Solution
from .search.best import Best
from .search.exchanges import Exchanges
from .search.flips import Flips
from .search.schedule import Search
from .signing.methods import sign_by_levels
from .signing.potential import Potential


def solve(
    job: Job,
    problem: Problem,
    goal: Goal | None = None,
    *,
    effort: float = 0,
    method: str = "auto",
    flips: type[Flips] = Flips,
) -> Solution:
    """Signs within the problem's bound, improved towards the goal."""
    with job.stage(1 / (1 + 3 * effort)):
        first = _certified(job, problem, method)
    if goal is None or not effort:
        return first
    return improve(job, problem.columns, first, goal, classes=problem.classes, effort=effort, flips=flips)


def improve(
    job: Job,
    columns: Columns,
    start: Solution,
    goal: Goal,
    *,
    classes: Int64s | None,
    effort: float,
    flips: type[Flips] = Flips,
) -> Solution:
    """Signs that are at least as good, with the same sum in each class. The start's sums imply the offset."""
    moves = flips(job, columns, start) if classes is None else Exchanges(job, columns, start, classes)
    best = Best(job, goal, moves)
    Search(job, moves, goal, best).run(effort)
    return Solution(best.answer, best.sums)


def _certified(job: Job, problem: Problem, method: str) -> Solution:
    """Contract level by level under the potential's guard, until no column is left, and expand again."""
    levels: list[Level] = []
    if problem.classes is not None:
        levels.append(pair_within_classes(job, problem))
        problem = Problem(columns=levels[-1].columns, offset=problem.offset)
    potential = Potential.covering(job, problem)
    levels += sign_by_levels(job, potential, problem.columns, method)
    return Solution(expand(job, levels), potential.sums())
