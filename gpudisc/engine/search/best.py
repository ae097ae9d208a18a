"""The best answer so far. Only this decides what a search returns, so more effort never gives a worse one."""

import math

from ...backends.interface import Worst
from ..job import Job
from ..problem import Goal
from .moves import Moves

# Rows are steered to the first share of their proven bound, and an answer is kept only within the second.
# The last 0.5% covers the rounding of the engine's entries.
STEERED_SHARE, KEPT_SHARE = 0.95, 0.995


class Best:
    def __init__(self, job: Job, goal: Goal, first: Moves) -> None:
        self._job, self._goal = job, goal
        self.inverse_bound = 1 / (STEERED_SHARE * goal.bound)
        self.answer, self.sums = first.answer.copy(), first.sums.copy()
        self.value = self._value_of(first, self.survey(first))
        self._measured: float | None = None

    def survey(self, moves: Moves, target: float = math.inf) -> Worst:
        self._job.count()
        return self._job.backend.find_worst(moves.sums, self._goal.scale, self.inverse_bound, target)

    def is_optimal(self) -> bool:
        """As far as the engine's rounded entries can tell."""
        return self.value <= self._goal.lower_bound * (1 + 2**-30)

    def offer(self, moves: Moves, worst: Worst) -> None:
        """Keep the present answer if it is within the bound, and better."""
        value, measured = self._value_of(moves, worst), None
        if value >= self.value or worst.bound_share * STEERED_SHARE > KEPT_SHARE:
            return
        measure, margin = self._goal.measure, self._goal.tolerance + self.value * 2**-20
        if measure is not None and value >= self.value - margin:  # the gain may be an effect of rounding
            if self._measured is None:
                self._measured = measure(self.answer)
            measured = measure(moves.answer)
            if measured > self._measured:
                return
        self.answer, self.sums = moves.answer.copy(), moves.sums.copy()
        self.value, self._measured = value, measured

    def _value_of(self, moves: Moves, worst: Worst) -> float:
        scale = self._goal.square_scale
        return worst.value if scale is None else moves.sum_of_squares(scale)
