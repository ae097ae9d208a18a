"""The best answer so far. Only this decides what a search returns, so more effort never gives a worse one."""

import math

from ...backends.array_types import Array, Int64s
from ...backends.interface import Worst
from ..job import Job
from ..problem import Goal

# Rows are steered to the first share of their proven bound, and an answer is kept only within the second.
# The last 0.5% covers the rounding of the engine's entries.
STEERED_SHARE, KEPT_SHARE = 0.95, 0.995


class Incumbent:
    """Also keeps the best lower bound. An answer is signs, or a part for each column."""

    def __init__(
        self, job: Job, goal: Goal, answer: Array, sums: Int64s, squares: float | None = None
    ) -> None:
        """If the goal is a sum of squares, that is the answer's value, and must be given."""
        self._job, self._goal = job, goal
        self.inverse_bound = 1 / (STEERED_SHARE * goal.bound)
        self.answer, self.sums = answer.copy(), sums.copy()
        self.value = self.survey(sums).value if squares is None else squares
        self.lower_bound = goal.lower_bound
        self._measured: float | None = None

    def survey(self, sums: Int64s, target: float = math.inf) -> Worst:
        self._job.count()
        return Worst.of(
            self._job.backend.find_worst(sums, self._goal.scale, self.inverse_bound, target).tolist()
        )

    def raise_lower_bound(self, lower_bound: float) -> None:
        self.lower_bound = max(self.lower_bound, lower_bound)

    def is_optimal(self) -> bool:
        """As far as the engine's numbers can tell."""
        return self.value - self.lower_bound <= max(self.value * 2**-30, self._goal.granularity * 0.75)

    def offer(
        self, answer: Array, sums: Int64s, squares: float | None = None, worst: Worst | None = None
    ) -> Worst:
        """Keep this answer if it is within the bound, and better. Returns the survey of its sums."""
        worst = worst or self.survey(sums)
        value = worst.value if squares is None else squares
        if value < self.value and worst.bound_share * STEERED_SHARE <= KEPT_SHARE:
            self._keep(answer, sums, value)
        return worst

    def _keep(self, answer: Array, sums: Int64s, value: float) -> None:
        measure, measured = self._goal.measure, None
        margin = self._goal.tolerance + self.value * 2**-20
        if measure is not None and value >= self.value - margin:  # the gain may be an effect of rounding
            if self._measured is None:
                self._measured = measure(self.answer)
            measured = measure(answer)
            if measured > self._measured:
                return
        self.answer, self.sums = answer.copy(), sums.copy()
        self.value, self._measured = value, measured
