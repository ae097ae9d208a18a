"""What the k-way refiners share: the problem, and judging the labels that they find."""

import math

from ....backends.array_types import Int64s
from ....backends.interface import Worst
from ...job import Job
from ...k_way import KWayProblem
from ...part_blocks import PartBlocks
from ...problem import Goal
from ..incumbent import Incumbent
from ..scheduler import Refiner


def offer_blocks(best: Incumbent, goal: Goal, blocks: PartBlocks, labels: Int64s, *, target: float) -> Worst:
    """Offer the labels that these blocks measure. The sum of squares is the value, or breaks ties."""
    worst = best.scan(blocks.sums, target)
    if goal.square_scale is not None:
        return best.offer(labels, blocks.sums, value=blocks.sum_of_squares(goal.square_scale), worst=worst)
    squares = blocks.sum_of_squares(goal.scale) if worst.value <= best.value else None
    return best.offer(labels, blocks.sums, worst=worst, tie_break=squares)


class KWayRefiner(Refiner):
    def __init__(self, job: Job, problem: KWayProblem, goal: Goal, best: Incumbent) -> None:
        self._job = job
        self._problem = problem
        self._goal = goal
        self._best = best

    def _offer(self, labels: Int64s) -> Worst:
        blocks = PartBlocks(self._job, self._problem, labels)
        return offer_blocks(self._best, self._goal, blocks, labels, target=math.inf)

    def _is_even(self) -> bool:
        """Whether no row can be bettered, although a sum of squares may still be above zero."""
        return self._goal.square_scale is not None and not self._best.sums.any()
