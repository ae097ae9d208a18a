"""The refiners of a two-way problem, in the order of their turns."""

from functools import partial

from ...columns import size_of
from ...initial.signs import Start
from ...job import Job
from ...problem import Goal, Problem, Solution
from ..incumbent import Incumbent
from ..scheduler import Refiner, Scheduler, two_way_unit_work
from ..sweeps import OpeningSweeps, Sweeps
from .components import Components
from .products import Products
from .remaining_rows import RemainingRows
from .restart import ForcedPairs
from .specialists import Differencing, Exact
from .swaps import moves_for
from .v_cycle import VCycle, flips_can_help
from .walk import Walk


def two_way_scheduler(
    job: Job,
    problem: Problem,
    goal: Goal,
    start: Start,
    *,
    is_nested: bool = False,
    round_effort: float = 1.0,
) -> Scheduler:
    """For a problem in the normal form. A nested search leaves the next worst rows to the outer one."""
    best = Incumbent(job, goal, *start.solution)
    nested = partial(two_way_scheduler, is_nested=True, round_effort=round_effort)
    sweeps = Sweeps(
        job,
        goal,
        best,
        moves_from=lambda signs, sums: moves_for(job, problem, Solution(signs, sums)),
        can_help=partial(flips_can_help, job, problem.columns, goal),
    )
    v_cycle = VCycle(job, problem, goal, best, start)
    # Levels that exist are refined first. Others are better built around an answer that has had a few sweeps.
    multilevel: list[Refiner] = (
        [v_cycle, OpeningSweeps(sweeps)] if start.levels else [OpeningSweeps(sweeps), v_cycle]
    )
    refiners = [
        Differencing(job, problem, goal, best),
        Exact(job, problem, goal, best),
        *multilevel,
        Walk(job, Products(job.backend, problem.columns, problem.classes), goal, best, sweeps),
        sweeps,
        ForcedPairs(job, problem, goal, best, sweeps),
        Components(job, problem, goal, best, nested),
    ]
    return Scheduler(
        job,
        best,
        refiners,
        unit_work=round_effort * two_way_unit_work(size_of(problem.columns)),
        tie_breaker=None if is_nested else RemainingRows(job, problem, goal, best, nested),
    )
