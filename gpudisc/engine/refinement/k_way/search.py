"""The refiners of a k-way problem, in the order of their turns."""

from ....backends.array_types import Int64s
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import SMALL_JOB_WORK, Scheduler
from ..sweeps import Sweeps
from .exact import ExactParts
from .pairs import PartsInTurn, WorstParts
from .swaps import PartSwaps, pairing_work
from .switching import PairSwitching

# One unit of effort buys about twelve sweeps, which is this many times the work of pairing the parts up.
PAIRINGS_PER_UNIT = 24
# A sweep lets each part meet only one other, so a small job needs more of them than a two-way one does.
SMALL_SPLIT_WORK = 1.5 * SMALL_JOB_WORK


def k_way_scheduler(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s) -> Scheduler:
    measured = PartSwaps(job, problem, goal, labels)
    if goal.square_scale is None:
        best = Incumbent(job, goal, labels, measured.sums, tie_break=measured.sum_of_squares())
    else:
        best = Incumbent(job, goal, labels, measured.sums, value=measured.sum_of_squares())
    sweeps = Sweeps(
        job,
        goal,
        best,
        moves_from=lambda labels, _: PartSwaps(job, problem, goal, labels),
        # Swaps of columns that are not chosen for each other move a row by about a typical entry.
        can_help=lambda value: goal.square_scale is not None or value >= goal.typical_entry / 16,
    )
    refiners = [
        ExactParts(job, problem, goal, best),
        PartsInTurn(job, problem, goal, best),
        sweeps,
        PairSwitching(job, problem, goal, best),
        WorstParts(job, problem, goal, best),
    ]
    unit_work = PAIRINGS_PER_UNIT * pairing_work(problem.columns) + SMALL_SPLIT_WORK
    return Scheduler(job, best, refiners, unit_work=unit_work)
