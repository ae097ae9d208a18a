"""The refiners of a k-way problem, in the order of their turns."""

from ....backends.array_types import Int64s
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..scheduler import Scheduler
from .exact import ExactParts
from .exchanges import Exchanges
from .moves import MoveSweeps, sweep_work
from .pairs import PartsInTurn, WorstParts
from .remaining_parts import RemainingParts
from .restarts import Restarts

# One unit of effort buys about this many sweeps of moves. Annealing takes seven.
SWEEPS_PER_UNIT = 10
# Even effort 0 gets this many, since the first labels may be dealt at random.
FIRST_SWEEPS = 2


def k_way_scheduler(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> Scheduler:
    """Its incumbent has had the first sweeps, and the first exchanges if they cost no more."""
    sweeps = MoveSweeps(job, problem, goal, labels)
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
    return Scheduler(
        job,
        best,
        refiners,
        unit_work=SWEEPS_PER_UNIT * sweep_work(problem),
        tie_breaker=RemainingParts(job, problem, goal, best),
    )
