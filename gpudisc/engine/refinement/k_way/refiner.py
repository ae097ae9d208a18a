"""What the k-way refiners share: the problem, and judging the labels that they find."""

import math

from ....backends.array_types import Int64s
from ....backends.interface import Worst
from ...job import Job
from ...k_way import KWayProblem
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import Refiner
from .swaps import PartSwaps


class KWayRefiner(Refiner):
    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, best: Incumbent) -> None:
        self._job = job
        self._problem = problem
        self._goal = goal
        self._best = best

    def _offer(self, labels: Int64s) -> Worst:
        return PartSwaps(self._job, self._problem, self._goal, labels).offer_to(self._best, math.inf)

    def _is_even(self) -> bool:
        """Whether no row can be bettered, although a sum of squares may still be above zero."""
        return self._goal.square_scale is not None and not self._best.sums.any()
