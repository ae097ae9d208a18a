"""What the k-way refiners share: the problem, and judging the labels that they find."""

import math

from ....backends.array_types import Int64s
from ....backends.interface import Worst
from ...job import Job
from ...k_way import KWayProblem
from ...part_blocks import Measured, measure_labels
from ...problem import Goal
from ..incumbent import Incumbent
from ..refiner import ProblemRefiner


def first_incumbent(job: Job, goal: Goal, labels: Int64s, measured: Measured) -> Incumbent:
    sums, squares = measured
    value, tie_break = (None, squares) if goal.square_scale is None else (squares, None)
    return Incumbent(job, goal, labels, sums, value=value, tie_break=tie_break)


def offer_measured(
    best: Incumbent, goal: Goal, labels: Int64s, measured: Measured, *, target: float
) -> Worst:
    """The sum of squares is the value, or else breaks ties."""
    sums, squares = measured
    worst = best.scan(sums, target)
    if goal.square_scale is not None:
        return best.offer(labels, sums, worst=worst, value=squares)
    return best.offer(labels, sums, worst=worst, tie_break=squares)


class KWayRefiner(ProblemRefiner[KWayProblem]):
    def _offer(self, labels: Int64s) -> Worst:
        measured = measure_labels(self._job, self._problem, self._goal, labels)
        return offer_measured(self._best, self._goal, labels, measured, target=math.inf)

    def _is_even(self) -> bool:
        """Whether no row can be bettered, although a sum of squares may still be above zero."""
        return self._goal.square_scale is not None and not self._best.sums.any()
