"""What the refiners of one problem share, whether it is two-way or k-way."""

from typing import Generic, TypeVar

from ..job import Job
from ..problem import Goal
from .incumbent import Incumbent
from .scheduler import Refiner

AnyProblem = TypeVar("AnyProblem")


class ProblemRefiner(Refiner, Generic[AnyProblem]):
    def __init__(self, job: Job, problem: AnyProblem, goal: Goal, best: Incumbent) -> None:
        self._job = job
        self._problem = problem
        self._goal = goal
        self._best = best
