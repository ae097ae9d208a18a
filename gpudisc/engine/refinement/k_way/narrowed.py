"""The whole search, on a problem that is narrowed until any answer to it keeps the rules."""

from collections.abc import Callable, Generator
from dataclasses import replace

from ....backends.array_types import Int64s
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import Budget, Scheduler, Steps
from ..two_way.search import two_way_scheduler
from ..two_way.subsearch import Subsearch
from .refiner import KWayRefiner
from .two_parts import TwoParts

# A limit on cost. Later turns take more rounds, up to this many, so that costly refiners get their chance.
MOST_ROUNDS = 8


class NarrowedSearch(KWayRefiner):
    """What it proves holds only for the narrowed problem, so it passes on no bound."""

    name = "narrowed search"

    def __init__(
        self,
        job: Job,
        problem: KWayProblem,
        goal: Goal,
        best: Incumbent,
        scheduler_for: Callable[[Job, KWayProblem, Goal, Int64s], Scheduler],
    ) -> None:
        super().__init__(job, problem, goal.unmeasured(), best)
        self._scheduler_for = scheduler_for

    def least_work(self) -> float:
        return 0.0

    def refine(self, budget: Budget) -> Steps:
        problem, rounds = self._within_move_limit(), min(budget.round_number, MOST_ROUNDS)
        if problem.is_free.any():
            search = self._two_way if problem.is_two_way(self._goal) else self._k_way
            self._offer((yield from search(problem, rounds)))

    def _within_move_limit(self) -> KWayProblem:
        """The columns that have moved are free, and as many others as could still follow, drawn at random."""
        problem, labels, xp = self._problem, self._best.assignment, self._job.backend.xp
        if (limit := problem.move_limit) is None:
            return problem
        cost = limit.weight * (problem.is_free & (labels == limit.home))
        order = self._job.permutation(len(labels))
        is_affordable = xp.empty(len(labels), bool)
        is_affordable[order] = cost[order].cumsum() <= limit.left(labels)
        return replace(problem, is_free=problem.is_free & (is_affordable | (cost == 0)), move_limit=None)

    def _two_way(self, problem: KWayProblem, rounds: int) -> Generator[None, None, Int64s]:
        two = TwoParts.of_whole(self._job, problem, self._goal, self._best.assignment)
        search = Subsearch(self._job, two.problem, two.goal, two.present, scheduler_for=two_way_scheduler)
        yield from search.until_round(rounds)
        return two.labels_under(search.answer().assignment)

    def _k_way(self, problem: KWayProblem, rounds: int) -> Generator[None, None, Int64s]:
        scheduler = self._scheduler_for(self._job, problem, self._goal, self._best.assignment)
        yield from scheduler.until_round(rounds)
        return scheduler.best.assignment
