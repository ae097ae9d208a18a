"""Forced pairs: relative signs that every answer up to some value must have. They prove lower bounds.

If a row has the entries a and b, and the sum of magnitudes L, then giving the two terms one sign makes its
|sum| at least 2 (|a| + |b|) - L. If that is too much, they must oppose each other. Contracting such pairs
forces more, and a contradiction shows that the value cannot be had.
"""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Float64s, Int64s
from ...backends.arrays import raise_to, segment_ids
from ...backends.interface import Columns
from ..columns import values_of
from ..job import Job
from ..problem import Goal
from .level import Level, chained, tied

# One unit of effort pays for this many entries in all rounds together, and a round costs at least this many.
FORCED_WORK, ROUND_WORK = 1.5e7, 2e4
# A matrix with more entries than this, for each unit of effort, goes on only while it shrinks to this share.
SMALL_ENTRIES, SHRINKAGE = 2**19, 0.98
# The bisection ends when its two ends are this close, relatively.
PRECISION = 2**-9


class Forcing:
    """Bisects on the value, for a problem without an offset.

    No answer has a value below `lower_bound`. `level` holds the pairs of the least value that stands.
    """

    def __init__(self, job: Job, columns: Columns, goal: Goal) -> None:
        self._job, self._goal, self._columns = job, goal, columns
        self.lower_bound = goal.lower_bound
        self.level: Level | None = None
        self._standing = np.inf  # the least value that led to no contradiction
        self._work = 0.0

    def run(self, best_value: float, effort: float) -> None:
        """Go on until this much effort is spent in all, or the bisection has ended."""
        goal, budget = self._goal, FORCED_WORK * effort
        if not self._may_force(self.lower_bound) or 4 * self._columns.entries > budget:
            return
        # A contradiction just below the best value proves it optimal, and none at the bound ends the search.
        just_below = best_value - (goal.granularity or goal.tolerance + best_value * 2**-36) * (
            1 if goal.is_whole else 0.5
        )
        for value in just_below, self.lower_bound:
            if self.lower_bound <= value < self._standing:
                self._try(value, budget)
        while self._work < budget:
            low, high = self.lower_bound, min(self._standing, best_value)
            middle = (
                low + (high - low) // (2 * goal.granularity) * goal.granularity
                if goal.is_whole
                else (low + high) / 2
            )
            if high - low <= high * PRECISION or (goal.is_whole and high - low < goal.granularity / 2):
                return
            self._try(middle, budget)

    def _may_force(self, value: float) -> bool:
        goal = self._goal
        two_largest = self._job.backend.xp.minimum(2 * goal.largest, np.sqrt(2.0) * goal.norm)
        return bool(((2 * two_largest - goal.l1_norm) * goal.scale > value * (1 + 2**-30)).any())

    def _try(self, value: float, budget: float) -> None:
        """Pairs that are forced at one value are forced at all below it, so this starts from `level`."""
        xp, goal, level = self._job.backend.xp, self._goal, self.level
        allowed = xp.where(goal.scale > 0, value * (1 + 2**-44) / goal.scale, np.inf)
        limit = xp.minimum(allowed, 2.0**61).astype(np.int64) + goal.slack
        while self._work < budget:
            columns = self._columns if level is None else level.columns
            self._work += columns.entries + ROUND_WORK
            try:
                further = _force(self._job, columns, limit)
            except _Contradiction:
                self.lower_bound = (
                    value + goal.granularity if goal.is_whole else float(np.nextafter(value, np.inf))
                )
                return
            if further is None:
                break
            if further.columns.entries > max(
                SMALL_ENTRIES * budget / FORCED_WORK, SHRINKAGE * columns.entries
            ):
                self._work = budget
                break
            level = further if level is None else chained(self._job, level, further)
        self.level, self._standing = level, value


class _Contradiction(Exception):
    """No signs keep every row within its limit."""


def _force(job: Job, columns: Columns, limit: Int64s) -> Level | None:
    """Contract each row's largest entry with all that must oppose it. None if there are none."""
    backend, xp, (m, n) = job.backend, job.backend.xp, columns.shape
    job.count()
    size: Float64s = values_of(columns) if columns.value is None else abs(columns.value)
    length = backend.add_columns(replace(columns, value=size), xp.ones(n))
    largest, row = xp.zeros(m), columns.row
    raise_to(largest, row, size)
    excess = 2 * largest.astype(np.int64) - length - limit
    if (excess > 0).any():
        raise _Contradiction

    # Another entry b must oppose the largest if 2 |b| + excess > 0. Then so does the largest itself.
    at = xp.flatnonzero(size > (-excess // 2).astype(np.float64)[row])
    row, size, column = row[at], size[at], segment_ids(columns.start, columns.entries)[at]
    is_positive = (size if columns.value is None else columns.value[at]) > 0
    leading = xp.flatnonzero(size == largest[row])
    top = xp.zeros(m, np.int64)  # the column of each row's largest entry, and that entry's sign
    xp.maximum.at(top, row[leading], 2 * column[leading].astype(np.int64) + is_positive[leading])
    forced = xp.flatnonzero(column != top[row] >> 1)
    if not len(forced):
        return None
    top, other = top[row[forced]], column[forced]
    one, parity = (top >> 1).astype(np.int32), (1 - 2 * ((top & 1) == is_positive[forced])).astype(np.int8)
    parities = backend.unite_columns(one, other, parity, n)
    if (parities.parity[one] * parities.parity[other] != parity).any():
        raise _Contradiction
    return tied(job, columns, parities)
