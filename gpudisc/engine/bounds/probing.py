"""A lower bound by probing: assume a value, contract the pairs that it forces, and seek a contradiction."""

import math

import numpy as np

from ...backends.array_types import Float64s, Int64s
from ...backends.interface import Columns
from ..coarsening.forced_pairs import Contradiction, contract_forced_pairs
from ..coarsening.level import Level, composed
from ..columns import with_column
from ..job import Job
from ..problem import Problem

# The bisection ends when its two ends are this close, relatively. A closer one would force no more pairs.
PRECISION = 2**-9


class Probing:
    """A binary search for the least value that leads to no contradiction.

    No answer has a value below `lower_bound`, and `level` holds the pairs that the least such value forces.
    Classes are ignored, which only weakens the bound. An offset is one more column, after the others. It need
    not be pinned, since all signs may be negated.
    """

    def __init__(self, job: Job, problem: Problem) -> None:
        self._job = job
        self._problem = problem
        self._objective = problem.objective
        self._norms = problem.norms
        self._standing = math.inf  # the least value that led to no contradiction
        self._most_forcing_value: float | None = None
        self.lower_bound = problem.objective.lower_bound
        self.level: Level | None = None

    def may_force_any(self) -> bool:
        """Return whether the two largest entries of some row could matter, even at the lower bound."""
        if self._most_forcing_value is None:
            xp, objective = self._job.backend.xp, self._objective
            two_largest = xp.minimum(2 * self._norms.largest, np.sqrt(2.0) * self._norms.euclidean)
            if self._problem.offset is not None:
                two_largest = xp.maximum(two_largest, self._norms.largest + abs(self._problem.offset))
            self._most_forcing_value = float(((2 * two_largest - self._l1_norm()) * objective.scale).max())
        return self._most_forcing_value > self.lower_bound * (1 + 2**-30)

    def run(self, best_value: float, *, work: float) -> None:
        """Go on until about this much work is spent, or the bisection has ended."""
        objective, work_limit = self._objective, self._job.work + work
        step = objective.granularity or objective.tolerance + best_value * 2**-36
        just_below = best_value - (step if objective.is_integral else step / 2)
        # A contradiction just below the best value proves it optimal, and none at the bound ends the search.
        for value in just_below, self.lower_bound:
            if self.lower_bound <= value < self._standing:
                self._probe(value, work_limit)
        while self._job.work < work_limit and (middle := self._middle(best_value)) is not None:
            self._probe(middle, work_limit)

    def _middle(self, best_value: float) -> float | None:
        low, high, step = self.lower_bound, min(self._standing, best_value), self._objective.granularity
        if high - low <= high * PRECISION:
            return None
        if not self._objective.is_integral:
            return (low + high) / 2
        return None if high - low < step / 2 else low + (high - low) // (2 * step) * step

    def _probe(self, value: float, work_limit: float) -> None:
        """Test one value. Pairs forced at a higher value are forced here too, so it starts from `level`."""
        job, objective, level, limit = self._job, self._objective, self.level, self._limits_at(value)
        while job.work < work_limit:
            try:
                further = contract_forced_pairs(
                    job, self._columns() if level is None else level.columns, limit
                )
            except Contradiction:
                self.lower_bound = (
                    value + objective.granularity
                    if objective.is_integral
                    else math.nextafter(value, math.inf)
                )
                return
            if further is None:
                break
            level = further if level is None else composed(job, level, further)
        self.level, self._standing = level, value

    def _limits_at(self, value: float) -> Int64s:
        """Return the largest |sum| that this value allows each row, plus all that truncation may hide."""
        xp, objective = self._job.backend.xp, self._objective
        allowed = xp.where(objective.scale > 0, value * (1 + 2**-44) / objective.scale, np.inf)
        l1_norm = self._l1_norm()
        # Contracted entries may have been rounded to float64.
        allowed += xp.where(l1_norm < 2.0**53, 0.0, l1_norm * 2.0**-40)
        # An offset is implied by truncated entries, so it may err by as much again.
        slack = 2 * self._norms.slack if self._problem.has_offset else self._norms.slack
        return xp.minimum(allowed, 2.0**61).astype(np.int64) + slack

    def _l1_norm(self) -> Float64s:
        offset = self._problem.offset
        return self._norms.l1 if offset is None else self._norms.l1 + abs(offset)

    def _columns(self) -> Columns:
        columns, offset = self._problem.columns, self._problem.offset
        return columns if offset is None else with_column(columns, offset)
