"""The refiners of a k-way problem, in the order of their turns."""

from ....backends.array_types import Int64s
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import Scheduler
from ..sweeps import Sweeps
from .exact import ExactParts
from .exchanges import Exchanges
from .moves import SWEEP_OVERHEAD, PartMoves, scoring_work
from .pairs import PartsInTurn, WorstParts
from .remaining_parts import RemainingParts

# One unit of effort buys this many times the work of scoring all columns, which is about twelve sweeps.
SCORINGS_PER_UNIT = 26
# Even effort 0 gets this many sweeps, since the first labels may be dealt at random.
FIRST_SWEEPS = 2


def k_way_scheduler(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> Scheduler:
    """Its incumbent has had the first sweeps."""
    moves = PartMoves(job, problem, goal, labels)
    squares = moves.measured.sum_of_squares
    if goal.square_scale is None:
        best = Incumbent(job, goal, labels, moves.sums, tie_break=squares)
    else:
        best = Incumbent(job, goal, labels, moves.sums, value=squares)
    sweeps = Sweeps(
        job,
        goal,
        best,
        moves_from=lambda labels, _: moves.starting_from(labels),
        # A move changes a row by about a typical entry.
        can_help=lambda value: goal.square_scale is not None or value >= goal.typical_entry / 16,
    )
    sweeps.run_at_once(FIRST_SWEEPS)
    refiners = [
        ExactParts(job, problem, goal, best),
        sweeps,
        Exchanges(job, problem, goal, best),
        PartsInTurn(job, problem, goal, best),
        WorstParts(job, problem, goal, best),
    ]
    unit_work = SCORINGS_PER_UNIT * (scoring_work(problem) + SWEEP_OVERHEAD)
    return Scheduler(
        job,
        best,
        refiners,
        unit_work=unit_work,
        tie_breaker=RemainingParts(job, problem, goal, best, k_way_scheduler),
    )
