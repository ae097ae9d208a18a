"""The pipeline that every job runs.

    presolve -> coarsen -> initial assignment -> uncoarsen and refine -> postsolve -> certify
                  ^___________ V-cycles, while effort lasts __________|

The initial assignment is within the proven bound. Refiners only replace it by a better one that is too.
The caller certifies the answer against its own entries.
"""

import copy
from contextlib import closing

from ..backends.array_types import Int64s
from .effort import Effort, OutOfTime
from .initial.signs import Start, certified_start
from .job import Job
from .k_way import KWayProblem
from .presolve.normal_form import Presolved, unsolved
from .problem import Answer, Goal, Problem, Solution
from .refinement.k_way.search import k_way_scheduler
from .refinement.k_way.two_parts import TwoParts
from .refinement.scheduler import Scheduler
from .refinement.two_way.repair import repair_outliers
from .refinement.two_way.search import two_way_scheduler


def solve(
    job: Job,
    problem: Problem,
    goal: Goal,
    *,
    effort: Effort,
    method: str = "auto",
    present: Solution | None = None,
) -> Answer:
    """Signs within the problem's bound, improved towards the goal.

    A rounding or a bisection has its initial assignment already. It gives that as the `present` answer, whose
    sums imply the offset.
    """
    with job.phase("presolve"):
        presolved = Presolved(job, problem, goal, present or unsolved(job, problem))
    if not presolved.has_entries:
        return Answer(*presolved.start, is_proven_optimal=True)
    problem, goal = presolved.problem, presolved.goal

    start = Start(presolved.start, levels=None)
    if present is None:
        with job.progress_share(1 / (1 + 3 * effort.allowed)):
            start = certified_start(job, problem, method=method)
    scheduler = two_way_scheduler(job, problem, goal, start)
    del start  # so that its levels are freed once the V-cycle has used them
    job.phases.note_initial_discrepancy(scheduler.best.discrepancy)

    with job.phase("repair"):
        repair_outliers(job, problem, goal, scheduler.best)
    return presolved.postsolve(improve(job, scheduler, effort=effort))


def solve_parts(job: Job, problem: KWayProblem, goal: Goal, labels: Int64s, *, effort: Effort) -> Answer:
    """The same for a split, from its first labels. Two parts without rules are a two-way problem."""
    if problem.has_rules or not problem.is_two_way(goal):
        with job.phase("initial"):
            scheduler = k_way_scheduler(job, problem, goal, labels)
        return improve(job, scheduler, effort=effort)
    two = TwoParts.of_whole(job, problem, goal, labels)
    answer = solve(job, two.problem, two.goal, effort=effort, present=two.present)
    return answer._replace(assignment=two.labels_under(answer.assignment), lower_bound=answer.lower_bound / 2)


def improve(job: Job, scheduler: Scheduler, *, effort: Effort) -> Answer:
    """The one loop over effort: for two sides, for any number of parts, and on a cluster."""
    job.phases.note_discrepancy(scheduler.best.discrepancy)
    if not scheduler.rounds and not effort.is_left():  # a resumed search must first reach a pause
        return scheduler.best.answer()
    at_pause = copy.copy(scheduler.best), job.steps, job.depth
    try:
        with closing(scheduler.course()) as course, job.interrupted_by(effort.clock):
            for spent in course:
                at_pause = copy.copy(scheduler.best), job.steps, job.depth
                if not effort.goes_on_after(spent):
                    break
                job.report(effort.share_spent)
    except OutOfTime:
        if effort is not job.effort:  # this search is within another, whose pause counts
            raise
        effort.end()
    best, job.steps, job.depth = at_pause  # the steps break the ties of later phases
    return best.answer()
