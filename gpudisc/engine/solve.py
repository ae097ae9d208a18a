"""The pipeline of every search: presolve, a first answer within the bound, the loop over effort, postsolve.

`balance`, `split`, the splits of tables and the roundings all state a `Problem`, and call `solve`. A cluster
whose matrix does not fit one worker has a different start and no presolve, and then runs the same `Search` in
the same loop. Refiners only replace an answer by a better one that is also within the bound. The caller then
has `certificate/` recheck it.
"""

import copy
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..backends.array_types import Array
from .columns import alternating_signs
from .effort import Effort, OutOfTime
from .initial.signs import certified_start
from .job import Job
from .presolve.normal_form import presolve
from .presolve.postsolve import tidied
from .problem import Answer, Problem, Solution
from .refinement.scheduler import Scheduler
from .refinement.search import Search
from .subproblem import Subproblem

# A search calls this at each pause, with a function that returns its best assignment.
Watcher: TypeAlias = Callable[[Callable[[], Array]], None]


def solve(
    job: Job,
    problem: Problem,
    start: Solution | None = None,
    *,
    effort: Effort,
    method: str = "auto",
    watcher: Watcher = lambda best: None,
) -> Answer:
    """Return the best answer that the effort buys, from a start that is within the bound.

    Signs with no offset and at most one class need no start. Their first answer is then found by `method`.
    """
    with job.phase("presolve"):
        presolved = presolve(job, Subproblem(problem, start or _placeholder(job, problem)))
    levels = None
    if start is None and presolved.problem.columns.entries:
        with job.progress_share(1 / (1 + 3 * effort.allowed)):
            first, levels, job.method = certified_start(job, presolved.problem.as_signs(), method=method)
        presolved = replace(presolved, start=first)
    with job.phase("initial"):
        search = Search(job, presolved, levels=levels)
    del levels  # so that they are freed once the V-cycle has used them

    search.repair()
    if search.scheduler is None:
        answer = search.answer()
    else:
        at_pause = partial(watcher, lambda: search.answer().assignment)
        answer = search.postsolve(improve(job, search.scheduler, effort=effort, at_pause=at_pause))
    if problem.has_signs:
        return answer
    return answer._replace(assignment=tidied(job, problem, answer.assignment))


def _placeholder(job: Job, problem: Problem) -> Solution:
    """Return alternating signs and sums of zero, which stand for the answer until there is one."""
    xp, (m, n) = job.backend.xp, problem.columns.shape
    return Solution(alternating_signs(xp, n), xp.zeros(m, np.int64))


def improve(
    job: Job, scheduler: Scheduler, *, effort: Effort, at_pause: Callable[[], None] = lambda: None
) -> Answer:
    """Follow the scheduler until the effort or the time is spent, and return the best at the last pause."""
    if not scheduler.rounds and not effort.is_left():  # a resumed search must first reach a pause
        return scheduler.best.answer()
    latest = copy.copy(scheduler.best), job.steps, job.depth
    at_pause()
    try:
        with closing(scheduler.course()) as course, job.interrupted_by(effort.clock):
            for spent in course:
                latest = copy.copy(scheduler.best), job.steps, job.depth
                if not effort.goes_on_after(spent):
                    break
                at_pause()
                job.report(effort.share_spent)
    except OutOfTime:
        effort.end()
    best, job.steps, job.depth = latest  # the steps break the ties of later phases
    return best.answer()
