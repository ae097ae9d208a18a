"""A search of its own for some columns of a problem, while the others keep their signs."""

from collections.abc import Callable
from typing import TypeAlias

from ....backends.array_types import Int64s
from ...initial.signs import Start
from ...job import Job
from ...presolve.normal_form import Presolved
from ...problem import Answer, Goal, Problem, Solution
from ..incumbent import Incumbent
from ..refiner import ProblemRefiner
from ..scheduler import Scheduler, Steps

# Gives a problem in the normal form its refiners.
SchedulerFactory: TypeAlias = Callable[[Job, Problem, Goal, Start], Scheduler]

# The host's own work to set such a search up, and to give each refiner a turn.
SUBSEARCH_OVERHEAD = 2e6


class Subsearch:
    def __init__(
        self,
        job: Job,
        problem: Problem,
        goal: Goal,
        present: Solution,
        *,
        scheduler_for: SchedulerFactory,
        free: Int64s | None = None,
    ) -> None:
        self._present = present
        self._presolved = presolved = Presolved(job, problem, goal.unmeasured(), present, free=free)
        self._scheduler: Scheduler | None = None
        if presolved.has_entries:
            start = Start(presolved.start, levels=None)
            self._scheduler = scheduler_for(job, presolved.problem, presolved.goal, start)
        job.count(steps=0, work=SUBSEARCH_OVERHEAD + 8 * sum(problem.columns.shape))

    @property
    def rounds(self) -> int:
        return 0 if self._scheduler is None else self._scheduler.rounds

    @property
    def lower_bound(self) -> float:
        """On the value of the rows that the free columns touch."""
        return 0.0 if self._scheduler is None else self._scheduler.best.lower_bound

    def is_finished(self) -> bool:
        return self._scheduler is None or self._scheduler.is_finished()

    def round(self) -> Steps:
        if self._scheduler is not None:
            yield from self._scheduler.round()

    def until_round(self, last: int) -> Steps:
        if self._scheduler is not None:
            yield from self._scheduler.until_round(last)

    def answer(self, present: Solution | None = None) -> Answer:
        """For the whole problem. If columns in other rows have changed since, give the `present` answer."""
        if self._scheduler is None:
            return Answer(*(present or self._present))
        return self._presolved.postsolve(self._scheduler.best.answer(), around=present)


class SubsearchRefiner(ProblemRefiner[Problem]):
    """A refiner that starts such searches."""

    def __init__(
        self, job: Job, problem: Problem, goal: Goal, best: Incumbent, scheduler_for: SchedulerFactory
    ) -> None:
        super().__init__(job, problem, goal, best)
        self._scheduler_for = scheduler_for

    def _subsearch(self, goal: Goal, present: Solution, *, free: Int64s) -> Subsearch:
        return Subsearch(
            self._job, self._problem, goal, present, free=free, scheduler_for=self._scheduler_for
        )
