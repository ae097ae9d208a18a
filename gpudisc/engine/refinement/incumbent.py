"""The best answer so far. Only this decides what a search returns, so more effort never gives a worse one."""

import math
from typing import Self

import numpy as np

from ...backends.array_types import Array, Float64s, Int64s
from ...backends.interface import Worst
from ..job import Job
from ..limits import violation_of
from ..objective import KEPT_SHARE, Key
from ..part_blocks import Measured, measure_labels
from ..problem import Answer, Problem, Solution
from ..resumable import Resumable, State

# Searches steer each row to this share of its proven bound, so that they seldom end just beyond it.
STEERED_SHARE = 0.95


def rounding_error(value: float | Float64s, tolerance: float | Float64s) -> Float64s:
    """Return the gap to a lower bound that rounding may explain, up to a millionth of the value."""
    error: Float64s = np.maximum(value * 2**-30, np.minimum(value * 2**-20, tolerance))
    return error


class Incumbent(Resumable):
    """The best assignment that has been offered, and the best lower bound.

    It keeps the answer with the lowest `Key`, but refuses one that is beyond the limit on moves or a row's
    bound. Only for the sake of the limits may a row go beyond its bound, and that row may then get no worse.
    """

    saved = (
        *("assignment", "row_errors", "key", "lower_bound", "_before_ties"),
        *("_measured", "is_exhausted", "_is_proven_optimal", "_is_tie_settled"),
    )

    assignment: Array
    row_errors: Int64s
    key: Key
    _is_tie_settled: bool

    def __init__(
        self,
        job: Job,
        problem: Problem,
        start: Solution,
        *,
        squares: float | None = None,
        value: float | None = None,
    ) -> None:
        """Begin with this solution. Labels need their sum of `squares`, and a known `value` saves a scan."""
        self._job = job
        self._problem = problem
        self._objective = problem.objective
        self.scale = self._objective.scale  # by which searches steer
        self.inverse_bound = 1 / (STEERED_SHARE * self._objective.bound)
        self.lower_bound = self._objective.lower_bound
        self.is_exhausted = False
        if self._objective.is_squares:
            value = squares
        if value is None:
            value = self.scan(start.row_errors).value
        self._accept(start, self._key_of(start, value, squares))

    @classmethod
    def of_labels(cls, job: Job, problem: Problem, labels: Int64s, measured: Measured) -> Self:
        """Return an incumbent that begins with these labels."""
        return cls(job, problem, Solution(labels, measured.row_errors), squares=measured.sum_of_squares)

    def restore(self, state: State) -> None:
        super().restore(state | {"key": Key(*state["key"])})

    @property
    def value(self) -> float:
        """The objective's value for the best assignment."""
        return self.key.value

    @property
    def values(self) -> Float64s:
        """The value of each problem of a stack, on the host."""
        return np.array([self.value])

    @property
    def lower_bounds(self) -> Float64s:
        """The lower bound of each problem of a stack, on the host."""
        return np.array([self.lower_bound])

    @property
    def solution(self) -> Solution:
        """The best assignment, and its errors."""
        return Solution(self.assignment, self.row_errors)

    @property
    def discrepancy(self) -> float:
        """The value, in the caller's units."""
        return self.value * self._objective.discrepancy_per_value

    @property
    def breaks_limits(self) -> bool:
        """Whether the best assignment is beyond a limit."""
        return self.key.worst_violation > 0

    def most_errors(self) -> Float64s:
        """Return the largest error that each row may have: its bound or margin, or else its present one."""
        xp, margins = self._job.backend.xp, self._problem.constraints.margins
        most = KEPT_SHARE * self._objective.bound
        if margins is not None:
            most[self._problem.counted_rows :] = margins
        return xp.maximum(most, abs(self._problem.charged(self.row_errors)).astype(np.float64))

    def is_optimal(self) -> bool:
        """Return whether no answer has a lower value, as far as the engine's numbers can tell."""
        rounding = float(rounding_error(self.value, self._objective.tolerance))
        closeness = max(rounding, self._objective.granularity * 0.75)
        return self.is_exhausted or self.value - self.lower_bound <= closeness

    def is_even(self) -> bool:
        """Return whether no row can be bettered, although a sum of squares may still be above zero."""
        return self._objective.is_squares and not self.row_errors.any()

    def scan(self, row_errors: Int64s, target: float = math.inf) -> Worst:
        """Return how these errors stand against the objective, the bounds and a target."""
        self._job.count()
        if self._problem.has_signs:
            row_errors = self._problem.charged(row_errors)
        words = self._job.backend.find_worst(row_errors, self.scale, self.inverse_bound, target)
        return Worst.of(words.tolist())

    def evened(self, scale: Float64s, row_errors: Int64s) -> Float64s:
        """Return the scale, changed so that under these errors all problems of a stack are equally bad."""
        return scale

    def raise_lower_bound(self, lower_bound: float) -> None:
        """Record that no answer has a value below this."""
        self.lower_bound = max(self.lower_bound, lower_bound)

    def note_exact_optimum(self, value: float, *, proven: Array | None = None) -> None:
        """Record that an exact search found no smaller value.

        If an assignment is given as `proven`, it is optimal for the caller's entries too.
        """
        self.raise_lower_bound(value - self._objective.tolerance)
        self.is_exhausted = True
        self._is_proven_optimal = proven is not None and bool((self.assignment == proven).all())

    def offer(
        self,
        solution: Solution,
        *,
        worst: Worst | None = None,
        tie: float | None = None,
        settles_tie: bool = False,
    ) -> Worst:
        """Keep this solution if it is better, and return the scan of its errors, unless that is given.

        Without a `tie`, an equal value is not better. With labels, the tie is their sum of squares. A
        solution that `settles_tie` comes from a search of the rows below the worst. It wins at an equal
        value, and only another such solution can take its place there.
        """
        worst = worst or self.scan(solution.row_errors)
        value = tie if self._objective.is_squares and tie is not None else worst.value
        is_within_bound = worst.bound_share * STEERED_SHARE <= KEPT_SHARE
        may_win_tie = settles_tie or (tie is not None and not self._is_tie_settled)
        may_win_by_value = is_within_bound and (value < self.value or (value == self.value and may_win_tie))
        if not (may_win_by_value or self.breaks_limits or self._objective.cost is not None):
            return worst

        key, max_moves = self._key_of(solution, value, tie), self._problem.constraints.max_moves
        if key.violations > self.key.violations or (max_moves is not None and key.moves > max_moves):
            return worst
        is_nearer_to_limits = self.breaks_limits and key.violations[1:] < self.key.violations[1:]
        if is_nearer_to_limits or (is_within_bound and key.cost < self.key.cost):
            self.is_exhausted = False
            self._accept(solution, key)
        elif may_win_by_value and key.cost == self.key.cost:
            self._accept_by_value(solution, key, settles_tie=settles_tie)
        return worst

    def _accept_by_value(self, solution: Solution, key: Key, *, settles_tie: bool) -> None:
        if key.value < self.value:
            self._accept_unless_rounding_misleads(solution, key)
        elif settles_tie or key < self.key or (key == self.key and not self._objective.is_squares):
            self.assignment, self.row_errors = solution.assignment.copy(), solution.row_errors.copy()
            self.key = key
        self._is_tie_settled = self._is_tie_settled or (settles_tie and self.key is key)

    def offer_labels(
        self,
        labels: Int64s,
        measured: Measured | None = None,
        *,
        target: float = math.inf,
        settles_tie: bool = False,
    ) -> Worst:
        """Offer labels, which are measured first if need be, and return how they stand against a target."""
        row_errors, squares = measured or measure_labels(self._job, self._problem, labels)
        worst = self.scan(row_errors, target)
        return self.offer(Solution(labels, row_errors), worst=worst, tie=squares, settles_tie=settles_tie)

    def answer(self) -> Answer:
        """Return the best answer. The winner of a tie stands only if the caller's entries show a tie too."""
        objective, (assignment, row_errors) = self._objective, self.solution
        is_exact = objective.is_integral and objective.tolerance < objective.granularity / 2
        may_differ = assignment is not self._before_ties[0] and not is_exact
        if may_differ and objective.measure and objective.measure(assignment) != self._measure_before_ties():
            assignment, row_errors = self._before_ties
        return Answer(assignment, row_errors, self.lower_bound, self._is_proven_optimal)

    def _key_of(self, solution: Solution, value: float, tie: float | None) -> Key:
        constraints, cost, assignment = self._problem.constraints, self._objective.cost, solution.assignment
        tie, violation = math.inf if tie is None else tie, violation_of(self._job, self._problem, solution)
        return Key(
            size_violation=constraints.size_violation(assignment),
            worst_violation=violation.worst,
            total_violation=violation.total,
            cost=0 if cost is None else int((cost * (assignment > 0)).sum()),
            value=value,
            unevenness=0.0
            if constraints.max_moves is None
            else float(f"{tie:.12g}"),  # less its rounding errors
            moves=0 if constraints.homes is None else constraints.homes.moves(assignment),
            tie=tie,
        )

    def _accept(self, solution: Solution, key: Key) -> None:
        self.assignment = solution.assignment.copy()
        self.row_errors = solution.row_errors.copy()
        self.key = key
        self._before_ties = self.assignment, self.row_errors
        self._measured: float | None = None  # the caller's figure for that assignment
        self._is_proven_optimal = self._is_tie_settled = False
        if self._problem.constraints.margins is not None:
            most = self.most_errors()
            most[: self._problem.counted_rows] *= STEERED_SHARE / KEPT_SHARE * (1 + 2**-30)
            self.inverse_bound = 1 / most

    def _accept_unless_rounding_misleads(self, solution: Solution, key: Key) -> None:
        """Accept a lower value. If it is only just lower, the caller's entries must agree."""
        measure = self._objective.measure
        margin = self._objective.tolerance + self.value * 2**-20
        if measure is None or key.value < self.value - margin:
            self._accept(solution, key)
        elif (measured := measure(solution.assignment)) <= self._measure_before_ties():
            self._accept(solution, key)
            self._measured = measured

    def _measure_before_ties(self) -> float:
        if self._measured is None:
            assert self._objective.measure is not None
            self._measured = self._objective.measure(self._before_ties[0])
        return self._measured
