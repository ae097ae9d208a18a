"""What the refiners of a two-way problem share."""

from ...job import Job
from ...problem import Goal, Problem
from ..incumbent import Incumbent
from ..scheduler import Refiner


class TwoWayRefiner(Refiner):
    def __init__(self, job: Job, problem: Problem, goal: Goal, best: Incumbent) -> None:
        self._job = job
        self._problem = problem
        self._goal = goal
        self._best = best
