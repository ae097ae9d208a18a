"""The refiners of a k-way problem, in the order of their turns."""

from ....backends.array_types import Int64s
from ...job import Job
from ...k_way import KWayProblem
from ...part_blocks import measure_labels
from ...problem import Goal
from ..scheduler import Scheduler
from .exact import ExactParts
from .exchanges import Exchanges
from .few_moves import FewMoves
from .moves import MoveSweeps, part_moves_for, sweep_work
from .narrowed import NarrowedSearch
from .pairs import PartsInTurn, WorstParts
from .refiner import first_incumbent
from .remaining_parts import RemainingParts
from .restarts import Restarts

# One unit of effort buys about this many sweeps of moves. Annealing takes seven.
SWEEPS_PER_UNIT = 10
# Even effort 0 gets this many, since the first labels may be dealt at random.
FIRST_SWEEPS = 2


def k_way_scheduler(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> Scheduler:
    """Its incumbent has had the first sweeps, and the first exchanges if they cost no more."""
    if problem.move_limit is not None:
        return _scheduler_within_limit(job, problem, goal, labels)
    sweeps = MoveSweeps(job, goal, part_moves_for(job, problem, goal, labels))
    sweeps.run_at_once(FIRST_SWEEPS)
    best = sweeps.best
    exchanges = Exchanges(job, problem, goal, best)
    if exchanges.least_work() <= FIRST_SWEEPS * sweep_work(problem) and not best.is_optimal():
        exchanges.run_one_batch()
    refiners = [
        ExactParts(job, problem, goal, best),
        sweeps,
        exchanges,
        Restarts(job, problem, goal, best),
        PartsInTurn(job, problem, goal, best),
        WorstParts(job, problem, goal, best),
    ]
    if problem.apart is not None and problem.is_two_way(goal):
        refiners.insert(1, NarrowedSearch(job, problem, goal, best, k_way_scheduler))
    return Scheduler(
        job,
        best,
        refiners,
        unit_work=SWEEPS_PER_UNIT * sweep_work(problem),
        tie_breaker=RemainingParts(job, problem, goal, best),
    )


def _scheduler_within_limit(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> Scheduler:
    """One refiner chooses which columns move. The others then search among those, within the last."""
    best = first_incumbent(job, goal, labels, measure_labels(job, problem, goal, labels))
    refiners = [
        ExactParts(job, problem, goal, best),
        FewMoves(job, problem, goal, best),
        NarrowedSearch(job, problem, goal, best, k_way_scheduler),
    ]
    return Scheduler(job, best, refiners, unit_work=SWEEPS_PER_UNIT * sweep_work(problem))
