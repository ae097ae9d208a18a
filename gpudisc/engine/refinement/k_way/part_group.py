"""Sharing out the free columns of a few parts anew, so that each of them ends below a given value.

Every subset of those columns that would bring a part below the value is a *candidate*. With few columns in a
part, such subsets are few. An exact cover then picks one for each part.
"""

from typing import NamedTuple, Self

import numpy as np

from ....backends.array_types import Float64s, Int64s
from ....backends.arrays import ranks_in_runs
from ....backends.memory import move
from ...job import Job
from ...problem import Problem
from ..dense import Dense
from ..scheduler import Allowance
from .exact_cover import Candidates, best_cover
from .subset_sums import Subsets, subsets_within
from .subsets import obey_rules

# With free sizes, a part may take this many columns more than the most that any has now.
SPARE_COLUMNS = 1
# Of each size, only this many candidates stay: those that come nearest to the group's mean.
CANDIDATES_OF_A_SIZE = 512
# Candidates are ranked by deviations in whole numbers. The most that a part may deviate counts as this.
DEVIATION_UNITS = 2**10
# Measured on a CPU: the work of ranking a subset, and the host's work for each part of a group.
RANKING_WORK = 200
PART_OVERHEAD = 2e4


class _Intervals(NamedTuple):
    """For each row, the deviations that a part of the group may have."""

    low: Float64s
    high: Float64s
    mean: Float64s  # of the group's parts, which no sharing out changes
    reach: Float64s  # the deviation from that mean which counts as a whole


class PartGroup(NamedTuple):
    """A few parts of a split, whose movable columns are to be shared out among them anew.

    The group's own arrays are NumPy's on every backend. They cover only the rows in which those columns
    have entries.
    """

    problem: Problem  # in which all other columns are fixed
    labels: Int64s  # of all columns
    parts: Int64s
    column: Int64s  # the number of each free one
    row: Int64s
    entries: Int64s  # (rows, columns)
    without_columns: Float64s  # (parts, rows): the deviations if the parts held no free column

    @classmethod
    def of(
        cls, job: Job, problem: Problem, labels: Int64s, parts: Int64s, deviations: Float64s
    ) -> Self | None:
        """Return the group of these parts, given all parts' deviations, or None if its columns are empty."""
        xp, m = job.backend.xp, problem.columns.shape[0]
        is_inside = np.isin(labels, parts) & move(problem.is_free, np)
        column = np.flatnonzero(is_inside)
        columns = job.backend.take_columns(problem.columns, xp.asarray(column))
        job.count(work=PART_OVERHEAD * len(parts) + 8 * (len(labels) + m))
        if not columns.entries:
            return None
        entries, _, _, row = Dense.without_offset(columns, problem.objective.scale, np)
        held = (labels[column] == parts[:, None]) @ entries.T
        narrowed = problem.with_constraints(is_fixed=xp.asarray(~is_inside))
        return cls(narrowed, labels, parts, column, row, entries, deviations[np.ix_(parts, row)] - held)

    def deviations(self, labels: Int64s) -> Float64s:
        """Return the deviations of the group's parts in its rows, under these labels of all columns."""
        return self.without_columns + (labels[self.column] == self.parts[:, None]) @ self.entries.T

    def shared_out(self, job: Job, most_errors: Float64s, allowance: Allowance) -> Int64s | None:
        """Return labels of all columns under which the group's errors are at most these, if any are found."""
        intervals = self._intervals(most_errors[self.row])
        if (intervals.mean < intervals.low).any() or (intervals.mean > intervals.high).any():
            return None
        candidates = self._candidates(job, intervals, allowance)
        found = best_cover(job, candidates, columns=len(self.column), parts=len(self.parts))
        if found is None:
            return None
        labels = self.labels.copy()
        labels[self.column] = self.parts[found]
        return labels

    def _intervals(self, high: Float64s) -> _Intervals:
        count = len(self.parts)
        total = self.deviations(self.labels).cumsum(axis=0)[-1]  # in a fixed order, for equal bits
        is_two_sided = self.row < self.problem.two_sided_rows
        # No part can be lower than the others leave it if they are all at their highest.
        low = np.maximum(total - (count - 1) * high, np.where(is_two_sided, -high, -np.inf))
        mean = total / count
        return _Intervals(low, high, mean, reach=np.where(is_two_sided, high, high - mean) + 1)

    def _candidates(self, job: Job, intervals: _Intervals, allowance: Allowance) -> Candidates:
        """Return the candidates of all parts. Parts that are alike share theirs."""
        counts = (self.labels[self.column] == self.parts[:, None]).sum(axis=1)
        keeps_counts = self.problem.constraints.keeps_counts
        sizes = (counts.min(), counts.max()) if keeps_counts else (1, counts.max() + SPARE_COLUMNS)
        labels = move(self.labels, job.backend.xp)

        listed: dict[bytes, tuple[Subsets, Int64s]] = {}  # for each distinct start of a part
        kinds: dict[tuple[bytes, bytes], Candidates] = {}
        for number, (part, start) in enumerate(zip(self.parts.tolist(), self.without_columns, strict=True)):
            start = np.rint(start)
            if start.tobytes() not in listed:
                listed[start.tobytes()] = self._best_subsets(start, intervals, sizes, allowance)
            subsets, deviation = listed[start.tobytes()]
            may_take = obey_rules(self.problem, labels, part, subsets.columns)
            if keeps_counts:
                may_take &= subsets.sums[-1] == counts[number]
            kind = start.tobytes(), may_take.tobytes()
            if kind not in kinds:
                kinds[kind] = Candidates(subsets.columns, subsets.columns * 0, deviation).at(
                    np.flatnonzero(may_take)
                )
            kinds[kind].parts[:] |= 1 << number
        return Candidates(*(np.concatenate(each, axis=-1) for each in zip(*kinds.values(), strict=True)))

    def _best_subsets(
        self, start: Float64s, intervals: _Intervals, sizes: tuple[int, int], allowance: Allowance
    ) -> tuple[Subsets, Int64s]:
        """Return the best subsets for a part that deviates by `start` without them, and their deviations."""
        extent = abs(self.entries).sum(axis=1) + 1  # no sum gets this far, and an infinite end stops here
        low = np.ceil(np.clip(intervals.low - start, -extent, extent)).astype(np.int64)
        high = np.floor(np.clip(intervals.high - start, -extent, extent)).astype(np.int64)
        with_sizes = np.r_[self.entries, np.ones((1, len(self.column)), np.int64)]
        subsets = subsets_within(with_sizes, np.r_[low, sizes[0]], np.r_[high, sizes[1]], allowance)

        allowance.spend(RANKING_WORK * len(subsets.columns))
        from_mean = (subsets.sums[:-1] + (start - intervals.mean)[:, None]) / intervals.reach[:, None]
        deviation = np.rint(DEVIATION_UNITS * from_mean).astype(np.int64)
        # Ties go to a hash, since the subsets' own order would prefer those without the last columns.
        hashed = subsets.columns * 0x1E3779B97F4A7C15
        order = np.lexsort((hashed, (deviation * deviation).sum(axis=0), subsets.sums[-1]))
        best = order[ranks_in_runs(subsets.sums[-1][order]) < CANDIDATES_OF_A_SIZE]
        return subsets.at(best), deviation.take(best, axis=1)
