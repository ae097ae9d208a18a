"""The best answer so far. Only this decides what a search returns, so more effort never gives a worse one."""

import math

from ...backends.array_types import Array, Int64s
from ...backends.interface import Worst
from ..job import Job
from ..problem import KEPT_SHARE, Answer, Goal, Solution
from ..resumable import Resumable

# Searches steer each row to this share of its proven bound, so that they seldom end just beyond it.
STEERED_SHARE = 0.95


class Incumbent(Resumable):
    """The best assignment, of signs or of parts, and the best lower bound."""

    saved = (
        *("assignment", "sums", "value", "lower_bound", "_tie_break", "_before_ties"),
        *("_measured", "_is_exhausted", "_is_proven_optimal"),
    )

    assignment: Array
    sums: Int64s
    value: float
    _tie_break: float

    def __init__(
        self,
        job: Job,
        goal: Goal,
        assignment: Array,
        sums: Int64s,
        *,
        value: float | None = None,
        tie_break: float | None = None,
    ) -> None:
        """Wherever the value is not the largest scaled sum, it must be given, here and to `offer`."""
        self._job = job
        self._goal = goal
        self.inverse_bound = 1 / (STEERED_SHARE * goal.bound)
        self.lower_bound = goal.lower_bound
        self._is_exhausted = False
        self.accept(assignment, sums, self.scan(sums).value if value is None else value, tie_break)

    @property
    def solution(self) -> Solution:
        return Solution(self.assignment, self.sums)

    @property
    def discrepancy(self) -> float:
        return self.value * self._goal.objective_per_value

    def is_optimal(self) -> bool:
        """As far as the engine's numbers can tell."""
        closeness = max(self.value * 2**-30, self._goal.granularity * 0.75)
        return self._is_exhausted or self.value - self.lower_bound <= closeness

    def scan(self, sums: Int64s, target: float = math.inf) -> Worst:
        self._job.count()
        words = self._job.backend.find_worst(sums, self._goal.scale, self.inverse_bound, target)
        return Worst.of(words.tolist())

    def raise_lower_bound(self, lower_bound: float) -> None:
        self.lower_bound = max(self.lower_bound, lower_bound)

    def note_exact_optimum(self, value: float, *, proven: Array | None = None) -> None:
        """An exact search found no smaller value. `proven` is optimal for the caller's entries too."""
        self.raise_lower_bound(value - self._goal.tolerance)
        self._is_exhausted = True
        self._is_proven_optimal = proven is not None and bool((self.assignment == proven).all())

    def offer(
        self,
        assignment: Array,
        sums: Int64s,
        *,
        value: float | None = None,
        worst: Worst | None = None,
        tie_break: float | None = None,
    ) -> Worst:
        """Keep this answer if it is within the bound, and better. Returns the scan of its sums.

        At an equal value, it is kept if it has a `tie_break`, and that is no higher than the incumbent's.
        """
        worst = worst or self.scan(sums)
        if worst.bound_share * STEERED_SHARE > KEPT_SHARE:
            return worst
        self.offer_within_bound(
            assignment, sums, value=worst.value if value is None else value, tie_break=tie_break
        )
        return worst

    def offer_within_bound(
        self, assignment: Array, sums: Int64s, *, value: float, tie_break: float | None = None
    ) -> None:
        """As `offer`, for an answer that another incumbent with the same bounds has kept."""
        if value < self.value:
            self._accept_unless_rounding_misleads(assignment, sums, value, tie_break)
        elif value == self.value and tie_break is not None and tie_break <= self._tie_break:
            self.assignment, self.sums, self._tie_break = assignment.copy(), sums.copy(), tie_break

    def accept(self, assignment: Array, sums: Int64s, value: float, tie_break: float | None = None) -> None:
        """Without any check."""
        self.assignment, self.sums, self.value = assignment.copy(), sums.copy(), value
        self._tie_break = math.inf if tie_break is None else tie_break
        self._before_ties = self.assignment, self.sums
        self._measured: float | None = None  # of that assignment
        self._is_proven_optimal = False

    def answer(self) -> Answer:
        """The winner of the ties stands only if it is a tie by the caller's own entries too."""
        assignment, sums = self.assignment, self.sums
        measure = self._goal.measure
        is_exact = self._goal.is_integral and self._goal.tolerance < self._goal.granularity / 2
        may_differ = assignment is not self._before_ties[0] and not is_exact
        if may_differ and measure is not None and measure(assignment) != self._measure_before_ties():
            assignment, sums = self._before_ties
        return Answer(assignment, sums, self.lower_bound, self._is_proven_optimal)

    def _accept_unless_rounding_misleads(
        self, assignment: Array, sums: Int64s, value: float, tie_break: float | None
    ) -> None:
        measure = self._goal.measure
        margin = self._goal.tolerance + self.value * 2**-20
        if measure is None or value < self.value - margin:
            self.accept(assignment, sums, value, tie_break)
        elif (measured := measure(assignment)) <= self._measure_before_ties():
            self.accept(assignment, sums, value, tie_break)
            self._measured = measured

    def _measure_before_ties(self) -> float:
        if self._measured is None:
            assert self._goal.measure is not None
            self._measured = self._goal.measure(self._before_ties[0])
        return self._measured
