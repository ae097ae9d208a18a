"""Exact search, by meeting in the middle: all sums of the first half against all sums of the second."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.arrays import offsets_of, segment_ids
from ...backends.memory import library_of
from ..job import Job
from .dense import Dense

# What one unit of effort searches, and the most that any effort does.
EXACT_COLUMNS, MOST_EXACT_COLUMNS = 24, 40
# One unit of effort may compare this many sums, and no effort may hold more than this many at once.
EXACT_WORK, MOST_SUMS = 4e7, 2**25
# Pairs of half-sums are compared about this many at a time, and the limits tighten in between.
CHUNK = 2**16
# An answer is not proven optimal if more than this many come within rounding of it.
MOST_RIVALS = 4096


class OutOfWork(Exception):
    """The search would take more than it was given."""


class Found(NamedTuple):
    signs: Signs
    value: float
    is_complete: bool  # no signs within the hard limits have a smaller value


class ExactSearch:
    """Signs are numbered: bit j is set if column j has the sign -1."""

    def __init__(self, job: Job, dense: Dense, work: float) -> None:
        xp, (m, n) = library_of(dense.offset), dense.entries.shape
        self._job, self._xp, self._columns, self._work = job, xp, n, work
        # Without an offset, the last column may as well be +1.
        self.is_symmetric = not dense.offset.any()
        free, offset = (n - 1, dense.entries[:, -1]) if self.is_symmetric else (n, dense.offset)
        self._half = free // 2
        self._spend((m << self._half) + (m << free - self._half), most=MOST_SUMS)
        # Rows that are hardest to keep small come first, since they rule most pairs out.
        reach = abs(dense.entries).max(axis=1) * dense.scale
        self._rows = xp.argsort(-reach, kind="stable")
        self._scale, entries = dense.scale[self._rows], dense.entries[self._rows]
        self._left = all_sums(entries[:, : self._half], offset[self._rows])
        right = all_sums(entries[:, self._half : free], offset * 0)
        self._by_first_row = xp.argsort(right[0], kind="stable")
        self._right = right[:, self._by_first_row]

    def best(self, signs: Signs, value: float, hard_limit: Float64s) -> Found:
        """These signs of this value, unless others do better with each |sum| within its hard limit."""
        limit = self._limits(value * (1 - 2**-48), hard_limit)
        try:
            for numbers, sums in self._within(limit):
                values = (abs(sums) * self._scale[:, None]).max(axis=0)
                value = float(values.min())
                signs = self.signs_of(numbers[self._xp.flatnonzero(values == value)].min()[None])[0]
                limit[:] = self._limits(value * (1 - 2**-48), hard_limit) if value else -1
        except OutOfWork:
            return Found(signs, value, is_complete=False)
        return Found(signs, value, is_complete=True)

    def rivals(self, value: float, hard_limit: Float64s) -> Signs | None:
        """All signs with at most this value, one set in each row, or None if they are too many."""
        found, count = [], 0
        try:
            for numbers, _ in self._within(self._limits(value, hard_limit)):
                found.append(numbers)
                count += len(numbers)
                if count > MOST_RIVALS:
                    return None
        except OutOfWork:
            return None
        return self.signs_of(self._xp.concatenate(found)) if found else None

    def signs_of(self, numbers: Int64s) -> Signs:
        return (1 - 2 * (numbers[:, None] >> self._xp.arange(self._columns) & 1)).astype(np.int8)

    def _limits(self, value: float, hard_limit: Float64s) -> Int64s:
        xp = self._xp
        by_value = xp.where(self._scale > 0, value / self._scale, np.inf)
        return xp.minimum(xp.minimum(by_value, hard_limit[self._rows]), 2.0**61).astype(np.int64)

    def _within(self, limit: Int64s) -> Iterator[tuple[Int64s, Int64s]]:
        """The numbers and sums of the signs within these limits, which the caller may tighten meanwhile."""
        xp, left, right = self._xp, self._left, self._right
        first, width = 0, max(CHUNK // right.shape[1], 1)
        while first < left.shape[1]:
            # The first row leaves each left half a window of right halves. The other rows filter those.
            own = left[0, first : first + width]
            low = xp.searchsorted(right[0], -limit[0] - own, side="left")
            high = xp.searchsorted(right[0], limit[0] - own, side="right")
            start = offsets_of(xp.maximum(high - low, 0))
            pairs = int(start[-1])
            if pairs > 4 * CHUNK and width > 1:
                width = max(width * CHUNK // pairs, 1)
                continue
            one = segment_ids(start, int(start[-1])).astype(np.int64)
            one, other = one + first, xp.arange(pairs) + (low - start[:-1])[one]
            self._spend(pairs + len(own))
            for i in range(1, len(left)):
                if not len(one):
                    break
                self._spend(len(one) + 1000)  # a call costs as much as that many sums
                kept = xp.flatnonzero(abs(left[i][one] + right[i][other]) <= limit[i])
                one, other = one[kept], other[kept]
            self._job.count()
            first, width = first + len(own), width * 2 if pairs < CHUNK else width
            if len(one):
                self._spend(len(one) * len(left))
                yield one + (self._by_first_row[other] << self._half), left[:, one] + right[:, other]

    def _spend(self, work: int, most: float = np.inf) -> None:
        self._work -= work
        if self._work < 0 or work > most:
            raise OutOfWork


def all_sums(entries: Int64s, offset: Int64s) -> Int64s:
    """A column for each numbered set of signs."""
    xp, sums = library_of(offset), offset[:, None]
    for j in range(entries.shape[1]):
        sums = xp.concatenate([sums + entries[:, j : j + 1], sums - entries[:, j : j + 1]], axis=1)
    return sums
